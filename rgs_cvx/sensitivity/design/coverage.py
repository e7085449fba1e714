"""Parts of the inputs' laws about which the runs say nothing."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.stats import rankdata

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.display import listed
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE, Finding
from rgs_cvx.sensitivity.design.levels import DIGITS, cells
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group, group_label

# Five evenly spaced levels leave stretches of a quarter, in which whole waves can hide.
WIDEST_STRETCH = 0.22
# Past this multiple of the output's variance, most of the metamodel's lies away from the runs.
MOST_VARIANCE = 2.0


def _departures(levels: Indices) -> Array:
    """1 where an input is away from its commonest level."""
    return (levels != [np.bincount(column).argmax() for column in levels.T]).astype(float)


def swept_inputs(levels: Indices) -> list[int]:
    """The inputs of a sweep of one at a time, perhaps repeated under one other input."""
    away = _departures(levels)
    varying = np.flatnonzero(away.any(axis=0)).tolist()
    together = away.T @ away
    np.fill_diagonal(together, 0)
    busiest = int(np.argmax(together.sum(axis=0)))
    swept = [a for a in varying if a != busiest or not together.any()]
    # One-hot columns never leave 0 together either, but they have no base run.
    has_base = not away[:, swept].any(axis=1).all() or levels[:, swept].max(initial=0) > 1
    is_star = len(swept) > 1 and has_base and not together[np.ix_(swept, swept)].any()
    repeats = not together.any() or np.bincount(cells(levels[:, swept])).min() > 1
    return (
        swept if is_star and repeats and levels[:, swept].max() + (not together.any()) > 1 else []
    )


def unseen_pairs(levels: Indices) -> list[Group]:
    """The pairs of inputs whose product is, on the runs, a sum of their two main effects."""
    ranks, pairs = rankdata(levels, axis=0), list[Group]()
    tied = [a for a in range(levels.shape[1]) if 0 < levels[:, a].max() < len(levels) - 1]
    ranks = (ranks - ranks.mean(axis=0)) / np.maximum(ranks.std(axis=0), 1e-300)
    for a, b in combinations(tied, 2):
        product, mains = ranks[:, a] * ranks[:, b], np.c_[np.ones(len(ranks)), ranks[:, [a, b]]]
        left = product - mains @ np.linalg.lstsq(mains, product)[0]
        if np.abs(left).max() < 1e-8:  # exactly, but for rounding
            pairs.append((a, b))
    return pairs


def interaction_findings(
    pairs: Sequence[Group], names: Sequence[str], *, laws_changed: bool
) -> Iterator[Finding]:
    if pairs:
        involved = tuple(names[a] for a in sorted(set().union(*pairs)))
        terms = listed([group_label(pair, names) for pair in pairs])
        laws = " Steps are no law, so undeclared laws are taken as uniform." * laws_changed
        yield Finding(
            "unseen_interactions",
            f"These runs cannot show the interactions {terms}: one input varies only while the "
            f"other is fixed. The indices assume that there are none.{laws}",
            "Add runs that change several inputs at once, such as a Latin hypercube.",
            involved,
        )


def law_findings(space: AnovaSpace) -> Iterator[Finding]:
    """Inputs whose law has a wide stretch without a run, beyond what chance leaves."""
    n, stretches = len(space.design), {}
    for a, name in enumerate(space.inputs.names):
        if (law := space.law(a)) is None or a in space.constant_inputs():
            continue
        values = np.unique(space.column(space.design, a).round(DIGITS))
        nodes, weights = law.measure.rule(values)
        between = ~np.isin(nodes.round(DIGITS), values)
        places = np.searchsorted(values, nodes[between])
        widest = min(float(np.bincount(places, weights[between], 1).max()), 1.0)
        by_chance = len(space.members) * (n + 1) * (1 - widest) ** n
        if widest > WIDEST_STRETCH and (by_chance < FALSE_ALARM_RATE or len(values) <= n / 2):
            stretches[name] = len(values), widest
    if stretches:
        counts, shares = zip(*stretches.values(), strict=True)
        levels = f" have at most {max(counts)} levels, and" * (max(counts) <= n / 2)
        yield Finding(
            "unsampled_law",
            f"The runs of {listed(list(stretches))}{levels} leave a stretch of up to "
            f"{max(shares):.0%} of the law empty. What happens there cannot be estimated, and Q2 "
            "does not test it.",
            "Add runs there, or use the law 'empirical' to keep to the values that were run.",
            tuple(stretches),
        )


def variance_findings(space: AnovaSpace, y: Array, variance: float) -> Iterator[Finding]:
    """A metamodel whose variance lies mostly away from the runs, where Q2 does not test it."""
    # Weights can be counts, or precisions that say nothing of how often a run occurs.
    ratio = variance / max(float(np.cov(y, aweights=space.inputs.weights, bias=True)), y.var())
    if ratio > MOST_VARIANCE:
        yield Finding(
            "excess_variance",
            f"Under the laws, the metamodel has {ratio:.1f} times the variance that the output has "
            "in the runs. So the indices rest on what it does where there are no runs.",
            "Add runs, and check or declare the laws of the inputs.",
        )

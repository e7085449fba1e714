"""Parts of the inputs' laws about which the runs say nothing."""

from collections.abc import Iterator

import numpy as np
from scipy.special import roots_hermitenorm, roots_legendre
from scipy.stats import iqr

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.display import listed
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE, Finding
from rgs_cvx.sensitivity.design.levels import DIGITS, cells
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.laws import Categorical, Empirical

# Five evenly spaced levels leave stretches of a quarter, in which whole waves can hide.
WIDEST_STRETCH = 0.22
# Past this multiple of the output's variance, most of the metamodel's lies away from the runs.
MOST_VARIANCE = 2.0
# Runs are crowded if their middle half takes less than this share of their range. In a normal
# sample of a million it takes 0.14. Fewer distinct values than the second figure cannot tell.
CROWDED, LEAST_VALUES = 0.12, 20
# Levels within this share of their range of a Gauss rule's nodes are those nodes. The levels of a
# composite design come within four times that.
SAME_NODES, MOST_NODES = 5e-5, 30
GAUSS_RULES = {"normal": roots_hermitenorm, "uniform": roots_legendre}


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


def law_findings(space: AnovaSpace) -> Iterator[Finding]:
    """Inputs whose law has a wide stretch without a run, beyond what chance leaves."""
    n, stretches, are_nodes = len(space.design), {}, False
    for a, name in enumerate(space.inputs.names):
        if (law := space.law(a)) is None or a in space.constant_inputs():
            continue
        values = np.unique(space.column(space.design, a).round(DIGITS))
        nodes, weights = law.measure.rule(values)
        between = ~np.isin(nodes.round(DIGITS), values)
        places = np.searchsorted(values, nodes[between])
        widest = min(float(np.bincount(places, weights[between], 1).max()), 1.0)
        by_chance = len(space.members) * (n + 1) * (1 - widest) ** n
        is_wide = widest > WIDEST_STRETCH and (by_chance < FALSE_ALARM_RATE or len(values) <= n / 2)
        # Neighbours say nothing of a label that was never run.
        if is_wide or (widest and isinstance(law, Categorical)):
            stretches[name] = len(values), widest
            are_nodes |= bool(_gauss_rule(law.from_unit(values)))
    if stretches:
        counts, shares = zip(*stretches.values(), strict=True)
        levels = f" have at most {max(counts)} levels, and" * (max(counts) <= n / 2)
        yield Finding(
            "unsampled_law",
            f"The runs of {listed(list(stretches))}{levels} leave a stretch of up to "
            f"{max(shares):.0%} of the law empty. What happens there cannot be estimated, and Q2 "
            "does not test it.",
            "Add runs there."
            if are_nodes
            else "Add runs there, or use the law 'empirical' to keep to the values that were run.",
            tuple(stretches),
        )


def unlikely_law_findings(space: AnovaSpace) -> Iterator[Finding]:
    """Inputs whose law was taken from runs that look like no sample of the law that was meant.

    With weights, which may be the rule's own, the nodes of a Gauss rule are in order.
    """
    inputs, crowds, rules = space.inputs, dict[str, str](), dict[str, str]()
    for c in inputs.undeclared:
        if isinstance(law := inputs.laws[c], Empirical):
            if _is_crowded(x := law.source):
                low, high = np.quantile(x, [0.25, 0.75])
                whole = f"{x.min():.3g} to {x.max():.3g}"
                crowds[inputs.columns[c]] = f"{low:.3g} to {high:.3g}, out of {whole}"
            elif inputs.weights is None and (rule := _gauss_rule(x)):
                rules[inputs.columns[c]] = rule
    if crowds:
        name, place = next(iter(crowds.items()))
        yield Finding(
            "unlikely_law",
            f"The runs of {listed(list(crowds))} are crowded, as an optimiser's are: half of the "
            f"values of {name!r} lie from {place}. That crowd is taken as the law, so the indices "
            "say little of the whole range.",
            "Declare the laws that you mean, and add runs across their ranges.",
            tuple(crowds),
        )
    if rules:
        yield Finding(
            "unlikely_law",
            f"The levels of {listed(list(rules))} are the nodes of a Gauss rule, which are no law. "
            "The indices count each node alike, and so give the outer ones too much weight.",
            f"Declare the {' or '.join(sorted({*rules.values()}))} laws of that rule.",
            tuple(rules),
        )


def _is_crowded(x: Array) -> bool:
    """On every scale: a skewed sample spreads out under a root or a logarithm.

    One stray value at each end makes no range.
    """
    if len(np.unique(x)) < max(LEAST_VALUES, len(x) / 2):
        return False
    scales = [x, np.cbrt(x), np.log(x[x > 0])] if x.min() >= 0 else [x]
    return all(iqr(t) < CROWDED * np.ptp(np.sort(t)[1:-1]) for t in scales)


def _gauss_rule(x: Array) -> str | None:
    """The law whose Gauss rule has these values as its nodes. Any three even steps would pass."""
    levels = np.unique(x)
    for name, rule in GAUSS_RULES.items() if 3 < len(levels) <= MOST_NODES else ():
        nodes = rule(len(levels))[0]
        own, wanted = ((t - t[0]) / np.ptp(t) for t in (levels, nodes))
        if np.abs(own - wanted).max() < SAME_NODES:
            return name
    return None


def variance_ratio(space: AnovaSpace, y: Array, variance: float) -> float:
    """A metamodel's variance over that of the output in the runs."""
    # Weights can be counts, or precisions that say nothing of how often a run occurs.
    return variance / max(float(np.cov(y, aweights=space.inputs.weights, bias=True)), y.var())


def variance_findings(ratio: float, most: float = MOST_VARIANCE) -> Iterator[Finding]:
    """A metamodel whose variance lies mostly away from the runs, where Q2 does not test it."""
    if ratio > most:
        times = f"{ratio:.1f}" if ratio < 1000 else "over 1000"
        yield Finding(
            "excess_variance",
            f"Under the laws, the metamodel has {times} times the variance that the output has "
            "in the runs. So the indices rest on what it does where there are no runs.",
            "Add runs, and check or declare the laws of the inputs.",
        )

"""How sure the indices are: an interval and a selection frequency for each."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from rgs_cvx._util.checks import MIN_ROWS, Array
from rgs_cvx.model.training import Training
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.intervals import Interval, SobolIntervals
from rgs_cvx.sensitivity.posterior import Posterior
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.folds import canonical_order
from rgs_cvx.tuning.interface import Refit, Support
from rgs_cvx.tuning.runner import Runner, Task

# Enough rows to resemble the full fit, and enough left out for the selection to vary.
SUBSAMPLE_SHARE = 0.8
# The posterior alone is too sure: the kernels were learned from the same rows, and a real function
# is not a draw from them. This constant was calibrated on the development functions.
WIDENING = 5.0


def subsample_supports(
    training: Training, refit: Refit, run: Runner, count: int, rng: np.random.Generator
) -> list[Support]:
    """What is selected on rows drawn without replacement, whatever order they came in."""
    order = canonical_order(training.space, training.y)
    size = max(round(SUBSAMPLE_SHARE * len(order)), MIN_ROWS)
    subsets = (np.sort(rng.permutation(order)[:size]) for _ in range(count))
    tasks: list[Task] = [(tuple(rows.tolist()), [()]) for rows in subsets]
    return [outcome.support for (outcome,) in run(refit, tasks)]


def make_intervals(
    sobol: SobolIndices,
    posterior: Posterior,
    supports: Sequence[Support],
    level: float,
) -> SobolIntervals:
    """Quantiles of the posterior, widened by a margin and to hold the estimates.

    A group that was not modelled ranks below all that were. It gets the widest interval among
    the interactions that were modelled and not selected.
    """
    groups, draws, noise_share, n_rows, possible = posterior
    # No sample rules out a term that is smaller than the noise in one of its coefficients.
    unseeable = ndtri((1 + level) / 2) ** 2 * noise_share / n_rows
    tails, widening = [(1 - level) / 2, 0.5, (1 + level) / 2], 1 + WIDENING / np.sqrt(n_rows)

    def interval(counts: Callable[[Group], bool], estimate: float, high: float = 0.0) -> Interval:
        shares = np.minimum(draws[:, [counts(g) for g in groups]].sum(axis=1), 1)
        # On this scale the uncertainty of a share hardly depends on its size.
        angles = np.arcsin(np.sqrt(np.quantile(shares, tails)))
        angles = np.clip(angles[1] + widening * (angles - angles[1]), 0, np.pi / 2)
        low, _, drawn_high = np.sin(angles) ** 2
        frequency = float(np.mean([any(map(counts, support)) for support in supports]))
        high = min(max(float(drawn_high), estimate, high, unseeable * bool(shares.any())), 1.0)
        return Interval(min(float(low), estimate), float(high), level, frequency)

    modelled = {group: interval(group.__eq__, sobol.terms[group]) for group in groups}
    unseen = max(
        (i.high for g, i in modelled.items() if len(g) > 1 and not sobol.terms[g]), default=0.0
    )
    unseen = unseen or min((i.high for i in modelled.values()), default=0.0)
    terms = {
        group: modelled.get(group) or interval(group.__eq__, index, unseen * (group in possible))
        for group, index in sobol.terms.items()
    }
    absent = Interval(0.0, 0.0, level, 0.0)
    totals = [interval(_holding(a), index) for a, index in enumerate(sobol.total.tolist())]
    firsts = (terms.get((a,), absent) for a in range(len(sobol.names)))
    return SobolIntervals(level, terms, tuple(firsts), tuple(totals))


def _holding(a: int) -> Callable[[Group], bool]:
    return lambda group: a in group


def widened(intervals: SobolIntervals, doubts: Array) -> SobolIntervals:
    """Allow for what the design cannot show: each input could gain or lose its share of ``doubts``.

    An infinite one leaves the total variance open, so that any other index could be near 0.
    """
    is_open = bool(np.isinf(doubts).any())

    def wider(interval: Interval, group: Group) -> Interval:
        doubt = float(doubts[list(group)].max())
        low = 0.0 if is_open else max(interval.low - doubt, 0.0)
        return interval._replace(low=low, high=min(interval.high + doubt, 1.0))

    return SobolIntervals(
        intervals.level,
        {group: wider(interval, group) for group, interval in intervals.terms.items()},
        tuple(wider(interval, (a,)) for a, interval in enumerate(intervals.first_order)),
        tuple(wider(interval, (a,)) for a, interval in enumerate(intervals.total)),
    )

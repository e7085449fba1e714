"""How sure the indices are: an interval and a selection frequency for each."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rgs_cvx._util.checks import MIN_ROWS, Array, Indices
from rgs_cvx.model.training import Training
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.intervals import Interval, SobolIntervals
from rgs_cvx.space.groups import Group
from rgs_cvx.space.sampling import canonical_order
from rgs_cvx.tuning.interface import Reselect, Support
from rgs_cvx.tuning.runner import Runner, Task

# Enough rows to resemble the full fit, and enough left out for the selection to vary.
SUBSAMPLE_SHARE = 0.8
# The unexplained variance is raised by this many standard errors: a few runs often hold most of it.
ERROR_MARGIN = 2.0
# The share of it that lies outside a term, and inside one, as standard deviations. What a fit
# misses is mostly interactions. These were set on the development models.
OUTSIDE, IN_MAIN_EFFECT, IN_INTERACTION, IN_TOTAL = 0.6, 0.06, 0.22, 0.45
# If a share t of the variance lies beyond the runs, the log of its true size has the standard
# deviation (TAIL_DOUBT t)^3, up to the second figure. A short reach is safe; a long one is not.
TAIL_DOUBT, MOST_TAIL_DOUBT = 3.5, 2.0


class Misfit(NamedTuple):
    """What the errors of a metamodel leave open, in squared units of y."""

    sampling: float  # the variance of a mean of the errors over the runs
    unexplained: float  # the part of the held-out error that is not noise

    @classmethod
    def of(cls, in_sample: Array, held_out: Array, clusters: Indices | None) -> "Misfit":
        """From the residuals at the runs, and those of predictions that are held out."""
        squares = held_out**2
        if not (error := float(squares.mean())):
            return cls(0.0, 0.0)
        # A smoother's errors in and out of sample lie the same factor below and above the noise.
        unexplained = max(error - np.sqrt(error * np.mean(in_sample**2)), 0.0)
        labels = np.arange(len(held_out)) if clusters is None else clusters
        doubt = np.linalg.norm(np.bincount(labels, squares / error - 1)) / len(held_out)
        # Runs that err together count for fewer.
        sharing = max(float(np.sum(np.bincount(labels, held_out) ** 2) / squares.sum()), 1.0)
        return cls(error * sharing / len(in_sample), unexplained * (1 + ERROR_MARGIN * doubt))


def subsample_supports(
    training: Training, refit: Reselect, run: Runner, count: int, rng: np.random.Generator
) -> list[Support]:
    """What is selected on rows drawn without replacement, whatever order they came in."""
    order = canonical_order(training.space, training.y)
    size = max(round(SUBSAMPLE_SHARE * len(order)), MIN_ROWS)
    subsets = (np.sort(rng.permutation(order)[:size]) for _ in range(count))
    tasks: list[Task] = [(tuple(rows.tolist()), [()]) for rows in subsets]
    return [outcome.support for (outcome,) in run(refit, tasks)]


def make_intervals(
    sobol: SobolIndices,
    misfit: Misfit,
    beyond: Mapping[Group, float],
    possible: Collection[Group],
    supports: Sequence[Support],
    level: float,
) -> SobolIntervals:
    """Each index, give or take its sampling error, the unexplained variance and the tails.

    ``beyond`` has the share of the variance that each group holds beyond the runs. Only the
    ``possible`` groups can have an effect.
    """
    variance, z = sum(sobol.variances.values()), float(ndtri((1 + level) / 2))
    # The sampling error of an index S is the same for every S on the scale of arcsin(sqrt(S)).
    turn = z * np.sqrt(misfit.sampling / variance) if variance else np.inf
    missed = z * misfit.unexplained / ((variance + misfit.unexplained) or 1.0)
    tail = sum(beyond.values())
    factor = np.exp(z * min((TAIL_DOUBT * tail) ** 3, MOST_TAIL_DOUBT))
    selected = [set(support) for support in supports]

    def interval(groups: Collection[Group], index: float, inside: float) -> Interval:
        frequency = float(np.mean([not support.isdisjoint(groups) for support in selected]))
        if not index and not any(group in possible for group in groups):
            return Interval(0.0, 0.0, level, frequency)
        angles = np.arcsin(np.sqrt(min(index, 1.0))) + np.array([-turn, turn])
        sampled = np.sin(np.clip(angles, 0, np.pi / 2)) ** 2 - index
        unexplained = OUTSIDE * missed * index, inside * missed * (1 - index)
        own = sum(beyond.get(group, 0.0) for group in groups)
        # Either the groups' own tails shrink while the others grow, or the reverse.
        gained, lost = factor - 1, 1 / factor - 1
        changes = np.array([[lost, gained], [gained, lost]]) * [
            min(own, index),
            min(tail - own, 1 - index),
        ]
        by_tails = (index + changes[:, 0]) / (1 + changes.sum(axis=1)) - index
        down, up = np.linalg.norm([sampled, unexplained, by_tails], axis=0)
        return Interval(
            max(float(index - down), 0.0), min(float(index + up), 1.0), level, frequency
        )

    terms = {
        group: interval([group], index, IN_INTERACTION if len(group) > 1 else IN_MAIN_EFFECT)
        for group, index in sobol.terms.items()
    }
    totals = (
        interval([group for group in terms if a in group], index, IN_TOTAL)
        for a, index in enumerate(sobol.total.tolist())
    )
    firsts = (terms.get((a,), Interval(0.0, 0.0, level, 0.0)) for a in range(len(sobol.names)))
    return SobolIntervals(level, terms, tuple(firsts), tuple(totals))


def widened(intervals: SobolIntervals, doubts: Array) -> SobolIntervals:
    """Allow for what the design cannot show: each input could gain or lose its share of ``doubts``.

    An infinite one leaves the total variance open, so that any other index could be near 0.
    """
    is_open = bool(np.isinf(doubts).any())

    def wider(interval: Interval, group: Group) -> Interval:
        doubt = float(doubts[list(group)].max())
        low = 0.0 if is_open else max(interval.low - doubt, 0.0)
        return interval._replace(low=low, high=min(interval.high + doubt, 1.0))

    return replace(
        intervals,
        terms={group: wider(interval, group) for group, interval in intervals.terms.items()},
        first_order=tuple(
            wider(interval, (a,)) for a, interval in enumerate(intervals.first_order)
        ),
        total=tuple(wider(interval, (a,)) for a, interval in enumerate(intervals.total)),
    )

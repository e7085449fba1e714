"""Intervals for Sobol indices, and the rule that gives one for any sum of terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.space.groups import Group

# The share of the unexplained variance that lies outside a term, and inside one, as standard
# deviations. What a fit misses is mostly interactions. These were set on the development models.
OUTSIDE, IN_MAIN_EFFECT, IN_INTERACTION, IN_TOTAL = 0.6, 0.06, 0.22, 0.45
UNCONSTRAINED_ENDS = (
    "The intervals come from constrained fits and their errors, but their ends do not respect the "
    "constraints: they may reach indices that no allowed function has."
)


class Interval(NamedTuple):
    """An interval for the index of the true function.

    Attributes
    ----------
    low, high : float
        Its ends.
    level : float
        The probability with which it is meant to hold the true index.
    selection_frequency : float
        The share of refits, each on a random 80% of the runs, in which the index was not 0. It
        measures stability, and is no test of significance.
    """

    low: float
    high: float
    level: float
    selection_frequency: float


@dataclass(frozen=True)
class Uncertainty:
    """What moves an index at this ``level``. The parts are added as independent errors."""

    level: float
    turn: float  # by sampling, on the scale of arcsin(sqrt(index))
    missed: float  # the share of the variance that is unexplained
    factor: float  # on the shares of the variance that lie ``beyond`` the runs
    beyond: Mapping[Group, float]
    blocks: Mapping[int, tuple[float, float]]  # the relative error of its terms, and their share
    impossible: tuple[Group, ...]
    supports: tuple[tuple[Group, ...], ...]  # of the subsamples
    # What each input could gain or lose, for all that the design shows. An infinite one leaves the
    # total variance open, so that any other index could be near 0.
    doubts: tuple[float, ...]

    @cached_property
    def _sets(self) -> list[set[Group]]:
        return [set(groups) for groups in (self.impossible, *self.supports)]

    def closed(self, terms: Mapping[Group, float], inputs: Group) -> Interval:
        own = {group: index for group, index in terms.items() if set(inputs) >= set(group)}
        return self.interval(own, inputs, IN_TOTAL if len(inputs) > 1 else IN_MAIN_EFFECT)

    def total(self, terms: Mapping[Group, float], inputs: Group) -> Interval:
        own = {group: index for group, index in terms.items() if set(inputs) & set(group)}
        return self.interval(own, inputs, IN_TOTAL)

    def interval(self, terms: Mapping[Group, float], inputs: Group, inside: float) -> Interval:
        """For the sum of some terms, which concerns these ``inputs``."""
        (impossible, *selected), index = self._sets, min(sum(terms.values(), 0.0), 1.0)
        frequency = float(np.mean([not support.isdisjoint(terms) for support in selected]))
        is_fixed = not index and impossible.issuperset(terms)
        down, up = (0.0, 0.0) if is_fixed else self._reach(terms, index, inside)
        doubt = max(self.doubts[a] for a in inputs)
        low = 0.0 if np.isinf(self.doubts).any() else max(float(index - down) - doubt, 0.0)
        return Interval(low, min(float(index + up) + doubt, 1.0), self.level, frequency)

    def _reach(self, terms: Mapping[Group, float], index: float, inside: float) -> Array:
        angles = np.arcsin(np.sqrt(index)) + np.array([-self.turn, self.turn])
        moves = [np.sin(np.clip(angles, 0, np.pi / 2)) ** 2 - index]
        moves.append(self.missed * np.array([OUTSIDE * index, inside * (1 - index)]))
        own = sum(self.beyond.get(group, 0.0) for group in terms)
        rest = sum(self.beyond.values()) - own
        # Either the groups' own tails shrink while the others grow, or the reverse.
        gained, lost = self.factor - 1, 1 / self.factor - 1
        changes = np.array([[lost, gained], [gained, lost]]) * [
            min(own, index),
            min(rest, 1 - index),
        ]
        moves.append((index + changes[:, 0]) / (1 + changes.sum(axis=1)) - index)
        for a, (error, share) in self.blocks.items():
            own = sum(part for group, part in terms.items() if a in group)
            growth = np.expm1([-error, error])
            moves.append(np.sort((index + growth * own) / (1 + growth * share) - index))
        return np.linalg.norm(moves, axis=0)


@dataclass(frozen=True)
class SobolIntervals:
    """An `Interval` for each index of `SobolIndices`.

    Get them from ``RGSRegressorCV(interval_level=0.9)``, as ``intervals_``. They come from the
    held-out errors and are not proven, and they assume that the laws of the inputs are right.

    Attributes
    ----------
    level : float
        The probability with which each is meant to hold its true index.
    terms : mapping
        Group -> Interval, for every candidate group.
    first_order, total : tuple of Interval
        One per input, in column order.
    caveat : str
        A limit of their meaning, if the fit had constraints. Otherwise it is empty.
    uncertainty : object or None
        What `SobolIndices.closed_interval` and `SobolIndices.total_interval` need. It is None in a
        model from a file of format 9 or earlier.
    """

    level: float
    terms: Mapping[Group, Interval]
    first_order: tuple[Interval, ...]
    total: tuple[Interval, ...]
    caveat: str = ""
    uncertainty: Uncertainty | None = field(default=None, repr=False, compare=False)

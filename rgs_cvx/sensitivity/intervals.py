"""Intervals for Sobol indices, as users get them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rgs_cvx.space.groups import Group


class Interval(NamedTuple):
    """An interval for a true index, and the share of subsamples whose fit made it nonzero."""

    low: float
    high: float
    level: float
    selection_frequency: float


@dataclass(frozen=True)
class SobolIntervals:
    """An `Interval` for each index of `SobolIndices`.

    Attributes
    ----------
    level : float
    terms : mapping
        Group -> Interval, for every candidate group.
    first_order, total : tuples
        One Interval per input, in column order.
    """

    level: float
    terms: Mapping[Group, Interval]
    first_order: tuple[Interval, ...]
    total: tuple[Interval, ...]

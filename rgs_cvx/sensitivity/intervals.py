"""Intervals for Sobol indices, as users get them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rgs_cvx.space.groups import Group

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
    """

    level: float
    terms: Mapping[Group, Interval]
    first_order: tuple[Interval, ...]
    total: tuple[Interval, ...]
    caveat: str = ""

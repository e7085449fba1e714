"""What the checker is handed, and what it finds."""

import math
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.optim.problem import Problem

# Where the optimum can be 0, gaps are relative to at least this share of var(y).
OBJECTIVE_FLOOR = 1e-6


class Witness(NamedTuple):
    """A dual vector u, and a vector s for the groups in some positions; in the units of y.

    Nothing is assumed of them: a poor witness gives a poor bound, and never a false one.
    """

    u: Array
    positions: Indices
    splits: Array

    @classmethod
    def none(cls, n: int) -> "Witness":
        """It proves only that C >= 0."""
        return cls(np.zeros(n), np.empty(0, dtype=np.intp), np.empty((0, n)))


class Bracket(NamedTuple):
    """The criterion and the Hilbert norms of one answer, each between a low and a high value."""

    low: float
    objective: float
    high: float
    low_norms: Array
    norms: Array
    high_norms: Array


def outside_balls(problem: Problem, norms: Array) -> Array:
    """The share of its radius by which each norm exceeds it."""
    with np.errstate(all="ignore"):
        return np.where(norms > problem.radius, norms / problem.radius - 1, 0.0)


def safe_norms(found: Bracket) -> Array:
    """Norms so high that scaling theta by radius / norm leaves it clearly inside its ball."""
    # The doubt counts twice, and a little more, because the scaled theta is rounded too.
    return (2 * found.high_norms - found.low_norms) * (1 + 1e-12)


def unit_of_gap(problem: Problem, criterion: float) -> float:
    """What a difference from ``criterion`` is divided by to make it relative."""
    can_vanish = ((problem.mu == 0) & (problem.gamma == 0) & (problem.radius > 0)).any()
    return max(criterion, OBJECTIVE_FLOOR * float(problem.y.var()) if can_vanish else 0.0)


def relative_gap(problem: Problem, high: float, bound: float) -> float:
    """The gap between proven values. If they contradict each other, nothing is proven."""
    if not bound <= high < math.inf:
        return math.inf
    return (high - bound) / unit_of_gap(problem, high)

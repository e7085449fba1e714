"""What the checker is handed, and what it finds."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.optim.losses import loss_of, unit_of
from rgs_cvx.optim.problem import Problem, level_of, run_shares, shared, site_sizes

# Where the optimum can be 0, gaps are relative to at least this share of the loss of a constant.
OBJECTIVE_FLOOR = 1e-6
# The largest `breach` of an answer that counts as feasible. Doubles cannot meet an equation.
FEASIBILITY = 1e-7


class Witness(NamedTuple):
    """The multipliers of a dual bound. A poor witness gives a poor bound, and never a false one.

    ``u`` has one for each site. The groups in some ``positions`` have ``splits``: the part of u, on
    the runs, that gamma answers for. ``price`` is that of the budget, and a capped group has a
    vector a, of which Omega a is its cap's part of K u.
    """

    u: Array
    positions: Indices
    splits: Array
    price: float = 0.0
    caps: Mapping[int, Array] = {}

    @classmethod
    def bare(cls, u: Array, n: int) -> "Witness":
        return cls(u, np.empty(0, dtype=np.intp), np.empty((0, n)))


class Bracket(NamedTuple):
    """The criterion, Hilbert norms and excesses of one answer, each from a low to a high value.

    There is an excess over each limit, over the budget, and of the root of each cap. It is 0 where
    the constraint holds.
    """

    low: float
    objective: float
    high: float
    low_norms: Array
    norms: Array
    high_norms: Array
    low_excesses: Array
    high_excesses: Array


def capped(problem: Problem) -> dict[int, tuple[Array, float]]:
    """The caps, by the position of their groups."""
    return {problem.grams.position[group]: cap for group, cap in problem.caps.items()}


def outside_balls(problem: Problem, norms: Array) -> Array:
    """The share of its radius by which each norm exceeds it."""
    with np.errstate(all="ignore"):
        return np.where(norms > problem.radius, norms / problem.radius - 1, 0.0)


def breaches(problem: Problem, excesses: Array) -> Array:
    """The excesses as shares: of `unit_of` z times a site's size, of the budget, of a root."""
    if not excesses.any():
        return excesses
    limits = unit_of(loss_of(problem.loss), problem.y) * site_sizes(problem)[problem.n :]
    units = [*limits, problem.budget, *(limit**0.5 for _, limit in problem.caps.values())]
    with np.errstate(all="ignore"):
        return np.where(excesses == 0, 0.0, np.nan_to_num(excesses / units, nan=np.inf))


def charged(problem: Problem, found: Bracket, witness: Witness) -> float:
    """The high value, plus what slight excesses may have gained. It is inf for larger ones."""
    if not found.high_excesses.any():
        return found.high
    if breaches(problem, found.high_excesses).max() > FEASIBILITY:
        return math.inf
    pulls = [
        abs(witness.caps[v] @ omega @ witness.caps[v]) ** 0.5 if v in witness.caps else 0.0
        for v, (omega, _) in capped(problem).items()
    ]
    prices = np.append(np.abs(witness.u[problem.n :]), [witness.price, *pulls])
    return found.high + float(found.high_excesses @ prices)


def safe_norms(found: Bracket) -> Array:
    """Norms so high that scaling theta by radius / norm leaves it clearly inside its ball."""
    # The doubt counts twice, and a little more, because the scaled theta is rounded too.
    return (2 * found.high_norms - found.low_norms) * (1 + 1e-12)


@shared
def flat_loss(problem: Problem) -> float:
    """The loss of a constant fit: for the paper's problem, the variance of y."""
    values = level_of(problem) * problem.constant[: problem.n]
    loss = loss_of(problem.loss)._value(problem.y, values)
    return float(run_shares(problem) @ loss) or float(problem.y.var())


@shared
def _may_be_flat(problem: Problem) -> bool:
    c, counts = problem.constant[: problem.n], run_shares(problem) > 0
    return not ((c == 1).all() and np.ptp(problem.y[counts]))


def least_unit(problem: Problem) -> float:
    is_free = (problem.mu + problem.gamma + problem.ridge == 0) & (problem.radius > 0)
    return OBJECTIVE_FLOOR * flat_loss(problem) if is_free.any() or _may_be_flat(problem) else 0.0


def unit_of_gap(problem: Problem, criterion: float) -> float:
    """What a difference from ``criterion`` is divided by to make it relative."""
    return max(criterion, least_unit(problem))


def relative_gap(problem: Problem, high: float, bound: float) -> float:
    """The gap between proven values. If they contradict each other, nothing is proven."""
    if not bound <= high < math.inf:
        return math.inf
    return (high - bound) / unit_of_gap(problem, high)


def bound_beside(found: Bracket, high: float, bound: float) -> float:
    """``bound``, lowered to an answer that a slight excess puts below it. The gap then has both."""
    return min(bound, found.low) if found.high_excesses.any() and bound <= high else bound

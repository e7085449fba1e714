"""A proof of how close to optimal any answer is."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from rgs_cvx._util.checks import GroupKey
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.checker.claims import (
    FEASIBILITY,
    Bracket,
    Witness,
    bound_beside,
    breaches,
    outside_balls,
    relative_gap,
)
from rgs_cvx.optim.outside import Answer
from rgs_cvx.optim.problem import Problem, checked_intercept, checked_theta
from rgs_cvx.optim.solution import proven_bound
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.verify.optimum import SHARPNESS, bracket, sharp_attempt, upper_bound

# An answer on its ball can seem to lie outside by the rounding of its norm.
BALL_ALLOWANCE = 1e-9


@dataclass(frozen=True)
class Certificate:
    """What is proven about one answer.

    Attributes
    ----------
    objective : float
        The criterion C at the answer, from the matrices as given.
    lower_bound : float
        No feasible answer has a lower criterion.
    gap : float
        ``(objective - lower_bound) / objective``, widened by whatever rounding leaves uncertain
        in the objective. It is ``inf`` for an answer that is not feasible.
    feasible : bool
        Whether every group is proven to be inside its ball, to 1e-9 of the radius, and ``breach``
        is at most 1e-7. What such a breach may have gained, at its multiplier, is added to the gap.
    rank_limited : tuple of groups
        As in `Solution`. If there are any, the bound is valid but may be far below the optimum.
    breach : float
        The most by which a limit is broken, as a share of sd(y), or the budget or the root of a
        cap, as a share of itself. A site that is no value has sd(y) scaled to its own size.
    """

    objective: float
    lower_bound: float
    gap: float
    feasible: bool
    rank_limited: tuple[GroupKey, ...]
    breach: float = 0.0


def certify(problem: Problem, intercept: float, theta: ArrayLike) -> Certificate:
    """Recompute the criterion at any answer, and bound the optimum from below.

    Our fast solver looks for good multipliers. A checker that shares no code with it then computes
    both figures from the matrices as given, in floating point with an allowance for rounding. CVXPY
    is not used. For a proof in exact arithmetic, see `prove`.

    Parameters
    ----------
    problem : Problem
        The problem that was solved.
    intercept : float
        The constant of the answer.
    theta : array of shape (groups, n + m)
        Its coefficients, one row per group.

    Returns
    -------
    Certificate
        The objective, the bound and the gap between them.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> problem = rgs.Problem({"a": np.eye(4)}, [3, -3, 3, -3], mu=1)
    >>> rgs.certify(problem, 0, [[2, -2, 2, -2]]).gap < 1e-9
    True
    """
    answer = checked_intercept(intercept), checked_theta(problem, theta)
    with threads_for(problem.grams.n_rows):
        attempt = sharp_attempt(form := StandardForm(problem), answer[1])
        bound, rank_limited = proven_bound(form, attempt, SHARPNESS)
        found = certified(problem, answer, bound, attempt.witness)
    return replace(found, rank_limited=rank_limited)


def certified(problem: Problem, answer: Answer, bound: float, witness: Witness) -> Certificate:
    """A checked answer, against the ``bound`` that ``witness`` proves."""
    found = bracket(problem, answer, exactly=False)
    upper = upper_bound(problem, answer, found, witness, exactly=False)
    bound, gap, feasible, breach = gap_and_feasibility(problem, found, upper, bound)
    return Certificate(found.objective, bound, gap, feasible, (), breach)


def gap_and_feasibility(
    problem: Problem, found: Bracket, upper: float, bound: float
) -> tuple[float, float, bool, float]:
    """The bound to report, the gap, feasibility and the breach; ``upper`` is above min C."""
    breach = float(breaches(problem, found.high_excesses).max())
    is_inside = outside_balls(problem, found.high_norms).max() <= BALL_ALLOWANCE
    if is_inside and breach <= FEASIBILITY:
        bound = bound_beside(found, upper := max(found.high, upper), bound)
        return bound, relative_gap(problem, upper, bound), True, breach
    return bound, math.inf, False, breach

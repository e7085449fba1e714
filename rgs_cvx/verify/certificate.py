"""A proof of how close to optimal any answer is."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from rgs_cvx._util.checks import GroupKey
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.checker.claims import Bracket, outside_balls, relative_gap
from rgs_cvx.optim.problem import Problem, checked_intercept, checked_theta
from rgs_cvx.optim.solution import proven_bound
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.verify.optimum import SHARPNESS, Answer, bracket, sharp_attempt, upper_bound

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
        Whether every group is proven to be inside its ball, to 1e-9 of the radius.
    rank_limited : tuple of groups
        As in `Solution`. If there are any, the bound is valid but may be far below the optimum.
    """

    objective: float
    lower_bound: float
    gap: float
    feasible: bool
    rank_limited: tuple[GroupKey, ...]


def certify(problem: Problem, intercept: float, theta: ArrayLike) -> Certificate:
    """Recompute the criterion at any answer, and bound the optimum from below.

    Descent looks for a good dual vector. A checker that shares no code with it then computes both
    figures from the matrices as given, in floating point with an allowance for rounding. No conic
    solver is used. For a proof in exact arithmetic, see `prove`.

    Parameters
    ----------
    problem : Problem
        The problem that was solved.
    intercept : float
        The constant of the answer.
    theta : array of shape (groups, n)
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
    with threads_for(problem.n):
        form, found = StandardForm(problem), bracket(problem, answer, exactly=False)
        bound, rank_limited = proven_bound(form, sharp_attempt(form, answer[1]), SHARPNESS)
        _, gap, feasible = upper_and_gap(problem, answer, found, bound, exactly=False)
    return Certificate(found.objective, bound, gap, feasible, rank_limited)


def upper_and_gap(
    problem: Problem, answer: Answer, found: Bracket, bound: float, *, exactly: bool
) -> tuple[float, float, bool]:
    """A value above both C(answer) and min C; its gap; and whether the answer is feasible."""
    upper = max(found.high, upper_bound(problem, answer, found, exactly=exactly))
    feasible = bool(outside_balls(problem, found.high_norms).max() <= BALL_ALLOWANCE)
    return upper, relative_gap(problem, upper, bound) if feasible else math.inf, feasible

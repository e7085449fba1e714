"""A proof of how close to optimal any answer is."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.bounds.screening import lower_bound
from rgs_cvx.optim.descent.solver import descend
from rgs_cvx.optim.problem import Problem, checked_intercept, checked_theta
from rgs_cvx.optim.solution import evaluate, reconciled
from rgs_cvx.optim.standard import StandardForm

# An answer on its ball can seem to lie outside by the rounding of its norm.
BALL_ALLOWANCE = 1e-9
# The gap to seek for the bound: well below 1e-9, the finest tolerance that is judged.
SHARPNESS = 1e-11
# Stopping early loosens the bound, and never makes it wrong.
MAX_SHARPENING_STEPS = 2000


@dataclass(frozen=True)
class Certificate:
    """What is proven about one answer.

    Attributes
    ----------
    objective : float
        The criterion C at the answer.
    lower_bound : float
        No feasible answer has a lower criterion.
    gap : float
        ``(objective - lower_bound) / objective``, a bound on the relative suboptimality. It is
        ``inf`` for an answer that is not feasible.
    feasible : bool
        Whether every group is inside its ball, to 1e-9 of the radius.
    rank_limited : tuple of groups
        As in `Solution`: if there are any, these figures depend on the rank rule.
    """

    objective: float
    lower_bound: float
    gap: float
    feasible: bool
    rank_limited: tuple[GroupKey, ...]


def certify(problem: Problem, intercept: float, theta: ArrayLike) -> Certificate:
    """Recompute the criterion at any answer, and bound the optimum from below.

    The bound is the dual objective at a dual-feasible vector, so it holds whatever theta is. The
    residual of a nearly optimal theta is a poor dual vector, so a better one is sought by descent.
    No conic solver is used.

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
    theta = checked_theta(problem, theta)
    intercept = checked_intercept(intercept)
    with threads_for(problem.n):
        return _certificate(StandardForm(problem), intercept, theta)


def _certificate(form: StandardForm, intercept: float, theta: Array) -> Certificate:
    with np.errstate(over="ignore", invalid="ignore"):
        point = evaluate(form, theta, intercept)
    objective = point.objective if math.isfinite(point.objective) else math.inf
    feasible = bool((point.hilbert_norms <= form.radius * (1 + BALL_ALLOWANCE)).all())
    # A residual worse than that of the mean is of no use, and may overflow.
    bound = lower_bound(form, point.residual) if objective <= form.n else 0.0
    if not feasible or not form.relative_gap(objective, bound) <= SHARPNESS:
        sharper = descend(form, theta, SHARPNESS, MAX_SHARPENING_STEPS).lower_bound
        bound = max(bound, sharper / form.to_criterion)
    gap = math.inf
    if feasible and objective < math.inf:
        bound = reconciled(bound, objective, form.floor)
        gap = form.relative_gap(objective, bound)
    return Certificate(
        objective * form.to_criterion, bound * form.to_criterion, gap, feasible, form.rank_limited()
    )

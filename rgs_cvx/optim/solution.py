"""What the solvers return, and the criterion evaluated at any theta."""

import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx._util.errors import ConvergenceWarning
from rgs_cvx.optim.stack import row_norms
from rgs_cvx.optim.standard import StandardForm

# A bound above the objective by more than this share is not explained by rounding.
CROSSING_ALLOWANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, with its proof.

    Attributes
    ----------
    intercept : float
        The constant f0.
    theta : array of shape (groups, n)
        The coefficients. Rows outside the support are exactly 0.
    objective, lower_bound : float
        The criterion C at this answer, and a proven bound: lower_bound <= min C <= objective.
    gap : float
        The relative duality gap, ``(objective - lower_bound) / objective``.
    converged : bool
        Whether the gap is within the tolerance that was asked for.
    support : tuple of groups
        The groups that are not zero.
    fitted : array of shape (n,)
        The metamodel at each run.
    hilbert_norms : array of shape (groups,)
        The Hilbert norm of each component.
    mu, gamma : float or array
        The problem's penalties: a number if all groups share it, otherwise an array. In a path they
        are the grid values, before weights.
    n_iter : int
        The solver's iterations, in all.
    rank_limited : tuple of groups
        Groups with mu = 0 and no ball whose eigenvalues below 1e-8 of the largest were dropped
        although they exceed rounding level. If there are any, the optimum depends on that rule.
    """

    intercept: float
    theta: Array = field(repr=False)
    objective: float
    lower_bound: float
    gap: float
    converged: bool
    support: tuple[GroupKey, ...]
    fitted: Array = field(repr=False)
    hilbert_norms: Array = field(repr=False)
    mu: float | Array
    gamma: float | Array
    n_iter: int
    rank_limited: tuple[GroupKey, ...]


class Evaluation(NamedTuple):
    """A theta in standard units."""

    components: Array
    hilbert_norms: Array
    penalties: Array
    intercept: float
    residual: Array
    objective: float


def evaluate(form: StandardForm, theta: Array, intercept: float | None = None) -> Evaluation:
    """Evaluate a user's theta and intercept; None stands for the best intercept."""
    components, (norms, lengths) = np.zeros(theta.shape), np.zeros((2, len(theta)))
    used = np.flatnonzero(theta.any(axis=1))
    stack = form.stack(used)
    g, selected = stack.components(theta[used] / form.scale)
    components[used], norms[used], lengths[used] = selected, stack.hilbert_norms(g), row_norms(g)
    residual = form.y - selected.sum(axis=0)
    if intercept is None:
        intercept = form.mean + form.scale * float(residual.mean())
    residual -= (intercept - form.mean) / form.scale
    penalties = form.p * norms + form.q * lengths
    # Equation (17), in standard units.
    objective = float(residual @ residual / 2 + penalties.sum())
    return Evaluation(components, norms, penalties, intercept, residual, objective)


def reconciled(bound: float, objective: float, floor: float) -> float:
    """A bound that a feasible point's objective does not contradict."""
    if bound - objective > CROSSING_ALLOWANCE * max(objective, floor):
        # The point uses directions that the rank rule leaves out. Only C >= 0 still holds.
        return 0.0
    return min(bound, objective)


def make_solution(
    form: StandardForm, theta: Array, bound: float, tol: float, n_iter: int
) -> Solution:
    """Judge the very theta that is returned, not the solver's internal coordinates."""
    problem, point = form.problem, evaluate(form, theta)
    bound = reconciled(bound, point.objective, form.floor)
    gap = form.relative_gap(point.objective, bound)
    return Solution(
        intercept=point.intercept,
        theta=theta,
        objective=point.objective * form.to_criterion,
        lower_bound=bound * form.to_criterion,
        gap=gap,
        converged=gap <= tol,
        support=tuple(problem.groups[v] for v in np.flatnonzero(theta.any(axis=1))),
        fitted=point.intercept + form.scale * point.components.sum(axis=0),
        hilbert_norms=form.scale * point.hilbert_norms,
        mu=_shared(problem.mu),
        gamma=_shared(problem.gamma),
        n_iter=n_iter,
        rank_limited=form.rank_limited(),
    )


def _shared(values: Array) -> float | Array:
    return float(values[0]) if (values == values[0]).all() else values


def warn_of_gap(solver: str, gap: float, tol: float, cure: str) -> None:
    """Warn if ``gap`` misses the tolerance."""
    if not gap <= tol:
        warnings.warn(
            f"{solver} reached a relative duality gap of {gap:.2e}, above the tolerance "
            f"{tol:.2e}. {cure}",
            ConvergenceWarning,
            stacklevel=3,
        )

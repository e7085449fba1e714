"""What the solvers return, once the checker has judged it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx._util.display import ROUNDING_LEVEL, listed
from rgs_cvx._util.errors import ConvergenceWarning
from rgs_cvx.optim.checker import exact, floating
from rgs_cvx.optim.checker.claims import (
    Bracket,
    Witness,
    bound_beside,
    charged,
    relative_gap,
    safe_norms,
    unit_of_gap,
)
from rgs_cvx.optim.roots import secular_root
from rgs_cvx.optim.spectrum import Spectrum
from rgs_cvx.optim.standard import StandardForm

# The checker's own rounding may use up this share of the tolerance before it takes more care.
CHECKER_SHARE = 0.03
# A retreat into a ball is planned on rounded eigenvalues, and can fall short. Each is then longer.
MOST_RETREATS = 6
# The rank rule is harmless if the optimum is proven to move by less than this share: the finest
# tolerance at which answers are judged.
RANK_RULE_EFFECT = 1e-9
ROUNDING_IS_THE_LIMIT = "Rounding error limits the proof at such weak penalties. Raise mu or tol."


class Attempt(NamedTuple):
    """A solver's answer before it is checked. ``bound`` is its own claim, in standard units.

    In the paper's problem, the intercept follows from theta.
    """

    theta: Array
    witness: Witness
    bound: float
    n_iter: int
    intercept: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, with its proof.

    Attributes
    ----------
    intercept : float
        The constant f0.
    theta : array of shape (groups, n + m)
        The coefficients. Rows outside the support are exactly 0.
    objective, lower_bound : float
        The criterion C at this answer, and a proven lower bound on its minimum. Both are computed
        from the matrices as given.
    gap : float
        The relative duality gap: ``(objective - lower_bound) / objective``, widened by whatever
        rounding or a slightly indefinite matrix leaves uncertain in the objective, and by what a
        slight breach of a limit may have gained. It is ``inf`` unless the answer is feasible, as
        in `Certificate`.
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
        Groups with mu = 0 and no ball whose faint directions the solver left out, if that may have
        raised the optimum. ``lower_bound`` and ``gap`` still refer to the problem as posed.
    truncated_gap : float or None
        If ``rank_limited`` is not empty, the solver's own gap on the problem without those
        directions. It says nothing about the problem as posed.
    dual : array of shape (n + m,)
        The multiplier of each site, from which ``lower_bound`` comes. At a run it is the weight
        times minus the slope of the loss: ``2 w r`` for a residual r under least squares. At a
        limit it is the rate at which the optimum changes with the limit that is active.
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
    truncated_gap: float | None = None
    dual: Array = field(default_factory=lambda: np.empty(0), repr=False)
    _witness: ClassVar[Witness | None] = None  # it also has the multipliers that are of no site


def make_solution(form: StandardForm, attempt: Attempt, tol: float) -> Solution:
    """Have the checker judge the very theta that is returned."""
    problem, accuracy = form.problem, CHECKER_SHARE * tol
    theta, found, intercept, fitted = finished(form, attempt, accuracy)
    bound, rank_limited = proven_bound(form, attempt, accuracy)
    bound = bound_beside(found, high := charged(problem, found, attempt.witness), bound)
    gap = relative_gap(problem, high, bound)
    if (found.high_norms > problem.radius).any():
        gap = math.inf
    own_gap = form.relative_gap(found.objective / form.to_criterion, attempt.bound)
    solution = Solution(
        intercept=intercept,
        theta=theta,
        objective=found.objective,
        lower_bound=bound,
        gap=gap,
        converged=gap <= tol,
        support=tuple(problem.groups[v] for v in np.flatnonzero(theta.any(axis=1))),
        fitted=fitted[: problem.n],
        hilbert_norms=found.norms,
        mu=_shared(problem.mu),
        gamma=_shared(problem.gamma),
        n_iter=attempt.n_iter,
        rank_limited=rank_limited,
        truncated_gap=max(own_gap, ROUNDING_LEVEL) if rank_limited else None,
        dual=attempt.witness.u,
    )
    object.__setattr__(solution, "_witness", attempt.witness._replace(splits=np.empty((0, 0))))
    return solution


def finished(
    form: StandardForm, attempt: Attempt, accuracy: float
) -> tuple[Array, Bracket, float, Array]:
    """Its theta, moved clearly inside its balls, with the checker's figures for it."""
    theta = attempt.theta
    found, intercept, fitted = floating.bracket(form.problem, attempt.intercept, theta, accuracy)
    for retreat in range(MOST_RETREATS):
        reach, radius = safe_norms(found), form.problem.radius
        over = np.flatnonzero((found.high_norms if retreat else reach) > radius).tolist()
        if not over:
            break
        theta = theta.copy()
        for v in over:
            beyond = reach[v] + (2**retreat - 1) * (reach[v] - radius[v])
            theta[v] = _retreated(form.spectrum(v), theta[v], beyond, radius[v])
        found, intercept, fitted = floating.bracket(
            form.problem, attempt.intercept, theta, accuracy
        )
    return theta, found, intercept, fitted


def _retreated(spectrum: Spectrum, theta: Array, reach: float, radius: float) -> Array:
    """The least change of the component that brings a norm of ``reach`` down to ``radius``.

    The doubt in a norm grows with ||theta||, and so comes from faint directions. Scaling all of
    theta would lose much more of the fit than shrinking those.
    """
    values = spectrum.values / spectrum.largest
    c = spectrum.vectors @ (theta / reach) * spectrum.largest**0.5
    weights = values + max(1 - values @ c**2, 0) / (c @ c)
    squares = weights * (c * values**2) ** 2
    rho = secular_root(squares, values**2, weights, np.asarray(radius / reach), np.zeros(()))
    return (
        theta
        - (1 - values**2 / (values**2 + rho * weights))
        * (spectrum.vectors @ theta)
        @ spectrum.vectors
    )


def proven_bound(
    form: StandardForm, attempt: Attempt, accuracy: float
) -> tuple[float, tuple[GroupKey, ...]]:
    """What the witness proves, and the groups whose dropped directions may lower the optimum."""
    problem, claimed = form.problem, attempt.bound * form.to_criterion
    bound = floating.lower_bound(problem, attempt.witness, accuracy)
    truncated = form.truncated().tolist()
    if not truncated:
        return bound, ()
    confirming = claimed - RANK_RULE_EFFECT * unit_of_gap(problem, claimed)
    if (
        bound < confirming
        and exact.is_quick(problem)
        and exact.finds_null_space(problem, truncated)
    ):
        bound = max(bound, exact.lower_bound(problem, attempt.witness))
    return bound, tuple(problem.groups[v] for v in truncated if bound < confirming)


def _shared(values: Array) -> float | Array:
    return float(values[0]) if (values == values[0]).all() else values


def rank_rule_warning(groups: Sequence[GroupKey]) -> str:
    """The sentence that every result carries when it depends on the rank rule."""
    return (
        f"With mu = 0, the rank rule leaves out faint directions of {listed(groups)}, so the "
        "true optimum may be lower than ours. Give those groups a mu above 0 or a ball."
    )


def warn_of_gap(
    solver: str, gap: float, tol: float, cure: str, rank_limited: Sequence[GroupKey] = ()
) -> None:
    """Warn if ``gap`` misses the tolerance."""
    if not gap <= tol:
        cure = "The answer is not proven to be feasible. " * (gap == math.inf) + cure
        warnings.warn(
            f"{solver} reached a relative duality gap of {gap:.2e}, above the tolerance "
            f"{tol:.2e}. {rank_rule_warning(rank_limited) if rank_limited else cure}",
            ConvergenceWarning,
            stacklevel=3,
        )

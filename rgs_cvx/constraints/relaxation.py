"""One solve of the constrained problem, with finitely many inequalities."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.constraints.extension import Extension, frames_of
from rgs_cvx.constraints.requirements import Requirement, mirrors_for
from rgs_cvx.model.functionals import Functional
from rgs_cvx.model.posing import Posing
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.sites import excesses_of
from rgs_cvx.model.solving import fitted
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.extended import solve_extended
from rgs_cvx.optim.losses import drawn_in, unit_of
from rgs_cvx.optim.outside import OutsideSolver
from rgs_cvx.optim.solve import NEARLY_FEASIBLE, Engine


class Cut(NamedTuple):
    """An inequality that is imposed, and the number of solves in a row that did not need it."""

    owner: Requirement
    functional: Functional
    idle: int = 0


class Relaxed(NamedTuple):
    """What was solved, its multipliers and norms, and the slack of each limit in sd(y)."""

    posing: Posing
    dual: Array
    hilbert_norms: Array
    slacks: Array


@dataclass(frozen=True)
class Relaxation:
    """``posing`` under the ``imposed`` requirements and the ``cuts`` that searches found.

    Balls and symmetries are always imposed.
    """

    posing: Posing
    backend: Engine
    requirements: Sequence[Requirement]
    imposed: Sequence[Requirement] = ()
    cuts: Sequence[Cut] = ()
    affordable_cuts: float = np.inf
    most_rounds: int = sys.maxsize
    n_runs: int = 0  # of the user's table, by which the work of a proof is measured

    def limits(self) -> list[Cut]:
        """One for each site after the runs. The cuts come last."""
        needs = (need for need in self.requirements if need in self.imposed)
        return [*(Cut(need, value) for need in needs for value in need.values), *self.cuts]

    def posed(self) -> Posing:
        base, groups, needs = self.posing, self.posing.space.groups, self.imposed
        capped = [group for group in groups if any(group in need.caps for need in needs)]
        return replace(
            base,
            radius=np.min([base.radius, *(need.radii(groups) for need in self.requirements)], 0),
            functionals=[limit.functional for limit in self.limits()],
            budget=min([np.inf, *(need.budget for need in needs)]),
            caps={group: min(need.caps.get(group, np.inf) for need in needs) for group in capped},
            mirrors=mirrors_for(self.requirements, base.space),
        )

    def solve(self, tol: float) -> tuple[FitRecord, Relaxed]:
        posing, has_own = self.posed(), any(need.own for need in self.imposed)
        fit, dual, norms = self._extended(posing) if has_own else self._judged(posing, tol)
        unit = unit_of(posing.loss, drawn_in(posing.loss, posing.y))
        excesses = np.divide(*excesses_of(fit.metamodel, posing.functionals)) / unit
        if posing.jitter and excesses.max(initial=0.0) > NEARLY_FEASIBLE:
            # Only the jitter meets the limits, so they may be in conflict.
            return replace(self, posing=replace(self.posing, jitter=0.0, grams=None)).solve(tol)
        # Given limits are checked again on the function itself, not on the solver's coordinates.
        worst = excesses[: len(excesses) - len(self.cuts)].max(initial=fit.infeasibility)
        fit = replace(fit, sparse_step=SparseStep.of(self.posing), infeasibility=float(worst))
        return fit, Relaxed(posing, dual, norms, -excesses)

    def _judged(self, posing: Posing, tol: float) -> tuple[FitRecord, Array, Array]:
        fit = fitted(posing, tol, self.backend)
        if any(need.budget < np.inf for need in self.requirements):
            fit = fit.unpooled(tol)  # pooled groups have no norms of their own
        solution = fit.solution
        assert solution is not None
        if self.imposed or self.cuts or posing.mirrors:
            fit = fit.with_status()
        is_used = [group in fit.support for group in posing.space.groups]
        return fit, solution.dual, solution.hilbert_norms * is_used

    def _extended(self, posing: Posing) -> tuple[FitRecord, Array, Array]:
        if isinstance(self.backend, OutsideSolver):
            raise InputError(
                "CVXPY terms that are not affine make no Problem, so your solver cannot be given "
                "them. Use solver='auto'."
            )
        terms = [need.own for need in self.imposed if need.own]
        frames = [f for own in terms if own.loss is not None for f in frames_of(own, posing.y)]
        extensions = [Extension(terms, posing, f) for f in frames] or [Extension(terms, posing)]
        found = solve_extended(
            [(own.posing.problem(), own) for own in extensions], self.backend or Backend()
        )
        fit = FitRecord(
            extensions[0].posing.metamodel(*found.answer),
            SparseStep.of(posing),
            found.objective,
            gap=None,
            status=found.status,
            infeasibility=found.infeasibility,
        )
        return fit, found.dual, found.hilbert_norms

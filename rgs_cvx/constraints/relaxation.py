"""One solve of the constrained problem, with finitely many inequalities."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.constraints.custom_terms import CustomTerms
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.posing import Posing
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.sites import Functional
from rgs_cvx.model.solving import fitted
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.extended import solve_extended
from rgs_cvx.optim.losses import drawn_in
from rgs_cvx.optim.solve import NEARLY_FEASIBLE


class Cut(NamedTuple):
    """An inequality found by a search, and the number of solves in a row that did not need it."""

    owner: Requirement
    functional: Functional
    idle: int = 0


class Relaxed(NamedTuple):
    """What was solved, its multipliers and norms, and the slack of each cut in sd(y)."""

    posing: Posing
    dual: Array
    hilbert_norms: Array
    slacks: Array


@dataclass(frozen=True)
class Relaxation:
    """``posing`` under the balls of all ``requirements``, the ``imposed`` ones and the ``cuts``.

    Any functionals of its own have no limits, and are there for the ``extension`` to refer to.
    """

    posing: Posing
    backend: Backend | None
    requirements: Sequence[Requirement]
    imposed: Sequence[Requirement] = ()
    cuts: Sequence[Cut] = ()
    extension: CustomTerms | None = None
    affordable_cuts: float = np.inf
    most_rounds: int = sys.maxsize
    n_runs: int = 0  # of the user's table, by which the work of a proof is measured

    def posed(self) -> Posing:
        base, groups, needs = self.posing, self.posing.space.groups, self.imposed
        values = [value for need in needs for value in need.values]
        capped = [group for group in groups if any(group in need.caps for need in needs)]
        return replace(
            base,
            radius=np.min([base.radius, *(need.radii(groups) for need in self.requirements)], 0),
            functionals=[*base.functionals, *values, *(cut.functional for cut in self.cuts)],
            budget=min([np.inf, *(need.budget for need in needs)]),
            caps={group: min(need.caps.get(group, np.inf) for need in needs) for group in capped},
        )

    def solve(self, tol: float) -> tuple[FitRecord, Relaxed]:
        posing = self.posed()
        fit, dual, norms = self._extended(posing) if self.extension else self._judged(posing, tol)
        excesses = (
            _excesses(fit.metamodel, posing.functionals) / drawn_in(posing.loss, posing.y).std()
        )
        if posing.jitter and excesses.max(initial=0.0) > NEARLY_FEASIBLE:
            # Only the jitter meets the limits, so they may be in conflict.
            return replace(self, posing=replace(self.posing, jitter=0.0, grams=None)).solve(tol)
        slacks = -excesses[len(excesses) - len(self.cuts) :]
        fit = replace(fit, sparse_step=SparseStep.of(self.posing))
        return fit, Relaxed(posing, dual, norms, slacks)

    def _judged(self, posing: Posing, tol: float) -> tuple[FitRecord, Array, Array]:
        fit = fitted(posing, tol, self.backend)
        if any(need.budget < np.inf for need in self.requirements):
            fit = fit.unpooled(tol)  # pooled groups have no norms of their own
        solution = fit.solution
        assert solution is not None
        if self.imposed or self.cuts:
            fit = fit.with_status()
        is_used = [group in fit.support for group in posing.space.groups]
        return fit, solution.dual, solution.hilbert_norms * is_used

    def _extended(self, posing: Posing) -> tuple[FitRecord, Array, Array]:
        assert self.extension is not None
        found = solve_extended(posing.problem(), self.backend or Backend(), self.extension)
        fit = FitRecord(
            posing.metamodel(*found.answer),
            SparseStep.of(posing),
            found.objective,
            gap=None,
            status=found.status,
            infeasibility=found.infeasibility,
        )
        return fit, found.dual, found.hilbert_norms


def _excesses(model: Metamodel, functionals: Sequence[Functional]) -> Array:
    """By how much the function itself misses each limit; negative where it has slack."""
    values = model(np.vstack([model.centres[:0], *(f.points for f in functionals)]))
    parts = np.split(values, np.cumsum([len(f.weights) for f in functionals], dtype=int))
    over = [f.weights @ part - f.limit for f, part in zip(functionals, parts, strict=False)]
    return np.where([f.equal for f in functionals], np.abs(over), over)

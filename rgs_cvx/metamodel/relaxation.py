"""One solve of the constrained problem, with finitely many inequalities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from rgs_cvx.checks import Array
from rgs_cvx.memory import require_stored
from rgs_cvx.metamodel.function import Metamodel
from rgs_cvx.metamodel.functionals import Functional, Sites
from rgs_cvx.metamodel.requirements import Requirement
from rgs_cvx.optim.backend import Backend
from rgs_cvx.optim.conic import Oracle
from rgs_cvx.optim.duality import dual_norms_at
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.spectrum import decompose
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.optim.variant import Cap, Features, Variant
from rgs_cvx.optim.variant_program import Extension
from rgs_cvx.optim.variant_solver import solve_variant
from rgs_cvx.space.anova import AnovaSpace


class Cut(NamedTuple):
    """An inequality found by a search, and the number of solves in a row that did not need it."""

    owner: Requirement
    functional: Functional
    idle: int = 0


class Answer(NamedTuple):
    """The solution of a relaxation, in the units of y. Slacks are those of the cuts, in sd(y)."""

    model: Metamodel
    objective: float
    gap: float | None
    hilbert_norms: Array
    dual_norms: Array
    slacks: Array
    infeasibility: float = 0.0
    status: str | None = None


@dataclass(frozen=True)
class Relaxation:
    """``problem`` under the balls of all ``requirements`` and the rest of the ``imposed`` ones.

    ``probes`` are functionals without a limit, which the extension refers to.
    """

    space: AnovaSpace
    design: Array
    problem: Problem
    backend: Backend
    requirements: Sequence[Requirement]
    imposed: Sequence[Requirement] = ()
    cuts: Sequence[Cut] = ()
    probes: Sequence[Functional] = ()
    extension: Extension | None = None

    def solve(self, tol: float) -> Answer:
        radius = reduce(np.minimum, (r.radius for r in self.requirements), self.problem.radius)
        form = StandardForm(self.problem.replace(radius=radius))
        if self.imposed or self.cuts or self.extension:
            return self._solve_variant(form, tol)
        solution = Oracle(self.backend).solve(form, tol)
        blocks = form.blocks(np.arange(len(radius)))
        residual = (form.problem.y - solution.fitted) / form.scale
        return Answer(
            Metamodel.of(self.space, self.design, solution.intercept, solution.theta),
            solution.objective,
            solution.gap,
            solution.hilbert_norms,
            dual_norms_at(blocks, residual),
            np.empty(0),
        )

    def _solve_variant(self, form: StandardForm, tol: float) -> Answer:
        values = [value for need in self.imposed for value in need.values]
        functionals = [*self.probes, *values, *(cut.functional for cut in self.cuts)]
        require_stored(len(self.space.groups), len(self.design) + len(functionals))
        sites = Sites(self.design, functionals)
        solution = solve_variant(
            self._variant(form, sites, functionals), tol, self.backend, self.extension
        )
        intercept = form.mean + form.scale * solution.intercept
        theta = form.scale * sites.on_centres(solution.theta)
        return Answer(
            Metamodel.of(self.space, sites.centres, intercept, theta),
            solution.objective * form.to_criterion,
            solution.gap,
            solution.hilbert_norms * form.scale,
            solution.dual_norms,
            solution.slacks[len(functionals) - len(self.cuts) :],
            solution.infeasibility,
            solution.status,
        )

    def _variant(self, form: StandardForm, sites: Sites, functionals: list[Functional]) -> Variant:
        allowed = np.flatnonzero(form.radius > 0).tolist()
        grams = self.space.grams(sites.centres, groups=[self.space.groups[v] for v in allowed])
        features = {
            v: Features.of(sites.transform(gram), form.n)
            for v, (_, gram) in zip(allowed, grams, strict=True)
        }
        features = {v: entry for v, entry in features.items() if entry.singular.size}
        caps = [
            Cap(v, self._variance_root(v, features[v], sites), variance**0.5 / form.scale)
            for need in self.imposed
            for v, variance in need.caps.items()
            if v in features
        ]
        on_constant = np.array([f.on_constant for f in functionals])
        limits = (np.array([f.limit for f in functionals]) - on_constant * form.mean) / form.scale
        equal = np.array([f.equal for f in functionals], dtype=bool)
        budget = min([np.inf, *(need.budget for need in self.imposed)]) / form.scale
        return Variant(form, features, on_constant, limits, equal, budget, caps)

    def _variance_root(self, v: int, features: Features, sites: Sites) -> Array:
        """R with Var f_v = ||R b||^2."""
        ((_, omega),) = self.space.omegas(sites.centres, [self.space.groups[v]])
        basis = sites.on_centres(features.to_theta.T)
        values, vectors = decompose(basis @ omega @ basis.T)
        return np.sqrt(values)[:, None] * vectors

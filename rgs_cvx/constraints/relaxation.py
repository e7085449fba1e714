"""One solve of the constrained problem, with finitely many inequalities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import FLOATS_PER_CONSTRAINED_ENTRY, require_floats, require_stored
from rgs_cvx.constraints.problem import Cap, ConstrainedProblem, Features
from rgs_cvx.constraints.program import Extension
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.constraints.sites import Functional, Sites
from rgs_cvx.constraints.solver import ConstrainedSolution, solve_in_balls, solve_program
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.spectrum import decompose
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.space.anova import AnovaSpace


class Cut(NamedTuple):
    """An inequality found by a search, and the number of solves in a row that did not need it."""

    owner: Requirement
    functional: Functional
    idle: int = 0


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

    def solve(self, tol: float) -> tuple[FitRecord, ConstrainedSolution]:
        """The fit, and the same answer in standard units with the slacks of the cuts."""
        radius = reduce(np.minimum, (r.radius for r in self.requirements), self.problem.radius)
        form = StandardForm(self.problem.replace(radius=radius))
        values = [value for need in self.imposed for value in need.values]
        functionals = [*self.probes, *values, *(cut.functional for cut in self.cuts)]
        sites = Sites(self.design, functionals)
        if self.imposed or self.cuts or self.extension:
            n_sites = len(self.design) + len(functionals)
            require_stored(len(self.space.groups), n_sites)
            posed = self._posed(form, sites, functionals)
            entries = sum(features.at_sites.size for features in posed.features.values())
            job = f"A conic model of {len(posed.features)} groups on {n_sites} points"
            require_floats(FLOATS_PER_CONSTRAINED_ENTRY * entries, job)
            found = solve_program(posed, tol, self.backend, self.extension)
        else:
            found = solve_in_balls(form, tol, self.backend)
        intercept = form.mean + form.scale * found.intercept
        theta, problem = form.scale * sites.on_centres(found.theta), self.problem
        fit = FitRecord(
            Metamodel.of(self.space, sites.centres, intercept, theta),
            SparseStep(problem.y, self.space.groups, problem.mu, problem.gamma, problem.radius),
            found.objective * form.to_criterion,
            found.gap,
            status=found.status,
            infeasibility=found.infeasibility,
            rank_limited=found.rank_limited,
        )
        return fit, replace(found, slacks=found.slacks[len(functionals) - len(self.cuts) :])

    def _posed(
        self, form: StandardForm, sites: Sites, functionals: list[Functional]
    ) -> ConstrainedProblem:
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
        return ConstrainedProblem(form, features, on_constant, limits, equal, budget, caps)

    def _variance_root(self, v: int, features: Features, sites: Sites) -> Array:
        """R with Var f_v = ||R b||^2."""
        ((_, omega),) = self.space.omegas(sites.centres, [self.space.groups[v]])
        basis = sites.on_centres(features.to_theta.T)
        values, vectors = decompose(basis @ omega @ basis.T)
        return np.sqrt(values)[:, None] * vectors

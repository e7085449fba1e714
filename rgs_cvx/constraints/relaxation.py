"""One solve of the constrained problem, with finitely many inequalities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import COPIES_PER_INTERIOR_GROUP, require_stored
from rgs_cvx.constraints.problem import Cap, ConstrainedProblem, Features
from rgs_cvx.constraints.program import Extension
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.constraints.sites import Functional, Sites
from rgs_cvx.constraints.solver import (
    ROUGH_ACCURACY,
    ConstrainedSolution,
    solve_in_balls,
    solve_program,
)
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.losses import SQUARED, Slopes
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.spectrum import decompose
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.space.anova import AnovaSpace

Solve = Callable[[ConstrainedProblem], ConstrainedSolution]


class Cut(NamedTuple):
    """An inequality found by a search, and the number of solves in a row that did not need it."""

    owner: Requirement
    functional: Functional
    idle: int = 0


@dataclass(frozen=True)
class Relaxation:
    """``problem`` under the balls of all ``requirements`` and the rest of the ``imposed`` ones.

    ``weights`` are those of the runs, with a mean of 1. With ``priors`` the penalty is a ridge, as
    in `ConstrainedProblem`. ``probes`` are functionals without a limit, which the extension refers
    to. Without a ``backend``, our own solvers come first. The exchange gives up once it has more
    than ``affordable_cuts``.
    """

    space: AnovaSpace
    design: Array
    problem: Problem
    backend: Backend | None
    requirements: Sequence[Requirement]
    weights: Array
    loss: Slopes
    priors: Array | None = None
    imposed: Sequence[Requirement] = ()
    cuts: Sequence[Cut] = ()
    probes: Sequence[Functional] = ()
    extension: Extension | None = None
    affordable_cuts: float = np.inf

    def solve(self, tol: float, *, is_rough: bool) -> tuple[FitRecord, ConstrainedSolution]:
        """The fit, and the same answer in standard units with the slacks of the cuts."""
        radii = (need.radii(self.space.groups) for need in self.requirements)
        form = self._form(reduce(np.minimum, radii, self.problem.radius))
        solve = partial(
            solve_program,
            tol=tol,
            backend=self.backend,
            extension=self.extension,
            is_rough=is_rough,
        )
        values = [value for need in self.imposed for value in need.values]
        functionals = [*self.probes, *values, *(cut.functional for cut in self.cuts)]
        sites = Sites(self.space, self.design, np.sqrt(self.weights), functionals)
        is_usual = self.loss == SQUARED and not np.ptp(self.weights) and self.priors is None
        if self.imposed or self.cuts or self.extension or not is_usual:
            found = self._solved(form, sites, functionals, solve)
        else:
            found = solve_in_balls(form, min(tol, ROUGH_ACCURACY), self.backend)
        intercept = form.mean + form.scale * found.intercept
        theta, problem = form.scale * sites.on_centres(found.theta), self.problem
        needed = theta.any(axis=0) | (np.arange(len(sites.centres)) < form.n)
        fit = FitRecord(
            Metamodel.of(self.space, sites.centres[needed], intercept, theta[:, needed]),
            SparseStep(problem.y, self.space.groups, problem.mu, problem.gamma, problem.radius),
            found.objective * form.to_criterion,
            found.gap,
            status=found.status,
            infeasibility=found.infeasibility,
            rank_limited=found.rank_limited,
        )
        return fit, replace(found, slacks=found.slacks[len(functionals) - len(self.cuts) :])

    def _form(self, radius: Array | None) -> StandardForm:
        form = StandardForm(self.problem.replace(radius=radius))
        if self.priors is not None:  # it has no mu, and yet its optimum cannot be 0
            form.floor = 0.0
        return form

    def _solved(
        self, form: StandardForm, sites: Sites, functionals: list[Functional], solve: Solve
    ) -> ConstrainedSolution:
        goals = np.append(
            sites.on_constant[: form.n] * self.problem.y, [f.limit for f in functionals]
        )
        bare = ConstrainedProblem(
            form,
            features={},
            on_constant=sites.on_constant,
            targets=(goals - sites.on_constant * form.mean) / form.scale,
            loss=self.loss.scaled(np.sqrt(self.weights) / form.scale),
            equal=np.array([f.equal for f in functionals], dtype=bool),
            priors=self.priors,
            budget=min([np.inf, *(need.budget for need in self.imposed)]) / form.scale,
        )
        needs_norms = any(need.caps or need.budget < np.inf for need in self.requirements)
        if self.priors is None or needs_norms or np.isfinite(form.radius[form.radius > 0]).any():
            return solve(self._by_group(bare, sites))
        return self._merged(bare, sites, self.priors * (form.radius > 0), solve)

    def _by_group(self, bare: ConstrainedProblem, sites: Sites) -> ConstrainedProblem:
        form, allowed = bare.form, np.flatnonzero(bare.form.radius > 0).tolist()
        require_stored(len(allowed), len(bare.targets), COPIES_PER_INTERIOR_GROUP)
        features = {
            v: Features.of(sites.gram(self.space.groups[v]), form.n if form.q[v] else None)
            for v in allowed
        }
        features = {v: entry for v, entry in features.items() if entry.singular.size}
        caps = [
            Cap(v, self._variance_root(v, features[v], sites), need.caps[group] ** 0.5 / form.scale)
            for need in self.imposed
            for v in features
            if (group := self.space.groups[v]) in need.caps
        ]
        return replace(bare, features=features, caps=caps)

    def _merged(
        self, bare: ConstrainedProblem, sites: Sites, priors: Array, solve: Solve
    ) -> ConstrainedSolution:
        """A ridge regression on the sum of the kernels, which stands in for the first group."""
        require_stored(len(self.space.kernels) + 2, len(bare.targets))
        gram = np.zeros((len(bare.targets),) * 2)
        for group, prior in zip(self.space.groups, priors, strict=True):
            gram += prior * sites.gram(group)
        features = {0: Features.of(gram, None)} if gram.any() else {}
        form = self._form(None)
        posed = replace(bare, form=form, features=features, priors=np.ones_like(priors))
        found = solve(posed)
        theta = np.outer(priors, found.theta[0])
        for row, group in zip(theta, self.space.groups, strict=True):
            row *= sites.seen_by(group)
        # These bound the norms, which nothing limits here.
        return replace(found, theta=theta, hilbert_norms=np.sqrt(priors) * found.hilbert_norms[0])

    def _variance_root(self, v: int, features: Features, sites: Sites) -> Array:
        """R with Var f_v = ||R b||^2."""
        ((_, omega),) = self.space.omegas(sites.centres, [self.space.groups[v]])
        basis = sites.on_centres(features.theta(np.eye(len(features.singular))).T)
        values, vectors = decompose(basis @ omega @ basis.T)
        return np.sqrt(values)[:, None] * vectors

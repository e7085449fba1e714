"""Fits at given penalties, on all the rows or on some of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rgs_cvx.checks import Array, Indices, is_constant, positive_number
from rgs_cvx.errors import InputError, unknown_name
from rgs_cvx.memory import limit_bytes, require_stored
from rgs_cvx.metamodel.design_checks import constant_inputs
from rgs_cvx.metamodel.function import Metamodel
from rgs_cvx.metamodel.functionals import Functional
from rgs_cvx.metamodel.requirements import Requirement
from rgs_cvx.optim.grams import Grams
from rgs_cvx.optim.path import descent_path
from rgs_cvx.optim.problem import Problem, null_gradients
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group

if TYPE_CHECKING:
    from rgs_cvx.optim.backend import Backend
    from rgs_cvx.optim.variant_program import Extension

CACHE_SHARE = 0.1
BISECTION_RATIO = 1.002


@dataclass(frozen=True)
class Fit:
    """A metamodel, and what is known of the problem that it solves."""

    model: Metamodel
    mu: Array
    gamma: Array
    objective: float
    gap: float | None
    violations: Array = field(default_factory=lambda: np.empty(0))
    infeasibility: float = 0.0
    status: str | None = None
    candidates: tuple[Group, ...] | None = None  # to which mu and gamma belong, if not all groups


class SparseStep(NamedTuple):
    """What it takes, beside the space, to pose again the sparse problem of a fitted model."""

    y: Array
    groups: tuple[Group, ...]
    mu: Array
    gamma: Array
    radius: Array


class Fitter:
    """Holds what does not change from one fit to the next."""

    def __init__(
        self,
        space: AnovaSpace,
        y: Array,
        radius: Array,
        requirements: Sequence[Requirement],
        backend: Backend | None,
        tol: float,
    ) -> None:
        self.space, self.y, self.tol = space, y, positive_number(tol, "tol")
        self.requirements, self.backend = requirements, backend
        if requirements:
            require_stored(len(space.groups), len(y))
        self._subsets: dict[bytes, Grams] = {}
        # Times a constant input, any term would pass for an interaction.
        constant = constant_inputs(space)
        self.radius = np.where([bool(constant & set(g)) for g in space.groups], 0.0, radius)

    @cached_property
    def grams(self) -> Grams:
        return Grams.checked(self.space.products())

    def on(self, space: AnovaSpace) -> Fitter:
        """The same settings with other kernels."""
        return Fitter(space, self.y, self.radius, self.requirements, self.backend, self.tol)

    def mu_max(self, rows: Indices, weights: Array) -> float:
        """`mu_max` on some rows, over the groups that a penalty can remove."""
        counted = (weights > 0) & (self.radius > 0)
        gradients = null_gradients(self.grams, self.y[rows], rows)
        return float(np.max(gradients[counted] / weights[counted], initial=0.0))

    def fits(
        self, rows: Indices, penalties: Sequence[tuple[Array, Array]], loosest: float = 0.0
    ) -> Iterator[Fit]:
        """Yield the fit on ``rows`` for each (mu, gamma), each starting from the one before.

        ``loosest`` relaxes the tolerance of constraints that need a search.
        """
        y, design = self.y[rows], self.space.design[rows]
        if is_constant(y):
            flat = Metamodel(self.space, design, float(y.mean()), {})
            yield from (Fit(flat, mu, gamma, 0.0, 0.0) for mu, gamma in penalties)
            return
        grams = self._grams_on(rows)
        problems = (Problem(grams, y, mu, gamma, self.radius) for mu, gamma in penalties)
        if self.backend is not None:
            yield from self.oracle_fits(design, problems, loosest)
            return
        for (mu, gamma), solution in zip(penalties, descent_path(problems, self.tol), strict=True):
            model = Metamodel.of(self.space, design, solution.intercept, solution.theta)
            yield Fit(model, mu, gamma, solution.objective, solution.gap)

    def fit_at_most(self, mu: Array, gamma: Array, max_groups: int | None) -> Fit:
        """The fit on all rows, with mu raised as little as it takes to select ``max_groups``."""
        rows = np.arange(len(self.y))

        def fit(factor: float) -> Fit:
            return next(self.fits(rows, [(factor * mu, gamma)]))

        if max_groups is None:
            return fit(1.0)
        # From the top down, since the dense fits are the costly ones.
        enough, too_little = max(self.mu_max(rows, mu), 1.0), None
        best = fit(enough)
        if len(best.model.theta) > max_groups:
            raise InputError(
                f"No mu leaves at most {max_groups} groups: {len(best.model.theta)} are forced in "
                "or have mu = 0. Raise max_groups, or penalise them."
            )
        while enough > (1.0 if too_little is None else too_little * BISECTION_RATIO):
            factor = max(enough / 2, 1.0) if too_little is None else (enough * too_little) ** 0.5
            trial = fit(factor)
            if len(trial.model.theta) <= max_groups:
                enough, best = factor, trial
            else:
                too_little = factor
        return best

    def _grams_on(self, rows: Indices) -> Grams:
        """The matrices of some rows. They are kept with their spectra while memory allows."""
        if len(rows) == len(self.y):
            return self.grams
        key = rows.tobytes()
        if key not in self._subsets:
            every = [self.grams, *self._subsets.values()]
            if 8 * sum(grams.floats_held() for grams in every) > CACHE_SHARE * limit_bytes():
                self._subsets.clear()
                self.grams.spectra.clear()
            self._subsets[key] = self.grams.on_rows(rows)
        return self._subsets[key]

    def __getstate__(self) -> dict[str, Any]:
        """Workers get no cached subsets: sending them costs more than computing them."""
        return {**vars(self), "_subsets": {}}

    def oracle_fits(
        self,
        design: Array,
        problems: Iterable[Problem],
        loosest: float = 0.0,
        probes: Sequence[Functional] = (),
        extension: Extension | None = None,
    ) -> Iterator[Fit]:
        """Yield the oracle's fit to each problem under the requirements."""
        from rgs_cvx.metamodel.exchange import solve_constrained
        from rgs_cvx.metamodel.relaxation import Relaxation

        assert self.backend is not None
        relaxation = None
        for problem in problems:
            self._require_bounded(problem, extension is not None)
            if relaxation is None:
                start = Relaxation(
                    self.space,
                    design,
                    problem,
                    self.backend,
                    self.requirements,
                    probes=probes,
                    extension=extension,
                )
            else:  # the cuts of one fit are valid for the next, and most are needed again
                start = replace(relaxation, problem=problem)
            answer, violations, relaxation = solve_constrained(start, self.tol, loosest)
            solved = relaxation.problem
            yield Fit(
                answer.model,
                solved.mu,
                solved.gamma,
                answer.objective,
                answer.gap,
                violations,
                answer.infeasibility,
                answer.status,
            )

    def _require_bounded(self, problem: Problem, extended: bool) -> None:
        needs = self.requirements
        limits = np.min([problem.radius, *(np.minimum(n.radius, n.budget) for n in needs)], axis=0)
        reaches_off_design = extended or any(n.rules or n.values or n.caps for n in needs)
        if reaches_off_design and ((problem.mu == 0) & np.isinf(limits)).any():
            raise InputError(
                "With mu = 0 and no ball, a component can take any values between the rows at no "
                "cost, so constraints there mean nothing. Give every group a mu above 0 or a ball."
            )


def choose_backend(solver: Any, needs_oracle: bool) -> Backend | None:
    """The conic solver that ``solver`` names, or None for descent."""
    if solver == "descent" and needs_oracle:
        raise InputError(
            "The descent solver cannot handle constraints or a custom model. Use solver='conic' "
            "or 'auto'. Balls alone can be given to descent through radius."
        )
    if solver == "descent" or (solver == "auto" and not needs_oracle):
        return None
    from rgs_cvx.optim.backend import Backend, conic_solvers

    name = "CLARABEL" if solver in ("auto", "conic") else str(solver).upper()
    if name not in conic_solvers():
        raise unknown_name("solver", solver, ["auto", "descent", "conic", *conic_solvers()])
    return Backend(name)

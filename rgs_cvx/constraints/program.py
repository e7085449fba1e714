"""A constrained problem written in CVXPY."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.errors import InfeasibleError, InputError, SolverError
from rgs_cvx.constraints.problem import ConstrainedProblem, Iterate, Multipliers
from rgs_cvx.optim.conic.backend import Backend

# Zeroing groups smaller than this changes nothing that a tolerance can see.
NEGLIGIBLE_GROUP = 1e-9
# The dual cone of a group without mu is rounding noise, whose margin means nothing.
SMALLEST_PRICE = 1e-6


class Extension(Protocol):
    """A user's own loss and constraints, tied to the variables of a program."""

    loss: cp.Expression | None  # in standard units; None stands for the built-in one
    size: float  # of the loss, relative to least squares

    def constraints(self, program: ConstrainedProgram) -> list[cp.Constraint]: ...

    def infeasibility(self) -> float: ...

    def names(self) -> list[str]:
        """A name for each of the user's constraints."""

    def without(self, name: str) -> Extension: ...


class ConstrainedProgram:
    """The variables and constraints of a constrained problem, in standard units.

    The unknown of a group is x = size * b, which gives its columns a largest norm near 1.
    """

    def __init__(self, problem: ConstrainedProblem, extension: Extension | None = None) -> None:
        self.problem, form = problem, problem.form
        self.intercept, self.residual = cp.Variable(), cp.Variable(form.n)
        self.hilbert: dict[int, cp.Expression] = {}
        self.empirical: dict[int, cp.Expression] = {}
        self._x: dict[int, cp.Variable] = {}
        self._size: dict[int, float] = {}
        self._cones: dict[int, cp.Constraint] = {}
        self.constraints: list[cp.Constraint] = []
        for v in problem.features:
            self._add_group(v)

        runs = np.arange(form.n)
        self._sites = [(runs, self._add(self._over(runs) + self.residual == 0))]
        for equal in (True, False):
            is_kind = (problem.equal == equal) & np.isfinite(problem.targets[form.n :])
            if (rows := form.n + np.flatnonzero(is_kind)).size:
                over = self._over(rows)
                self._sites.append((rows, self._add(over == 0 if equal else over <= 0)))
        self._budget = None
        if problem.budget < np.inf and self.hilbert:
            self._budget = self._add(sum(self.hilbert.values()) / problem.budget <= 1)
        self._caps = {
            index: self._add(cp.SOC(cp.Constant(limit), root / self._size[v] @ self._x[v]))
            for index, (v, root, limit) in enumerate(problem.caps)
            if v in self._x
        }

        self.extension = extension
        if extension is not None:
            self.constraints += extension.constraints(self)
        own = None if extension is None else extension.loss
        self.objective = (self._loss() if own is None else own) + self._penalty()

    def _over(self, sites: np.ndarray) -> cp.Expression:
        values = self.problem.on_constant[sites] * self.intercept + self.total(sites)
        return values - self.problem.targets[sites]

    def _loss(self) -> cp.Expression:
        (low, high, softness), r = self.problem.loss, self.residual
        if np.isinf(high).all():
            return cp.sum_squares(r) / 2
        # Huber's loss is the least, over splits of r, of a square for one part and a kinked line
        # for the other.
        squared = cp.Variable(r.shape) if softness else cp.Constant(np.zeros(r.shape))
        lines = cp.maximum(cp.multiply(low, r - squared), cp.multiply(high, r - squared))
        return cp.sum_squares(squared) / 2 + cp.sum(lines)

    def _penalty(self) -> cp.Expression | float:
        form, priors = self.problem.form, self.problem.priors
        if priors is not None:
            scales = {v: self._size[v] ** 2 * priors[v] for v in self._x}
            return sum(cp.sum_squares(x) / (2 * scales[v]) for v, x in self._x.items())
        hilbert = sum(form.p[v] * norm for v, norm in self.hilbert.items())
        return hilbert + sum(form.q[v] * norm for v, norm in self.empirical.items())

    def _add(self, constraint: cp.Constraint) -> cp.Constraint:
        self.constraints.append(constraint)
        return constraint

    def _add_group(self, v: int) -> None:
        form, (at_sites, singular, *_) = self.problem.form, self.problem.features[v]
        self._size[v] = float(np.linalg.norm(at_sites, axis=0).max())
        self._x[v] = cp.Variable(len(singular))
        if self.problem.priors is None or min(form.radius[v], self.problem.budget) < np.inf:
            self._add_norms(v, singular)

    def _add_norms(self, v: int, singular: Array) -> None:
        form, x, size, length = self.problem.form, self._x[v], self._size[v], cp.Variable()
        self._cones[v] = self._add(cp.SOC(length, x))
        self.hilbert[v] = length / size
        if form.radius[v] < np.inf:
            reach = form.radius[v] * size
            self._add(length / max(reach, 1) <= min(reach, 1))
        if form.q[v]:
            self.empirical[v] = cp.Variable()
            on_design = cp.multiply(singular[: form.n] / size, x[: form.n])
            self._add(cp.SOC(self.empirical[v], on_design))

    def component(self, v: int, sites: np.ndarray) -> cp.Expression:
        """The values of one component at some sites."""
        if v not in self._x:
            return cp.Constant(np.zeros(len(sites)))
        return self.problem.features[v].at_sites[sites] / self._size[v] @ self._x[v]

    def total(self, sites: np.ndarray) -> cp.Expression:
        """The sum of the components at some sites."""
        return sum((self.component(v, sites) for v in self._x), cp.Constant(np.zeros(len(sites))))

    def solve(self, backend: Backend, settings: dict[str, Any], unit: float) -> Iterate:
        """One run of the conic solver, on the objective divided by ``unit``."""
        posed = cp.Problem(cp.Minimize(self.objective / unit), self.constraints)
        # With no gap of our own, the status is all there is, so it must be one a solver can earn.
        status = backend.run(posed, settings, judged=self.extension is None)
        if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InfeasibleError("The constraints are infeasible.")
        if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE) and self.extension is not None:
            raise InputError("The loss is unbounded below. Give a loss that has a minimum.")
        if status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(posed.value):
            raise SolverError(f"{backend.name} returned no iterate (status: {status}).")
        b = {v: x.value / self._size[v] for v, x in self._x.items()}
        zero, multipliers = self._zero_groups(), self._multipliers(unit)
        return Iterate(float(self.intercept.value), b, zero, multipliers, posed.value, status)

    def _zero_groups(self) -> dict[int, float]:
        """The groups that complementary slackness puts at zero, with the norms they were left at.

        A group is zero if its dual vector lies strictly inside its cone. An interior-point
        solver leaves both that margin and the group slightly positive; the larger is the real one.
        """
        zero = {}
        for v, cone in self._cones.items():
            length = float(np.linalg.norm(self._x[v].value))
            height, vector = float(np.ravel(cone.dual_value[0])[0]), cone.dual_value[1]
            margin = (height - np.linalg.norm(vector)) / max(height, SMALLEST_PRICE)
            if margin > length or length < NEGLIGIBLE_GROUP:
                zero[v] = length
        return zero

    def _multipliers(self, unit: float) -> Multipliers:
        """The dual variables, for an objective that was divided by ``unit``."""
        problem = self.problem
        sites = np.zeros(len(problem.targets))
        for rows, constraint in self._sites:
            sites[rows] = -unit * constraint.dual_value
        price = 0.0 if self._budget is None else unit * float(self._budget.dual_value)
        caps = [
            -unit * np.ravel(self._caps[i].dual_value[1])
            if i in self._caps
            else np.zeros(len(root))
            for i, (_, root, _) in enumerate(problem.caps)
        ]
        return Multipliers(sites, price / problem.budget, caps)

"""A constrained problem written in CVXPY."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import cp
from rgs_cvx.constraints.problem import ConstrainedProblem, Multipliers

# Zeroing groups smaller than this changes nothing that a tolerance can see.
NEGLIGIBLE_GROUP = 1e-9
# The dual cone of a group without mu is rounding noise, whose margin means nothing.
SMALLEST_PRICE = 1e-6


class Extension(Protocol):
    """A user's own loss and constraints, tied to the variables of a program."""

    loss: cp.Expression | None  # in standard units; None stands for least squares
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

        fitted = self.intercept + self.total(np.arange(form.n))
        self._definition = self._add(self.residual == form.y - fitted)
        self._functionals = []
        for equal in (True, False):
            rows = np.flatnonzero((problem.equal == equal) & np.isfinite(problem.limits))
            if rows.size:
                value = problem.on_constant[rows] * self.intercept + self.total(form.n + rows)
                over = value - problem.limits[rows]
                self._functionals.append((rows, self._add(over == 0 if equal else over <= 0)))
        self._budget = None
        if problem.budget < np.inf and self.hilbert:
            self._budget = self._add(sum(self.hilbert.values()) / problem.budget <= 1)
        self._caps = {
            index: self._add(cp.SOC(cp.Constant(limit), root / self._size[v] @ self._x[v]))
            for index, (v, root, limit) in enumerate(problem.caps)
            if v in self._x
        }

        self.loss = None
        if extension is not None:
            self.loss = extension.loss
            self.constraints += extension.constraints(self)
        self.objective = (
            (cp.sum_squares(self.residual) / 2 if self.loss is None else self.loss)
            + sum(form.p[v] * norm for v, norm in self.hilbert.items())
            + sum(form.q[v] * norm for v, norm in self.empirical.items())
        )

    def _add(self, constraint: cp.Constraint) -> cp.Constraint:
        self.constraints.append(constraint)
        return constraint

    def _add_group(self, v: int) -> None:
        form, (at_sites, singular, _) = self.problem.form, self.problem.features[v]
        size = self._size[v] = float(np.linalg.norm(at_sites, axis=0).max())
        x = self._x[v] = cp.Variable(len(singular))
        length = cp.Variable()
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

    def coordinates(self) -> dict[int, Array]:
        """The solver's b for each group."""
        return {v: x.value / self._size[v] for v, x in self._x.items()}

    def zero_groups(self) -> dict[int, float]:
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

    def multipliers(self, unit: float) -> Multipliers:
        """The dual variables, for an objective that was divided by ``unit``."""
        problem = self.problem
        functionals = np.zeros(len(problem.limits))
        for rows, constraint in self._functionals:
            functionals[rows] = unit * constraint.dual_value
        price = 0.0 if self._budget is None else unit * float(self._budget.dual_value)
        caps = [
            -unit * np.ravel(self._caps[i].dual_value[1])
            if i in self._caps
            else np.zeros(len(root))
            for i, (_, root, _) in enumerate(problem.caps)
        ]
        u = -unit * self._definition.dual_value
        return Multipliers(u, functionals, price / problem.budget, caps)

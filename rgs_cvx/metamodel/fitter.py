"""Fits at given penalties, on all the rows or on some of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgs_cvx.checks import Array, Indices, is_constant, positive_number
from rgs_cvx.errors import unknown_name
from rgs_cvx.metamodel.design_checks import constant_inputs
from rgs_cvx.metamodel.function import Metamodel
from rgs_cvx.optim.descent import MAX_ITER, descend
from rgs_cvx.optim.grams import Grams
from rgs_cvx.optim.problem import Problem, null_gradients
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.space.anova import AnovaSpace


@dataclass(frozen=True)
class Fit:
    """A metamodel, and what is known of the problem that it solves."""

    model: Metamodel
    mu: Array
    gamma: Array
    objective: float
    gap: float | None


class Fitter:
    """Holds what does not change from one fit to the next."""

    def __init__(self, space: AnovaSpace, y: Array, radius: Array, solver: Any, tol: float) -> None:
        self.space, self.y, self.tol = space, y, positive_number(tol, "tol")
        self.grams = Grams.checked(dict(space.grams(space.design)))
        # Times a constant input, any term would pass for an interaction.
        constant = constant_inputs(space)
        self.radius = np.where([bool(constant & set(g)) for g in space.groups], 0.0, radius)
        self.backend = None
        if solver not in ("auto", "descent"):
            from rgs_cvx.optim.backend import Backend, conic_solvers

            name = "CLARABEL" if solver == "conic" else str(solver).upper()
            if name not in conic_solvers():
                raise unknown_name("solver", solver, ["auto", "descent", "conic", *conic_solvers()])
            self.backend = Backend(name)

    def mu_max(self, rows: Indices, weights: Array) -> float:
        """`mu_max` on some rows, over the groups that a penalty can remove."""
        y = self.y[rows]
        counted = (weights > 0) & (self.radius > 0)
        gradients = null_gradients(self.grams, y, rows)
        return float(np.max(gradients[counted] / weights[counted], initial=0.0))

    def fits(self, rows: Indices, penalties: Sequence[tuple[Array, Array]]) -> Iterator[Fit]:
        """Yield the fit on ``rows`` for each (mu, gamma), each starting from the one before."""
        y, centres = self.y[rows], self.space.design[rows]
        if is_constant(y):
            flat = Metamodel(self.space, centres, float(y.mean()), {})
            yield from (Fit(flat, mu, gamma, 0.0, 0.0) for mu, gamma in penalties)
            return
        grams = self.grams if len(rows) == len(self.y) else self.grams.on_rows(rows)
        theta = None
        for mu, gamma in penalties:
            form = StandardForm(Problem(grams, y, mu, gamma, self.radius))
            if self.backend is None:
                solution = descend(form, theta, self.tol, MAX_ITER)
            else:
                from rgs_cvx.optim.conic import conic_solution

                solution = conic_solution(form, self.tol, self.backend)
            theta = solution.theta
            model = Metamodel.of(self.space, centres, solution.intercept, theta)
            yield Fit(model, mu, gamma, solution.objective, solution.gap)

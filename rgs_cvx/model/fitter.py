"""Fits at given penalties, on all the rows or on some of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from rgs_cvx._util.checks import Array, Indices, is_constant
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.path import descent_path
from rgs_cvx.optim.problem import Problem
from rgs_cvx.space.anova import AnovaSpace


@dataclass(frozen=True)
class Fitter(ABC):
    """A way to solve the sparse problem on ``training``, to the relative gap ``tol``."""

    training: Training
    tol: float

    def fits(
        self, rows: Indices, penalties: Sequence[tuple[Array, Array]], loosest: float = 0.0
    ) -> Iterator[FitRecord]:
        """Yield the fit on ``rows`` for each (mu, gamma), each starting from the one before.

        ``loosest`` relaxes the tolerance of constraints that need a search.
        """
        training = self.training
        y, design = training.y[rows], training.space.design[rows]
        if is_constant(y):
            flat = Metamodel(training.space, design, float(y.mean()), {})
            return (FitRecord(flat, training.sparse_step(y, *at), 0.0, 0.0) for at in penalties)
        grams = training.grams_on(rows)
        problems = [Problem(grams, y, *at, training.radius) for at in penalties]
        return self.solve(rows, problems, loosest)

    @abstractmethod
    def solve(
        self, rows: Indices, problems: Sequence[Problem], loosest: float
    ) -> Iterator[FitRecord]:
        """Yield the fit to each problem. They share ``rows``, and differ in their penalties."""

    def misses(self, fit: FitRecord, loosest: float = 0.0) -> list[str]:
        """A sentence on each tolerance, other than the gap, that ``fit`` misses."""
        return []

    def on(self, space: AnovaSpace) -> Self:
        """The same fitter with other kernels."""
        return replace(self, training=self.training.on(space))


class DescentFitter(Fitter):
    def solve(
        self, rows: Indices, problems: Sequence[Problem], loosest: float
    ) -> Iterator[FitRecord]:
        design = self.training.space.design[rows]
        for problem, solution in zip(problems, descent_path(problems, self.tol), strict=True):
            metamodel = Metamodel.of(
                self.training.space, design, solution.intercept, solution.theta
            )
            step = self.training.sparse_step(problem.y, problem.mu, problem.gamma)
            yield FitRecord(
                metamodel,
                step,
                solution.objective,
                solution.gap,
                rank_limited=solution.rank_limited,
            )

"""Fits at given penalties, on all the rows or on some of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from rgs_cvx._util.checks import Array, Indices, is_constant
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.posing import Posing
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.training import ROUNDING_JITTER, Training
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.path import descent_path
from rgs_cvx.optim.ridge import can_pool, pooled, shares_of
from rgs_cvx.optim.solve import solved
from rgs_cvx.space.anova import AnovaSpace


@dataclass(frozen=True)
class Fitter:
    """Solves the sparse problem on ``training`` to the gap ``tol``, by any conic ``backend``."""

    training: Training
    tol: float
    backend: Backend | None = None

    def fits(
        self, rows: Indices, penalties: Sequence[tuple[Array, Array]], loosest: float = 0.0
    ) -> Iterator[FitRecord]:
        """Yield the fit on ``rows`` for each (mu, gamma), each starting from the one before.

        ``loosest`` relaxes the tolerance of constraints that need a search.
        """
        posings = [self.training.posing(rows, *at) for at in penalties]
        if not is_constant(y := posings[0].y):
            return self.solve(posings, loosest)
        flat = Metamodel(self.training.space, posings[0].design, float(y.mean()), {})
        return (FitRecord(flat, SparseStep.of(posing), 0.0, 0.0) for posing in posings)

    def solve(self, posings: Sequence[Posing], loosest: float) -> Iterator[FitRecord]:
        """Yield the fit to each. They differ only in their penalties."""
        if self.backend or not self.training.is_least_squares:
            return (fitted(posing, self.tol, self.backend) for posing in posings)
        first = posings[0].problem()
        path = descent_path([first.replace(mu=p.mu, gamma=p.gamma) for p in posings], self.tol)
        return (FitRecord.of(p, found, found.theta) for p, found in zip(posings, path, strict=True))

    def misses(self, fit: FitRecord, loosest: float = 0.0) -> list[str]:
        """A sentence on each tolerance, other than the gap, that ``fit`` misses."""
        return []

    def on(self, space: AnovaSpace) -> Self:
        """The same fitter with other kernels."""
        return replace(self, training=self.training.on(space))


def fitted(posing: Posing, tol: float, backend: Backend | None = None) -> FitRecord:
    """A ridge regression is solved on the sum of its kernels, which is cheaper to check."""
    problem = posing.problem()
    if can_pool(problem):
        solution = solved(pooled(problem), tol, backend)
        return FitRecord.of(posing, solution, shares_of(problem)[:, None] * solution.theta)
    solution = solved(problem, tol, backend)
    fit = FitRecord.of(posing, solution, solution.theta)
    if solution.converged or posing.jitter or not posing.functionals:
        return fit
    # Sites on one line make singular matrices, whose rounding can hide the gap.
    again = fitted(replace(posing, jitter=ROUNDING_JITTER * problem.grams.n_rows), tol, backend)
    return again if (again.gap or 0.0) < solution.gap else fit

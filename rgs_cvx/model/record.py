"""The record of a fit: all that plots, saved files and reports know of it beside its attributes."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.posing import Posing
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.ridge import apart
from rgs_cvx.optim.solution import Solution
from rgs_cvx.space.groups import Group


class SparseStep(NamedTuple):
    """The sparse problem behind a fit, less its space. The arrays follow ``groups``."""

    y: Array
    groups: tuple[Group, ...]
    mu: Array
    gamma: Array
    radius: Array

    @classmethod
    def of(cls, posing: Posing) -> "SparseStep":
        return cls(posing.y, posing.space.groups, posing.mu, posing.gamma, posing.radius)

    @classmethod
    def skipped(cls, y: Array) -> "SparseStep":
        return cls(y, (), np.empty(0), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class FitRecord:
    """A metamodel, the sparse problem that chose its groups, and how well it was solved.

    After a ridge refit, ``objective`` and ``gap`` are those of the refit. ``gap`` is None under
    a user's loss or constraints, where only the conic solver's ``status`` is known, and there is
    no ``solution`` to what was ``posed``.
    """

    metamodel: Metamodel
    sparse_step: SparseStep
    objective: float
    gap: float | None
    violations: Array = field(default_factory=lambda: np.empty(0))  # one per constraint
    violation_bounds: Array = field(default_factory=lambda: np.empty(0))  # none if only for tuning
    prices: tuple[Array, ...] = ()  # likewise
    price_points: tuple[Array, ...] = ()  # on the unit scale
    costs: Array = field(default_factory=lambda: np.empty(0))
    status: str | None = None
    infeasibility: float = 0.0  # in sd(y), at the points where constraints were imposed
    rank_limited: tuple[GroupKey, ...] = ()  # as in `Solution`, for the sparse problem
    jitter: float = 0.0  # of the sparse problem's matrices, as in `Training`
    posed: Posing | Problem | None = None
    solution: Solution | None = None

    @classmethod
    def of(cls, posing: Posing, solution: Solution, theta: Array) -> "FitRecord":
        """``theta`` has a row for each group, even if the ``solution`` pooled them."""
        return cls(
            posing.metamodel(solution.intercept, theta),
            SparseStep.of(posing),
            solution.objective,
            solution.gap,
            rank_limited=solution.rank_limited,
            posed=posing.bare(),
            solution=solution,
        )

    def with_status(self) -> "FitRecord":
        """With the status that a conic solver would give it."""
        is_converged = self.solution is not None and self.solution.converged
        return replace(self, status="optimal" if is_converged else "optimal_inaccurate")

    def of_first(self, count: int) -> "FitRecord":
        """With what is known of only so many constraints."""
        names = "violations", "violation_bounds", "prices", "price_points", "costs"
        return replace(self, **{name: getattr(self, name)[:count] for name in names})

    def problem(self) -> Problem | None:
        return self.posed.problem() if isinstance(self.posed, Posing) else self.posed

    def unpooled(self, tol: float) -> "FitRecord":
        """The fit, judged group by group if it was solved on the sum of their kernels."""
        posed, solution = self.posed, self.solution
        if not (solution and isinstance(posed, Posing) and np.any(posed.ridge)):
            return self
        solution = apart(posed.problem(), solution, tol)
        return replace(self, objective=solution.objective, gap=solution.gap, solution=solution)

    @property
    def support(self) -> tuple[Group, ...]:
        return tuple(self.metamodel.theta)

"""The record of a fit: all that plots, saved files and reports know of it beside its attributes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.groups import Group


class SparseStep(NamedTuple):
    """The sparse problem behind a fit, less its space. The arrays follow ``groups``."""

    y: Array
    groups: tuple[Group, ...]
    mu: Array
    gamma: Array
    radius: Array


@dataclass(frozen=True)
class FitRecord:
    """A metamodel, the sparse problem that chose its groups, and how well it was solved.

    After a ridge refit, ``objective`` and ``gap`` are those of the refit. ``gap`` is None under
    a user's loss or constraints, where only the conic solver's ``status`` is known.
    """

    metamodel: Metamodel
    sparse_step: SparseStep
    objective: float
    gap: float | None
    violations: Array = field(default_factory=lambda: np.empty(0))  # one per constraint
    violation_bounds: Array = field(default_factory=lambda: np.empty(0))  # none if only for tuning
    status: str | None = None
    infeasibility: float = 0.0  # in sd(y), at the points where constraints were imposed
    rank_limited: tuple[GroupKey, ...] = ()  # as in `Solution`, for the sparse problem
    jitter: float = 0.0  # of the sparse problem's matrices, as in `Training`

    @property
    def support(self) -> tuple[Group, ...]:
        return tuple(self.metamodel.theta)

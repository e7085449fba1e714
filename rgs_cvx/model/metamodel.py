"""The fitted function: an intercept and a few components."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group

# 8 MB for each input's kernel matrix, however many points are asked for.
ENTRIES_PER_CHUNK = 1_000_000


@dataclass(frozen=True)
class Metamodel:
    """f = intercept + sum over v and j of theta[v][j] k_v(., centres[j]), on the unit scale."""

    space: AnovaSpace
    centres: Array
    intercept: float
    theta: Mapping[Group, Array]

    @classmethod
    def of(cls, space: AnovaSpace, centres: Array, intercept: float, theta: Array) -> "Metamodel":
        """From an array with one row per group of the space."""
        rows = {space.groups[v]: theta[v].copy() for v in np.flatnonzero(theta.any(axis=1))}
        return cls(space, centres, intercept, rows)

    def dense_theta(self) -> Array:
        """The inverse of `of`."""
        zero = np.zeros(len(self.centres))
        return np.array([self.theta.get(group, zero) for group in self.space.groups])

    def components(self, points: Array) -> dict[Group, Array]:
        """The value of each selected component at each point."""
        values: dict[Group, Array] = {group: np.empty(len(points)) for group in self.theta}
        size = max(1, ENTRIES_PER_CHUNK // len(self.centres))
        for start in range(0, len(points), size):
            chunk = slice(start, start + size)
            for group, gram in self.space.grams(points[chunk], self.centres, self.theta):
                values[group][chunk] = gram @ self.theta[group]
        return values

    def __call__(self, points: Array) -> Array:
        return self.intercept + sum(self.components(points).values(), np.zeros(len(points)))

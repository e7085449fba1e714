"""The fitted function: an intercept and a few components."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import chunks, require_floats
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group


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

    def hilbert_norms(self) -> Array:
        """One for each group of the space."""
        grams = self.space.grams(self.centres, groups=self.theta)
        squares = {group: float(self.theta[group] @ K @ self.theta[group]) for group, K in grams}
        return np.sqrt([max(squares.get(group, 0.0), 0.0) for group in self.space.groups])

    def hilbert_norm(self, group: Group) -> float:
        alone = {group: self.theta[group]} if group in self.theta else {}
        return float(replace(self, theta=alone).hilbert_norms().max())

    def components(self, points: Array) -> dict[Group, Array]:
        """The value of each selected component at each point."""
        count = len(self.theta)
        job = f"{count} components at {len(points)} points"
        require_floats(count * len(points), job, "Give fewer points at a time")
        values: dict[Group, Array] = {group: np.empty(len(points)) for group in self.theta}
        for group, rows, part in self._parts(points):
            values[group][rows] = part
        return values

    def __call__(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for _, rows, part in self._parts(points):
            total[rows] += part
        return self.intercept + total

    def _parts(self, points: Array) -> Iterator[tuple[Group, slice, Array]]:
        for rows in chunks(len(points), len(self.centres)):
            for group, gram in self.space.grams(points[rows], self.centres, self.theta):
                yield group, rows, gram @ self.theta[group]

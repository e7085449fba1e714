"""The fitted function: an intercept and a few components."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import chunks, require_floats
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.centring import CentredKernel
from rgs_cvx.space.groups import Group
from rgs_cvx.space.products import group_product
from rgs_cvx.space.tabulated import Rows, direct_rows, fastest_rows

# From so many points on, tables of the kernels repay the time to make them.
ROWS_WORTH_TABLES = 2000
# About the width of a table. The matrices of all the inputs stay in the processor's cache if each
# takes only one part in CACHE_SHARE of a chunk.
FEATURES, CACHE_SHARE = 30, 8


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

    def __call__(self, points: Array, *, more_follow: bool = False) -> Array:
        """Tables also repay a few points, if many more follow."""
        total = np.zeros(len(points))
        for _, rows, part in self._parts(points, more_follow):
            total[rows] += part
        return self.intercept + total

    def _parts(
        self, points: Array, more_follow: bool = False
    ) -> Iterator[tuple[Group, slice, Array]]:
        is_many, width = more_follow or len(points) >= ROWS_WORTH_TABLES, len(self.centres)
        makers = self._tables if is_many else self._makers(lambda *on: partial(direct_rows, *on))
        for block in chunks(len(points), FEATURES):
            rows = {a: make(self.space.column(points[block], a)) for a, make in makers.items()}
            values = np.empty((len(self.theta), len(points[block])))
            for part in chunks(values.shape[1], CACHE_SHARE * width if is_many else width):
                factors = {a: of(part) for a, of in rows.items()}
                for own, (group, theta) in zip(values, self.theta.items(), strict=True):
                    own[part] = group_product(factors, group) @ theta
            yield from ((group, block, own) for group, own in zip(self.theta, values, strict=True))

    @cached_property
    def _tables(self) -> dict[int, Rows]:
        return self._makers(fastest_rows)

    def _makers(self, make: Callable[[CentredKernel, Array], Rows]) -> dict[int, Rows]:
        space, inputs = self.space, set().union(*self.theta)
        return {a: make(space.kernels[a], space.column(self.centres, a)) for a in inputs}

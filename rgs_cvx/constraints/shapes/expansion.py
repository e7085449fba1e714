"""A sum of components on many parallel lines at once.

Kernels are products, so the values on all the lines cost a single matrix product.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.space.groups import Group


@dataclass(frozen=True)
class Expansion:
    """``tables`` has, for each input, a row of its kernel with the centres at each of its nodes."""

    theta: Mapping[Group, Array]
    tables: Mapping[int, Array]

    def rows(self, lines: Indices, inputs: list[int]) -> dict[int, Array]:
        """The rows of these inputs' tables, at nodes that have a column for each."""
        return {a: self.tables[a][nodes] for a, nodes in zip(inputs, lines.T, strict=True)}

    def along(self, axis: int, rows: Mapping[int, Array], count: int) -> Array:
        """The values at each node of ``axis``, on lines where the other inputs have ``rows``."""
        table = self.tables[axis]
        moving = {tuple(a for a in g if a != axis): t for g, t in self.theta.items() if axis in g}
        level = {group: theta for group, theta in self.theta.items() if axis not in group}
        values = np.broadcast_to(_summed(moving, rows), (count, table.shape[1])) @ table.T
        return values + np.sum(_summed(level, rows), axis=-1, keepdims=True) if level else values


def _summed(terms: Mapping[Group, Array], rows: Mapping[int, Array]) -> Array | float:
    """The sum of each theta times the rows of its inputs, by Horner's rule."""
    by_first: dict[int, dict[Group, Array]] = defaultdict(dict)
    for group, theta in terms.items():
        if group:
            by_first[group[0]][group[1:]] = theta
    total = terms.get((), 0.0)
    for a, rest in by_first.items():
        product = rows[a] * _summed(rest, rows)
        product += total
        total = product
    return total

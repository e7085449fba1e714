"""The values of each input at which shapes are searched and imposed."""

from functools import cache
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.coordinates import Coordinate
from rgs_cvx.space.laws import Categorical
from rgs_cvx.space.quadrature import NO_KINKS

# Between nodes h apart, a function moves from its chord by about h^2 times its bend. This many
# cells, over the root of the tolerance, leave that well below the tolerance.
CELLS_PER_ROOT, CELL_RANGE = 5.0, (32, 4096)
# A shorter length scale than this gets more cells.
SHORT_SCALE = 0.2


def finite_range(space: AnovaSpace, a: int) -> Array | None:
    """All the values of a categorical input, or the rows of a block. Other inputs fill a range."""
    law = space.law(a)
    if law is None or isinstance(law, Categorical):
        return space.kernels[a].measure.rule(NO_KINKS)[0]
    return None


def even_nodes(coordinate: Coordinate, cells: int) -> Array:
    """From one end of the law's range to the other, evenly spaced in the coordinate."""
    first, last = coordinate.domain
    inner = np.clip(coordinate.inverse(np.linspace(*coordinate.ends, cells + 1)[1:-1]), first, last)
    return np.concatenate([[first], np.maximum.accumulate(inner), [last]])


class Nodes(NamedTuple):
    """``levels`` has the fewest even cells of which each is an end; 0 if it is a known point."""

    values: Array
    levels: Indices
    places: Array  # in the coordinate; whole numbers in a finite range


class Lattice:
    """Even nodes, as fine as ``tol`` needs, and those of the runs, where kernels have kinks.

    ``anchors`` are further points at which a violation is likely.
    """

    def __init__(self, space: AnovaSpace, design: Array, anchors: Array, tol: float) -> None:
        self.space, self._design, self.tol = space, design, tol
        self._model: Metamodel | None = None
        self._tables: dict[int, Array] = {}
        self.anchors = anchors[np.all([self._holds(anchors, a) for a in space.input_order], axis=0)]
        self._known, self.nodes = np.vstack([design, self.anchors]), cache(self._nodes)

    def refined(self, points: Array) -> "Lattice":
        """With twice the cells, and with these anchors too."""
        return Lattice(self.space, self._design, np.vstack([self.anchors, points]), self.tol / 4)

    def _holds(self, points: Array, a: int) -> np.ndarray:
        """Which points are within the range of an input."""
        column, values = self.space.column(points, a), finite_range(self.space, a)
        if values is None:
            return column == np.clip(column, *self.space.kernels[a].coordinate.domain)
        is_same = column[:, None] == values
        return (is_same.all(axis=2) if values.ndim > 1 else is_same).any(axis=1)

    def _nodes(self, a: int) -> Nodes:
        if (values := finite_range(self.space, a)) is not None:
            return Nodes(
                values, np.zeros(len(values), np.intp), np.arange(len(values), dtype=float)
            )
        centred, known = self.space.kernels[a], self.space.column(self._known, a)
        coordinate, scale = centred.coordinate, getattr(centred.kernel, "length_scale", 1.0)
        shortness = max(SHORT_SCALE * np.ptp(coordinate.ends) / scale, 1.0)
        wanted = np.clip(CELLS_PER_ROOT * shortness / np.sqrt(self.tol), *CELL_RANGE)
        cells = 2 ** int(np.ceil(np.log2(wanted)))
        every = np.append(np.clip(known, *coordinate.domain), even_nodes(coordinate, cells))
        levels = np.append(
            np.zeros(len(known), np.intp), cells // np.gcd(np.arange(cells + 1), cells)
        )
        values, first = np.unique(every, return_index=True)
        return Nodes(values, levels[first], coordinate(values))

    def table(self, model: Metamodel, a: int) -> Array:
        """The kernel of one input between its nodes and the centres. Every rule needs the same."""
        if model is not self._model:
            self._model, self._tables = model, {}
        if a not in self._tables:
            centres = self.space.column(model.centres, a)
            self._tables[a] = self.space.kernels[a](self.nodes(a).values, centres)
        return self._tables[a]

    def nearest(self, points: Array, a: int) -> Indices:
        """For each point, the node of one input that it lies at, or else the next."""
        values, column = self.nodes(a).values, self.space.column(points, a)
        if values.ndim > 1:
            return np.abs(column[:, None] - values).sum(axis=2).argmin(axis=1)
        return np.minimum(np.searchsorted(values, column), len(values) - 1)

    def points(self, nodes: Indices, inputs: list[int]) -> Array:
        """Other inputs stay at their first known value, so that the points are valid."""
        points = np.tile(self._known[0], (len(nodes), 1))
        for a, column in zip(inputs, nodes.T, strict=True):
            points[:, self.space.members[a]] = self.nodes(a).values[column].reshape(len(nodes), -1)
        return points

"""What monotonicity, convexity and bounds mean for the values of f along a line.

Each rule takes values of shape (lines, nodes) at positions x, and scores every node by the
violation there, in the units of y.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import isotonic_regression

from rgs_cvx._util.checks import Array

# The nodes and weights of an inequality ``weights @ f(nodes) <= limit``.
Stencil = tuple[list[int], Array]


class LineRule(Protocol):
    @property
    def limit(self) -> float: ...

    def scores(self, values: Array, x: Array) -> Array: ...

    def stencil(self, values: Array, x: Array, node: int) -> Stencil:
        """The inequality that is violated by the score of ``node``, on one line."""


@dataclass(frozen=True)
class Monotone:
    """sign * f does not decrease."""

    sign: float
    limit: float = 0.0

    def scores(self, values: Array, x: Array) -> Array:
        return np.maximum.accumulate(self.sign * values, axis=1) - self.sign * values

    def stencil(self, values: Array, x: Array, node: int) -> Stencil:
        peak = int(np.argmax(self.sign * values[:node]))
        return [peak, node], self.sign * np.array([1.0, -1.0])


@dataclass(frozen=True)
class Curved:
    """sign * f is convex."""

    sign: float
    limit: float = 0.0

    def scores(self, values: Array, x: Array) -> Array:
        """The height above the greatest convex minorant, whose slopes are an isotonic fit."""
        steps = np.diff(x)
        slopes = np.diff(self.sign * values, axis=1) / steps
        scores = np.zeros_like(values)
        for line in np.flatnonzero((np.diff(slopes, axis=1) < 0).any(axis=1)):
            minorant = isotonic_regression(slopes[line], weights=steps).x
            scores[line, 1:-1] = np.cumsum((slopes[line] - minorant) * steps)[:-1]
        return scores

    def stencil(self, values: Array, x: Array, node: int) -> Stencil:
        steps = np.diff(x)
        corners = isotonic_regression(np.diff(self.sign * values) / steps, weights=steps).blocks
        left, right = int(corners[corners < node].max()), int(corners[corners > node].min())
        share = (x[node] - x[left]) / (x[right] - x[left])
        return [left, node, right], self.sign * np.array([share - 1, 1.0, -share])


@dataclass(frozen=True)
class Ceiling:
    """sign * f is at most ``limit``."""

    sign: float
    limit: float

    def scores(self, values: Array, x: Array) -> Array:
        return self.sign * values - self.limit

    def stencil(self, values: Array, x: Array, node: int) -> Stencil:
        return [node], np.array([self.sign])

"""What monotonicity, convexity and bounds mean for the values of f along a line.

Each rule takes values of shape (lines, nodes) at positions x, and scores every node by the
violation there, in the units of y. The highest score on a line is a convex function of its values.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import isotonic_regression

from rgs_cvx._util.checks import Array

# The nodes and weights of an inequality ``weights @ f(nodes) <= limit``.
Stencil = tuple[list[int], Array]
# Slopes up to this multiple of the range of the values leave ten digits of them.
MAX_LIFT = 1e5
# A node with less than this share of a peak's score lies on the convex minorant.
TOUCHING = 1e-3


class LineRule(Protocol):
    @property
    def sign(self) -> float: ...

    @property
    def limit(self) -> float: ...

    @property
    def points(self) -> int:
        """How many values an inequality compares."""

    def scores(self, values: Array, x: Array) -> Array: ...

    def stencil(self, scores: Array, x: Array, node: int) -> Stencil:
        """The inequality that is violated by the score of ``node``, given those of its line."""


@dataclass(frozen=True)
class Monotone:
    """sign * f does not decrease."""

    sign: float
    limit: float = 0.0
    points: int = 2

    def scores(self, values: Array, x: Array) -> Array:
        return np.maximum.accumulate(self.sign * values, axis=1) - self.sign * values

    def stencil(self, scores: Array, x: Array, node: int) -> Stencil:
        peak = int(np.flatnonzero(scores[:node] == 0)[-1])
        return [peak, node], self.sign * np.array([1.0, -1.0])


@dataclass(frozen=True)
class Curved:
    """sign * f is convex."""

    sign: float
    limit: float = 0.0
    points: int = 3

    def scores(self, values: Array, x: Array) -> Array:
        """The height above the greatest convex minorant, whose slopes are an isotonic fit."""
        steps = np.diff(x)
        slopes = np.diff(self.sign * values, axis=1) / steps
        scores = np.zeros_like(values)
        bent = np.flatnonzero((np.diff(slopes, axis=1) < 0).any(axis=1))
        if not bent.size:
            return scores
        # One call fits many lines, if the slopes of each are lifted above those of the last.
        lift = float(np.ptp(slopes[bent]))
        count = max(int(MAX_LIFT * np.ptp(values[bent]) / lift), 1)
        for start in range(0, len(bent), count):
            lines = bent[start : start + count]
            lifts = lift * np.arange(len(lines))[:, None]
            fit = isotonic_regression(
                (slopes[lines] + lifts).ravel(), weights=np.tile(steps, len(lines))
            )
            minorant = np.maximum.accumulate(fit.x.reshape(len(lines), -1) - lifts, axis=1)
            scores[lines, 1:] = np.cumsum((slopes[lines] - minorant) * steps, axis=1)
        # Measured from the lowest point, this bounds the violation even if the fit is inexact.
        return scores - scores.min(axis=1, keepdims=True)

    def stencil(self, scores: Array, x: Array, node: int) -> Stencil:
        touches = np.flatnonzero(scores <= TOUCHING * scores[node])
        left = int(touches[touches < node].max(initial=0))
        right = int(touches[touches > node].min(initial=len(x) - 1))
        share = (x[node] - x[left]) / (x[right] - x[left])
        return [left, node, right], self.sign * np.array([share - 1, 1.0, -share])


@dataclass(frozen=True)
class Ceiling:
    """sign * f is at most ``limit``."""

    sign: float
    limit: float
    points: int = 1

    def scores(self, values: Array, x: Array) -> Array:
        return self.sign * values - self.limit

    def stencil(self, scores: Array, x: Array, node: int) -> Stencil:
        return [node], np.array([self.sign])

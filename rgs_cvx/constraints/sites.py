"""Linear functionals of f: weighted sums of its values at a few points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from rgs_cvx._util.checks import EPS, Array


@dataclass(frozen=True, eq=False)
class Functional:
    """``weights @ f(points)``, on the unit scale, and its limit in the units of y."""

    points: Array
    weights: Array
    limit: float = 0.0
    equal: bool = False

    @classmethod
    def value_at(cls, point: Array, limit: float = np.inf, *, equal: bool = False) -> "Functional":
        return cls(point[None], np.ones(1), limit, equal)

    @property
    def on_constant(self) -> float:
        """Its value on f = 1. A difference gives exactly 0."""
        # The weights are of order 1, so what lies beyond 12 decimals is rounding.
        return float(np.round(self.weights.sum(), 12))


class Sites:
    """The design points followed by some functionals, and the kernel centres that they need."""

    def __init__(self, design: Array, functionals: Sequence[Functional]) -> None:
        n = len(design)
        extra, position = np.unique(
            np.vstack([design[:0], *(f.points for f in functionals)]), axis=0, return_inverse=True
        )
        self.centres = np.vstack([design, extra])
        weights = np.concatenate([np.ones(n), *(f.weights for f in functionals)])
        sizes = [1] * n + [len(f.weights) for f in functionals]
        rows = np.repeat(np.arange(len(sizes)), sizes)
        columns = np.concatenate([np.arange(n), n + position.ravel()])
        self._weights = scipy.sparse.csr_array(
            (weights, (rows, columns)), shape=(len(sizes), len(self.centres))
        )

    def transform(self, matrix: Array) -> Array:
        """A Gram matrix of the centres, as one of the sites."""
        half = self._weights @ matrix
        # A difference along an input that a group lacks is zero; keep a few roundings out of it.
        blind = np.abs(half).max(axis=1) <= 16 * EPS * np.abs(matrix).max()
        half[blind] = 0
        result = self._weights @ half.T
        result[blind] = 0
        return (result + result.T) / 2

    def on_centres(self, theta: Array) -> Array:
        """Coefficients of the sites, one row per group, as coefficients of the centres."""
        return (self._weights.T @ theta.T).T

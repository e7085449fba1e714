"""Linear functionals of f: weighted sums of its values at a few points on one line."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from rgs_cvx._util.checks import Array
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.space.products import definite, group_product


@dataclass(frozen=True, eq=False)
class Functional:
    """``weights @ f(points)``, on the unit scale, and its limit in the units of y.

    It is a value, or else a difference along the input ``axis``, whose weights sum to 0.
    """

    points: Array
    weights: Array
    limit: float = 0.0
    equal: bool = False
    axis: int | None = None

    @classmethod
    def value_at(cls, point: Array, limit: float = np.inf, *, equal: bool = False) -> "Functional":
        return cls(point[None], np.ones(1), limit, equal)


class Sites:
    """The runs, followed by some functionals.

    ``centres`` are the points that they need, and ``constant`` their values on f = 1. ``jitter`` is
    the share of `Products.made_definite`.
    """

    def __init__(
        self, space: AnovaSpace, design: Array, functionals: Sequence[Functional], jitter: float
    ) -> None:
        self.functionals, self._jitter = functionals, jitter
        self._space, n = space, len(design)
        extra, position = np.unique(
            np.vstack([design[:0], *(f.points for f in functionals)]), axis=0, return_inverse=True
        )
        self.centres = np.vstack([design, extra])
        sizes = np.array([1] * n + [len(f.weights) for f in functionals])
        self._starts = np.append(0, np.cumsum(sizes))
        self._columns = np.concatenate([np.arange(n), n + position.ravel()])
        self._weights = np.concatenate([np.ones(n), *(f.weights for f in functionals)])
        self._axes = np.array([-1] * n + [-1 if f.axis is None else f.axis for f in functionals])
        self._sizes = np.where(self._axes < 0, self._weights[self._starts[:-1]], 1.0)
        self.constant = self._sizes * (self._axes < 0)
        self._factors: dict[int, Array] = {}

    def seen_by(self, group: Group) -> np.ndarray:
        """All the sites but the differences along inputs that the group lacks, which are 0."""
        return (self._axes[:, None] == (-1, *group)).any(axis=1)

    def gram(self, v: int) -> Array:
        """The matrix of the group in position ``v``."""
        group = self._space.groups[v]
        sizes = self._sizes * self.seen_by(group)
        product = group_product({a: self._factor(a) for a in group}, group)
        return product if (sizes == 1).all() else sizes[:, None] * product * sizes

    def omega(self, group: Group) -> Array:
        """The matrix for which the variance of a component is theta' Omega theta."""
        ((_, omega),) = self._space.omegas(self.centres, [group])
        basis = self.on_centres(np.diag(self.seen_by(group) * 1.0))
        return basis @ omega @ basis.T

    def _factor(self, a: int) -> Array:
        """Each site acts on one input at a time, so its matrices are products too."""
        if a not in self._factors:
            column = self._space.column(self.centres, a)
            values, places = np.unique(column, axis=0, return_inverse=True)
            along, firsts = np.repeat(self._axes == a, np.diff(self._starts)), self._starts[:-1]
            weights = self._weights * along
            weights[firsts[self._axes != a]] = 1
            entries = weights, places.ravel()[self._columns], self._starts
            acting = scipy.sparse.csr_array(entries, shape=(len(firsts), len(values)))
            factor = acting @ (acting @ self._space.kernels[a](values, values)).T
            n_runs = len(firsts) - len(self.functionals)
            self._factors[a] = definite((factor + factor.T) / 2, self._jitter, n_runs)
        return self._factors[a]

    def on_centres(self, theta: Array) -> Array:
        """Coefficients of the sites, one row per group, as coefficients of the centres."""
        shape = len(self._axes), len(self.centres)
        weights = scipy.sparse.csr_array((self._weights, self._columns, self._starts), shape=shape)
        return (weights.T @ theta.T).T

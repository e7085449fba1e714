"""Each input's Gram matrix as a cheap, differentiable function of its kernel's parameters.

A kernel that is being learned is evaluated on a few Chebyshev nodes and interpolated to the rows.
This only guides the search: the fit that follows uses the exact kernels.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from rgs_cvx._util.checks import Array
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.centring import NO_KINKS
from rgs_cvx.space.kernels import blend, blend_slopes

# More nodes follow shorter length scales, and make each trial slower.
N_NODES = 32
NODES = (1 - np.cos(np.pi * (np.arange(N_NODES) + 0.5) / N_NODES)) / 2
DISTANCES = np.abs(NODES[:, None] - NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, N_NODES - 1))


def _interpolator(x: Array) -> Array:
    angles = np.arccos(np.clip(2 * x - 1, -1, 1))
    return np.cos(np.outer(angles, np.arange(N_NODES))) @ _TO_COEFFICIENTS


class TrialKernels:
    """The centred matrices of ``inputs``, each scaled to a mean diagonal of 1 under its law.

    ``order`` lists the inputs as the matrices come: the ``learned`` ones, then the fixed ones.
    """

    def __init__(self, space: AnovaSpace, inputs: Sequence[int]) -> None:
        self.learned = [a for a in inputs if a in space.open_kernels]
        fixed = [a for a in inputs if a not in space.open_kernels]
        self.order = [*self.learned, *fixed]
        n, count = len(space.design), len(self.learned)
        self._to_rows, self._weights = np.empty((count, n, N_NODES)), np.empty((count, N_NODES))
        for k, a in enumerate(self.learned):
            self._to_rows[k] = _interpolator(space.column(space.design, a))
            nodes, weights = space.kernels[a].measure.rule(NO_KINKS)
            self._weights[k] = weights @ _interpolator(nodes)
        self._from_rows = self._to_rows.transpose(0, 2, 1).copy()
        self._matrices = np.empty((len(inputs), n, n))
        for k, a in enumerate(fixed, count):
            x, kernel = space.column(space.design, a), space.kernels[a]
            self._matrices[k] = kernel(x, x) / kernel.mean_diagonal

    def at(self, shape: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The matrices at ``shape``: a row of log length scales and one of log roughnesses.

        They are overwritten by the next call. The function that comes with them turns
        derivatives in the matrices into derivatives in ``shape``.
        """
        w, count = self._weights, len(self.learned)
        scale, roughness = np.exp(shape)[:, :, None, None]
        distance = DISTANCES / scale
        k = blend(distance, roughness)
        m = np.vecdot(k, w[:, None])
        share = m / np.vecdot(m, w)[:, None]
        k -= m[:, :, None] * share[:, None]
        size = np.vecdot(np.einsum("aii->ai", k), w)[:, None, None]
        k /= size
        np.matmul(self._to_rows @ k, self._from_rows, out=self._matrices[:count])

        def pull_back(slopes: Array) -> Array:
            G = self._from_rows @ slopes[:count] @ self._to_rows
            np.einsum("aii->ai", G)[...] -= _inner(G, k)[:, None] * w
            # Centring is P k P', where P minimises the result, so P has no first-order effect.
            P = np.eye(N_NODES) - share[:, :, None] * w[:, None]
            G = P.transpose(0, 2, 1) @ G @ P / size
            by_scale, by_roughness = blend_slopes(distance, roughness)
            return np.array([_inner(G, by_scale), _inner(G, by_roughness) * roughness.ravel()])

        return self._matrices, pull_back


def _inner(left: Array, right: Array) -> Array:
    return np.einsum("aij,aij->a", left, right)

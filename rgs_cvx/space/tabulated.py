"""A centred kernel between many points and fixed centres, by matrix products.

The Gaussian part is a Chebyshev series in the point. With s = (t - z) / length_scale, the Matern
part is the larger of (1 + 2 s) exp(-2 s) and its mirror image, and each of those has rank 2. The
centring and the line have rank 1. All this is exact to rounding, which is checked.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct
from scipy.linalg import blas

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.space.centring import PROBES, CentredKernel
from rgs_cvx.space.kernels import WITHOUT_SCALE, Kernel, gaussian
from rgs_cvx.space.quadrature import NO_KINKS, Atoms, PiecewisePolynomial

# From the values of an input, the function that gives any slice of the rows of their matrix.
Rows = Callable[[Array], Callable[[slice], Array]]

# A shorter length scale needs more terms than a direct evaluation costs.
SHORTEST_SCALE = 0.03
# The mean of the kernel has a kink at each atom. A table of more pieces costs more than it saves.
MOST_ATOMS = 2000
# The kernel is at most 1, and the table of its mean is resolved to a tenth of this.
MOST_ERROR = 2e-13
# The series holds for coordinates from 0 to 1 and this far beyond, where new runs often fall.
MARGIN = 0.125
REACH = np.array([-MARGIN, 1 + MARGIN])


def direct_rows(centred: CentredKernel, centres: Array, x: Array) -> Callable[[slice], Array]:
    return lambda part: centred(x[part], centres)


def fastest_rows(centred: CentredKernel, centres: Array) -> Rows:
    kernel = centred.kernel
    # A nearly flat kernel is small once it is centred, and a table would lose its digits.
    if (
        type(kernel) is Kernel
        and kernel.name not in WITHOUT_SCALE
        and kernel.length_scale >= SHORTEST_SCALE
        and not centred.is_nearly_flat
    ):
        with np.errstate(all="ignore"):
            table, t = _Table(centred, kernel, centres), np.interp(PROBES, [0, 1], REACH)
            exact = centred.at_coordinates(t, centres)
            error = np.abs(table.matrix(table.features(t)) - exact).max()
        if error <= MOST_ERROR:
            return table.rows
    return partial(direct_rows, centred, centres)


class _Table:
    def __init__(self, centred: CentredKernel, kernel: Kernel, centres: Array) -> None:
        self.centred, self.centres, self.scale = centred, centres, kernel.length_scale
        z, rest = centred.coordinate(centres), 1 - kernel.line
        rough = rest * (1.0 if kernel.name == "matern" else kernel.roughness)
        count = int(24 + 10 / self.scale)
        nodes = np.interp(np.cos(np.pi * (np.arange(count) + 0.5) / count), [-1, 1], REACH)
        series = dct((rest - rough) * gaussian((nodes[:, None] - z) / self.scale), axis=0) / count
        series[0] /= 2
        self.degree = int(np.flatnonzero(np.abs(series).max(axis=1) > 2 * EPS).max(initial=0))
        line = kernel.line * centred.mean_diagonal * centred.coordinate.scores(z)
        centring = -rest * centred.mean_shares(centres)
        self.smooth = np.vstack([series[: self.degree + 1], centring, line])
        u = 2 * (z - 0.5) / self.scale
        self.sides = [rough * np.exp(v) * [1 - v, 1 + 0 * v] for v in (u, -u)]
        self.mean: Callable[[Array], Array] = partial(_mean, centred)
        kinks = centred.measure.nodes if isinstance(centred.measure, Atoms) else NO_KINKS
        if len(kinks) <= MOST_ATOMS:
            self.mean = PiecewisePolynomial.resolving(self.mean, np.append(REACH, [0, 1]), kinks)

    def features(self, t: Array) -> Array:
        u, scores = 2 * (t - 0.5) / self.scale, self.centred.coordinate.scores(t)
        falling, rising = np.exp(-u), np.exp(u)
        series = chebyshev.chebvander((t - 0.5) / (0.5 + MARGIN), self.degree).T
        rows = [falling, u * falling, rising, -u * rising, series, self.mean(t), scores]
        return np.vstack(rows)

    def matrix(self, features: Array) -> Array:
        found = features[:2].T @ self.sides[0]
        np.maximum(found, features[2:4].T @ self.sides[1], out=found)
        return blas.dgemm(1, self.smooth.T, features[4:], 1, found.T, overwrite_c=True).T

    def rows(self, x: Array) -> Callable[[slice], Array]:
        t = self.centred.coordinate(x)
        features, beyond = self.features(t.clip(*REACH)), t != t.clip(*REACH)
        direct, places = self.centred.at_coordinates(t[beyond], self.centres), beyond.cumsum() - 1

        def matrix(part: slice) -> Array:
            found = self.matrix(features[:, part])
            if len(direct):
                found[beyond[part]] = direct[places[part][beyond[part]]]
            return found

        return matrix


def _mean(centred: CentredKernel, t: Array) -> Array:
    return centred.measure.embedding(centred.kernel, t.ravel()).reshape(t.shape)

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
    if type(kernel) is not Kernel or kernel.name in WITHOUT_SCALE or centred.vanishes:
        return partial(direct_rows, centred, centres)
    mean, t = _tabulated_mean(centred), np.interp(PROBES, [0, 1], REACH)
    series = None
    # A nearly flat kernel is small once it is centred, and a series would lose its digits.
    if kernel.length_scale >= SHORTEST_SCALE and not centred.is_nearly_flat:
        series = _Series(centred, kernel, centres)
        found = series.matrix(series.features(t, mean(t)))
        is_exact = np.abs(found - centred.at_coordinates(t, centres)).max() <= MOST_ERROR
        series = series if is_exact else None
    return partial(_rows, centred, centres, mean, series)


def _tabulated_mean(centred: CentredKernel) -> Callable[[Array], Array]:
    """`CentredKernel.mean_rest` within REACH. Its quadrature costs more than the kernel."""
    kinks = centred.measure.nodes if isinstance(centred.measure, Atoms) else NO_KINKS
    if len(kinks) > MOST_ATOMS:
        return centred.mean_rest
    sign, t = -1 if centred.is_nearly_flat else 1, np.interp(PROBES, [0, 1], REACH)
    edges, t = np.append(REACH, [0, 1]), np.append(t, centred.coordinate.rule[0][::7])
    table = PiecewisePolynomial.resolving(lambda t: sign * centred.mean_rest(t), edges, kinks)
    is_exact = np.abs(sign * table(t) - centred.mean_rest(t)).max() <= MOST_ERROR
    return partial(_signed, sign, table) if is_exact else centred.mean_rest


def _signed(sign: int, table: PiecewisePolynomial, t: Array) -> Array:
    return sign * table(t)


def _rows(
    centred: CentredKernel,
    centres: Array,
    mean: Callable[[Array], Array],
    series: _Series | None,
    x: Array,
) -> Callable[[slice], Array]:
    t, coordinates = centred.coordinate(x), centred.coordinate(centres)
    near = t.clip(*REACH)
    means, beyond = mean(near), t != near
    direct, places = centred.at_coordinates(t[beyond], centres), beyond.cumsum() - 1
    features = series.features(near, means) if series else np.empty((0, len(t)))

    def matrix(part: slice) -> Array:
        if series:
            found = series.matrix(features[:, part])
        else:
            found = centred.given_means(near[part], means[part], coordinates)
        if len(direct):
            found[beyond[part]] = direct[places[part][beyond[part]]]
        return found

    return matrix


class _Series:
    def __init__(self, centred: CentredKernel, kernel: Kernel, centres: Array) -> None:
        self.scores, self.scale = centred.coordinate.scores, kernel.length_scale
        z, rest = centred.coordinate(centres), 1 - kernel.line
        rough = rest * (1.0 if kernel.name == "matern" else kernel.roughness)
        count = int(24 + 10 / self.scale)
        nodes = np.interp(np.cos(np.pi * (np.arange(count) + 0.5) / count), [-1, 1], REACH)
        series = dct((rest - rough) * gaussian((nodes[:, None] - z) / self.scale), axis=0) / count
        series[0] /= 2
        self.degree = int(np.flatnonzero(np.abs(series).max(axis=1) > 2 * EPS).max(initial=0))
        line = kernel.line * centred.mean_diagonal * self.scores(z)
        centring = -rest * centred.mean_shares(centres)
        self.smooth = np.vstack([series[: self.degree + 1], centring, line])
        u = 2 * (z - 0.5) / self.scale
        self.sides = [rough * np.exp(v) * [1 - v, 1 + 0 * v] for v in (u, -u)]

    def features(self, t: Array, means: Array) -> Array:
        u = 2 * (t - 0.5) / self.scale
        falling, rising = np.exp(-u), np.exp(u)
        series = chebyshev.chebvander((t - 0.5) / (0.5 + MARGIN), self.degree).T
        return np.vstack([falling, u * falling, rising, -u * rising, series, means, self.scores(t)])

    def matrix(self, features: Array) -> Array:
        found = features[:2].T @ self.sides[0]
        np.maximum(found, features[2:4].T @ self.sides[1], out=found)
        return blas.dgemm(1, self.smooth.T, features[4:], 1, found.T, overwrite_c=True).T

"""The restricted marginal likelihood of y ~ N(f0, amplitude (K + noise I)).

The intercept is integrated out and the amplitude is at its best value.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from rgs_cvx._util.checks import Array


class Evidence(NamedTuple):
    """``loss`` is minus the log likelihood, up to a constant. ``weights`` is precision @ y."""

    loss: float
    amplitude: float
    precision: Array
    weights: Array

    def left_out(self) -> Array:
        """The residual of each row when it is predicted from the others."""
        return self.weights / self.precision.diagonal()

    def slopes(self) -> Array:
        """The derivative of the loss in K."""
        return (self.precision - np.outer(self.weights, self.weights / self.amplitude)) / 2


def factorised(K: Array, noise: float | Array) -> Array:
    """The lower Cholesky factor of K + diag(noise); the noise grows if rounding demands it."""
    while True:
        shifted = K.copy()
        shifted.flat[:: len(K) + 1] += noise
        factor, failed = lapack.dpotrf(shifted.T, lower=1, overwrite_a=1)
        if not failed or not np.max(noise) < np.inf:
            return factor
        noise = noise * 10  # few retries, and within a decade of the least noise that works


def loss_and_amplitude(factor: Array, y: Array) -> tuple[float, float]:
    """The loss and the best amplitude, from the Cholesky factor."""
    ones, white = (blas.dtrsv(factor, x, lower=1) for x in (np.ones(len(y)), y))
    mass = float(ones @ ones)
    white -= ones * (ones @ white) / mass
    amplitude = float(white @ white) / (len(y) - 1)
    half_log_det = np.log(factor.diagonal()).sum() + np.log(mass) / 2
    return float(half_log_det + (len(y) - 1) * np.log(amplitude) / 2), amplitude


def evidence(K: Array, noise: float | Array, y: Array) -> Evidence:
    factor = factorised(K, noise)
    loss, amplitude = loss_and_amplitude(factor, y)
    lower = lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
    precision = lower + lower.T
    precision.flat[:: len(y) + 1] /= 2
    sums = precision.sum(axis=1)
    precision -= np.outer(sums, sums / sums.sum())
    return Evidence(loss, amplitude, precision, precision @ y)

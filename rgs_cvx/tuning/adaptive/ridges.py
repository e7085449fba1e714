"""Ridges: rough functions of one linear combination of the inputs' coordinates.

Thresholds, minima and resonances often lie along one. A kernel that follows the axes needs many
runs to trace it, and a kernel on that combination needs few.
"""

import numpy as np

from rgs_cvx._util.checks import Array


def ridge_factor(ridges: Array, left: Array, right: Array) -> Array:
    """1 + the sum of the ridges' kernels, between two sets of rows of coordinates."""
    factor = np.ones((len(left), len(right)))
    for ridge in ridges:
        distance = np.abs(np.subtract.outer(left @ ridge[1:], right @ ridge[1:]))
        factor += (1 + distance) * np.exp(ridge[0] - distance)
    return factor


def ridge_slopes(ridges: Array, rows: Array, by_factor: Array) -> Array:
    """The derivatives in ``ridges``, from those in their symmetric `ridge_factor` on ``rows``."""
    slopes = np.empty_like(ridges)
    for ridge, slope in zip(ridges, slopes, strict=True):
        apart = np.subtract.outer(*[rows @ ridge[1:]] * 2)
        weighted = by_factor * np.exp(ridge[0] - np.abs(apart))
        slope[0] = np.vdot(weighted, 1 + np.abs(apart))
        slope[1:] = -2 * np.vecdot(weighted, apart) @ rows
    return slopes


def occam_factor(ridge: Array, rows: Array, times: Array, precision: Array, spread: float) -> float:
    """The log of how much the runs narrow the prior on a ridge's slopes, which has this ``spread``.

    A steep ridge can be turned to fit almost anything, so its likelihood is charged this much. The
    covariance holds its kernel ``times`` a matrix, and has the inverse ``precision``.
    """
    apart = np.subtract.outer(*[rows @ ridge[1:]] * 2)
    slope = -times * apart * np.exp(ridge[0] - np.abs(apart))
    changes = np.array([precision @ (slope * np.subtract.outer(t, t)) for t in rows.T])
    fisher = np.einsum("aij,bji->ab", changes, changes, optimize=True) / 2
    return float(np.log1p(spread**2 * np.maximum(np.linalg.eigvalsh(fisher), 0)).sum() / 2)

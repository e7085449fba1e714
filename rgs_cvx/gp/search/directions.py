"""Kernels along a direction: on one linear combination of the inputs' coordinates.

Thresholds, minima and resonances often lie along one. A kernel that follows the axes needs many
runs to trace it, and a kernel on that combination needs few.
"""

import numpy as np

from rgs_cvx._util.checks import Array


def direction_factor(directions: Array, left: Array, right: Array) -> Array:
    """1 + the sum of their kernels, between two sets of rows of coordinates."""
    factor = np.ones((len(left), len(right)))
    for direction in directions:
        distance = np.abs(np.subtract.outer(left @ direction[1:], right @ direction[1:]))
        factor += (1 + distance) * np.exp(direction[0] - distance)
    return factor


def direction_slopes(directions: Array, rows: Array, by_factor: Array) -> Array:
    """The derivatives in ``directions``, from those in their `direction_factor` on ``rows``."""
    slopes = np.empty_like(directions)
    for direction, slope in zip(directions, slopes, strict=True):
        apart = np.subtract.outer(*[rows @ direction[1:]] * 2)
        weighted = by_factor * np.exp(direction[0] - np.abs(apart))
        slope[0] = np.vdot(weighted, 1 + np.abs(apart))
        slope[1:] = -2 * np.vecdot(weighted, apart) @ rows
    return slopes


def occam_factor(
    direction: Array, rows: Array, times: Array, precision: Array, spread: float
) -> float:
    """The log of how much the runs narrow the prior on its slopes, which has this ``spread``.

    A steep direction can be turned to fit almost anything, so its likelihood is charged this much.
    The covariance holds its kernel ``times`` a matrix, and has the inverse ``precision``.
    """
    apart = np.subtract.outer(*[rows @ direction[1:]] * 2)
    slope = -times * apart * np.exp(direction[0] - np.abs(apart))
    changes = np.array([precision @ (slope * np.subtract.outer(t, t)) for t in rows.T])
    fisher = np.einsum("aij,bji->ab", changes, changes, optimize=True) / 2
    return float(np.log1p(spread**2 * np.maximum(np.linalg.eigvalsh(fisher), 0)).sum() / 2)

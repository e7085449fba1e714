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


def direction_changes(direction: Array, rows: Array, times: Array) -> Array:
    """The derivatives of its kernel on ``rows``, ``times`` a matrix: in its scale and slopes."""
    apart = np.subtract.outer(*[rows @ direction[1:]] * 2)
    decay = times * np.exp(direction[0] - np.abs(apart))
    changes = np.empty((len(direction), *apart.shape))
    changes[0] = decay * (1 + np.abs(apart))
    np.subtract(rows.T[:, None], rows.T[:, :, None], out=changes[1:])
    changes[1:] *= decay * apart
    return changes

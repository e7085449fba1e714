"""The variance of every group, from a function's values on the cubes that pairs of points span.

Each corner takes each input from one point or the other. The mean square of a Walsh coefficient is
the sum, over the groups v that hold its inputs, of Var_v / 2^|v| (Liu and Owen, 2006).
"""

import numpy as np

from rgs_cvx._util.checks import Array


def walsh_coefficients(values: Array) -> Array:
    """``values`` has an axis of length 2 for each side, and a last one for the cubes."""
    for k in range(values.ndim - 1):
        low, high = np.moveaxis(values, k, 0)
        values = np.stack([low + high, low - high], axis=k) / 2
    return values


def group_variances(squares: Array) -> Array:
    """From the mean squares of the coefficients, by undoing that sum one side at a time."""
    for k in range(squares.ndim):
        without, within = np.moveaxis(squares, k, 0)
        squares = np.stack([without - within, 2 * within], axis=k)
    return squares

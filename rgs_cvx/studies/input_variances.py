"""The first-order and total variances of a test function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rgs_cvx._util.checks import Array, finite_array, positive_number
from rgs_cvx._util.errors import InputError

# Relative room for rounding in variances that a user has computed.
SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class InputVariances:
    """What is known of a test function when its ANOVA components are not.

    Parameters
    ----------
    first_order : array of shape (dimension,)
        The variance that each input explains alone.
    total : array of shape (dimension,)
        The variance of all the components that hold each input.
    output : float
        The variance of the function. Dividing the others by it gives the indices.
    error : float, default 0
        The most by which an index may be off.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> from scipy.stats import norm
    >>> known = rgs.InputVariances(first_order=[1, 1], total=[2, 2], output=3)
    >>> function = rgs.KnownFunction("xz", lambda X: X.prod(axis=1), 2, known, norm(1, 1))
    >>> function.total.round(2)
    array([0.67, 0.67])
    """

    first_order: Array
    total: Array
    output: float
    error: float = 0.0

    def __post_init__(self) -> None:
        first = finite_array(self.first_order, "first_order")
        total = finite_array(self.total, "total")
        output = positive_number(self.output, "output")
        positive_number(self.error, "error", or_zero=True)
        if first.ndim != 1 or first.shape != total.shape:
            raise InputError("Give first_order and total as lists with one variance per input.")
        if (np.diff([0 * first, first, total, 0 * first + output], axis=0) < -SLACK * output).any():
            raise InputError(
                "The variances are out of order. Give 0 <= first_order <= total <= output."
            )
        object.__setattr__(self, "first_order", first)
        object.__setattr__(self, "total", total)

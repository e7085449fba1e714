"""The ridge-group-sparse problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array, Indices, PerGroup, finite_array, output_vector, per_group
from rgs_cvx._util.errors import InputError
from rgs_cvx.optim.grams import Grams


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """Minimise, over the intercept f0 and one vector theta_v per group::

        C = ||y - f0 - sum K_v theta_v||^2 / n
            + sum gamma_v ||K_v theta_v|| / sqrt(n)
            + sum mu_v ||K_v^(1/2) theta_v||

    subject to ``||K_v^(1/2) theta_v|| <= radius_v``.

    Parameters
    ----------
    grams : mapping
        Group -> symmetric PSD matrix of shape (n, n). Its order is the order of the groups.
    y : array of shape (n,)
    mu, gamma : number, or one per group (sequence or mapping)
    radius : None, number, or one per group
        None, ``inf`` and a group left out of a mapping all mean no ball.

    Attributes
    ----------
    grams, y
        Read-only copies of the arguments.
    mu, gamma, radius : arrays of shape (groups,)
        ``radius`` is ``inf`` for a group without a ball.
    """

    grams: Grams
    y: Array
    mu: Array
    gamma: Array
    radius: Array

    def __init__(
        self,
        grams: Mapping[Any, ArrayLike],
        y: ArrayLike,
        mu: PerGroup,
        gamma: PerGroup = 0.0,
        radius: PerGroup | None = None,
    ) -> None:
        checked = Grams.checked(grams)
        object.__setattr__(self, "grams", checked)
        arrays = {
            "y": output_vector(y, checked.n_rows),
            "mu": per_group(mu, checked.groups, "mu"),
            "gamma": per_group(gamma, checked.groups, "gamma"),
            "radius": per_group(radius, checked.groups, "radius", absent=np.inf),
        }
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def groups(self) -> tuple[Any, ...]:
        """The groups, in the order of the rows of theta."""
        return self.grams.groups

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.grams.n_rows

    def replace(self, **changes: Any) -> Problem:
        """A problem with some arguments changed. It reuses the eigendecompositions."""
        return Problem(**{**vars(self), **changes})

    def __repr__(self) -> str:
        return f"<Problem: {len(self.groups)} groups, {self.n} rows>"


def checked_theta(problem: Problem, theta: ArrayLike, name: str = "theta") -> Array:
    """A finite copy of ``theta`` with one row per group."""
    array, shape = finite_array(theta, name), (len(problem.groups), problem.n)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; give one row per group: {shape}.")
    return array


def checked_intercept(intercept: float) -> float:
    """The intercept as one finite float."""
    array = finite_array(intercept, "intercept")
    if array.size != 1:
        raise InputError(f"intercept has shape {array.shape}; give a single number.")
    return float(array.item())


def mu_max(grams: Mapping[Any, ArrayLike], y: ArrayLike, weights: PerGroup | None = None) -> float:
    """The smallest mu for which penalties ``mu * weights`` select nothing at gamma = 0.

    It is ``max_v 2 ||K_v^(1/2) (y - mean(y))|| / (n weights_v)``. Weights default to 1.
    """
    checked = Grams.checked(grams)
    output = output_vector(y, checked.n_rows)
    weight = per_group(weights, checked.groups, "weights", absent=1.0)
    if (weight == 0).any():
        raise InputError("No mu removes a group of weight 0. Give weights above 0.")
    return float(np.max(null_gradients(checked, output, np.arange(len(output))) / weight))


def null_gradients(grams: Grams, y: Array, rows: Indices) -> Array:
    """2 ||K_v^(1/2) (y - mean(y))|| / n for each group, where y belongs to ``rows``."""
    centred = np.zeros(grams.n_rows)
    centred[rows] = y - y.mean()
    # Under a large offset the first mean is off by its own rounding.
    centred[rows] -= centred[rows].mean()
    return 2 * np.sqrt(grams.quadratic_forms(centred)) / len(y)

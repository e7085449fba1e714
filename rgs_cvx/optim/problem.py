"""The ridge-group-sparse problem."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import (
    Array,
    GroupKey,
    Indices,
    Key,
    PerGroup,
    finite_array,
    output_vector,
    per_group,
)
from rgs_cvx._util.errors import InputError
from rgs_cvx.optim.grams import Grams


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    r"""The ridge-group-sparse problem: to minimise the paper's criterion.

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    The unknowns are the intercept :math:`f_0` and one vector :math:`\theta_v` per group, optionally
    within the balls :math:`\| K_v^{1/2} \theta_v \| \le r_v`. Both penalties set whole groups to
    zero. The arguments are checked and copied, and the copies are read-only.

    Parameters
    ----------
    grams : mapping
        Group -> symmetric positive semidefinite matrix of shape (n, n), as from `anova_grams`. Any
        hashable keys will do. Their order is the order of the groups.
    y : array of shape (n,)
        The output of each run.
    mu : float, or one per group (sequence or mapping)
        The penalty on the Hilbert norms, which measure size and roughness. `mu_max` gives its
        scale.
    gamma : float, or one per group, default 0
        The penalty on the empirical norms, which measure size over the runs.
    radius : float, or one per group, optional
        The radii of the balls. None, ``inf`` and a group left out of a mapping all mean no ball.

    Attributes
    ----------
    grams : mapping
        Group -> matrix.
    y : array of shape (n,)
        The output.
    mu, gamma, radius : arrays of shape (groups,)
        One value per group. ``radius`` is ``inf`` for a group without a ball.

    Raises
    ------
    InputError
        If a matrix is not symmetric and positive semidefinite, y is constant, a penalty is
        negative, or the shapes disagree.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Equation (17), with the balls of (16). The penalties of its
    equation (18) are n mu and sqrt(n) gamma.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> grams = rgs.anova_grams(X, inputs=(0, 1))
    >>> problem = rgs.Problem(grams, y, mu=rgs.mu_max(grams, y) / 8)
    >>> problem
    <Problem: 7 groups, 30 rows>
    """

    grams: Grams
    y: Array
    mu: Array
    gamma: Array
    radius: Array

    def __init__(
        self,
        grams: Mapping[Key, ArrayLike],
        y: ArrayLike,
        mu: PerGroup,
        gamma: PerGroup = 0.0,
        radius: PerGroup | None = None,
    ) -> None:
        object.__setattr__(self, "grams", Grams.checked(grams))
        self._set(y=y, mu=mu, gamma=gamma, radius=radius)

    def _set(self, **arguments: Any) -> None:
        for name, value in arguments.items():
            if name == "y":
                array = output_vector(value, self.n)
            else:
                array = per_group(
                    value, self.groups, name, absent=np.inf if name == "radius" else None
                )
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def groups(self) -> tuple[GroupKey, ...]:
        """The groups, in the order of the rows of theta."""
        return self.grams.groups

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.grams.n_rows

    def replace(self, **changes: Mapping[Key, ArrayLike] | ArrayLike | PerGroup | None) -> Problem:
        """Make a problem with some arguments changed.

        Parameters
        ----------
        **changes
            New values for any of ``grams``, ``y``, ``mu``, ``gamma`` and ``radius``.

        Returns
        -------
        Problem
            The new problem. Unless ``grams`` changes, it shares the eigendecompositions made so
            far.
        """
        if not changes.keys() <= {"y", "mu", "gamma", "radius"}:
            return Problem(**{**vars(self), **changes})
        problem = copy(self)  # on the same matrices, the other arguments need no new check
        problem._set(**changes)
        return problem

    def __repr__(self) -> str:
        return f"<Problem: {len(self.groups)} groups, {self.n} rows>"


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        kind = type(problem).__name__
        raise InputError(f"problem is a {kind}. Build one with Problem(grams, y, mu, gamma).")


def checked_theta(problem: Problem, theta: ArrayLike, name: str = "theta") -> Array:
    """A finite copy of ``theta`` with one row per group."""
    require_problem(problem)
    array, shape = finite_array(theta, name), (len(problem.groups), problem.n)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; give one row per group: {shape}.")
    return array


def checked_intercept(intercept: ArrayLike) -> float:
    """The intercept as one finite float."""
    array = finite_array(intercept, "intercept")
    if array.size != 1:
        raise InputError(f"intercept has shape {array.shape}; give a single number.")
    return float(array.item())


def mu_max(grams: Mapping[Key, ArrayLike], y: ArrayLike, weights: PerGroup | None = None) -> float:
    r"""Find the smallest mu that selects nothing when gamma is 0.

    .. math::

        \mu_{\max} = \max_v \frac{2 \| K_v^{1/2} (y - \bar y) \|}{n \omega_v}

    Useful values of mu are fractions of it.

    Parameters
    ----------
    grams : mapping
        Group -> its Gram matrix, of shape (n, n), as from `anova_grams`.
    y : array of shape (n,)
        The output of each run.
    weights : float, or one per group, optional
        The :math:`\omega_v`, all above 0, if group v is penalised by ``mu * weights[v]``. By
        default 1.

    Returns
    -------
    float
        That mu, on the scale of `Problem`.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Section 5.2, whose value is n times ours.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> grams = rgs.anova_grams(X, inputs=(0, 1))
    >>> top = rgs.mu_max(grams, y)
    >>> [rgs.solve_descent(rgs.Problem(grams, y, mu)).support for mu in (top, 0.9 * top)]
    [(), ((0,),)]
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
    # The largest of these is mu_max of section 5.2, on the scale of (17).
    return 2 * np.sqrt(grams.quadratic_forms(centred)) / len(y)

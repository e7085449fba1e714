"""The criterion of Huet and Taupin (2017), on the raw matrices. This file stands alone."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def criterion(
    grams: Sequence[ArrayLike],
    y: ArrayLike,
    mu: ArrayLike,
    gamma: ArrayLike,
    intercept: float,
    theta: ArrayLike,
) -> float:
    r"""Evaluate the paper's criterion, equation (17).

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| Y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    No matrix is decomposed. The value carries no certificate: `rgs_cvx.certify` says how far it
    is from the minimum, and whether ``theta`` lies in the balls.

    Parameters
    ----------
    grams : sequence of arrays of shape (n, n)
        The matrices :math:`K_v`, symmetric and positive semidefinite.
    y : array of shape (n,)
        The outputs :math:`Y`.
    mu, gamma : float, or one per group
        The weights of the Hilbert norms and of the empirical norms, at least 0.
    intercept : float
        The constant :math:`f_0`.
    theta : array of shape (groups, n)
        One row :math:`\theta_v` per group.

    Returns
    -------
    float
        :math:`C(f_0, \theta)`.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM:
    Proceedings and Surveys 60, 2017. Section 5.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> y, theta = [3, -3, 3, -3], [[1, -1, 1, -1]]
    >>> rgs.reference.criterion([np.eye(4)], y, mu=0.5, gamma=2, intercept=0, theta=theta)
    7.0
    """
    K, Y, mu, gamma = _checked(grams, y, mu, gamma)
    theta, n = np.asarray(theta, float), len(Y)
    if theta.shape != (len(K), n) or np.ndim(intercept) or not np.isfinite(theta + intercept).all():
        raise ValueError(f"Give one finite intercept, and a finite theta of shape {(len(K), n)}.")

    K_theta = np.array([K_v @ theta_v for K_v, theta_v in zip(K, theta, strict=True)])
    squares = np.sum(theta * K_theta, axis=1)  # ||K_v^(1/2) theta_v||^2 = theta_v' K_v theta_v
    # Rounding can take a square below 0, but by far less than 1e-10 of its scale.
    if np.any(squares < -1e-10 * norm(K, axis=(1, 2)) * norm(theta, axis=1) ** 2):
        raise ValueError("A matrix is not positive semidefinite. Check its kernel.")
    return float(  # (17)
        norm(Y - intercept - K_theta.sum(axis=0)) ** 2 / n
        + gamma @ norm(K_theta, axis=1) / np.sqrt(n)
        + mu @ np.sqrt(squares.clip(0))
    )


def _checked(grams: Sequence[ArrayLike], y: ArrayLike, *per_group: ArrayLike) -> list[Array]:
    """The arguments as arrays, with one value per group. Nothing here is from the paper."""
    if any(isinstance(argument, Mapping) for argument in (grams, *per_group)):
        raise ValueError("Groups go by position here. Replace a mapping m by list(m.values()).")
    Y, values = np.asarray(y, float), [np.asarray(value, float) for value in per_group]
    if Y.ndim != 1 or not Y.size or {np.shape(K_v) for K_v in grams} != {(Y.size, Y.size)}:
        raise ValueError(f"y has shape {Y.shape}. Give a vector of n values and n x n matrices.")
    K = np.asarray(grams, float)
    # Rounding leaves an asymmetry near 1e-16; 1e-10 is well clear of it.
    if not (np.isfinite(K).all() and np.isfinite(Y).all()) or any(
        abs(K_v - K_v.T).max() > 1e-10 * abs(K_v).max() for K_v in K
    ):
        raise ValueError("y and the matrices must be finite, and each matrix symmetric.")
    if any(a.shape not in [(), (len(K),)] or not np.all((a >= 0) & (a < np.inf)) for a in values):
        raise ValueError(f"Give mu and gamma as one number or {len(K)}, finite and at least 0.")
    return [K, Y, *(np.broadcast_to(a, len(K)) for a in values)]

"""The estimator of Huet and Taupin (2017) as a CVXPY program. This file stands alone."""

import warnings
from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def conic(
    grams: Sequence[ArrayLike],
    y: ArrayLike,
    mu: ArrayLike,
    gamma: ArrayLike,
    radius: ArrayLike | None = None,
) -> tuple[float, Array]:
    r"""Minimise the paper's criterion, equation (17), with CVXPY and Clarabel.

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| Y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    subject to :math:`\| K_v^{1/2} \theta_v \| \le r_v`: the balls of equations (5) and (16).

    The answer carries no certificate: pass it to `rgs_cvx.certify`. Groups outside the support
    come back small, not exactly zero.

    Parameters
    ----------
    grams : sequence of arrays of shape (n, n)
        The matrices :math:`K_v`, symmetric and positive semidefinite.
    y : array of shape (n,)
        The outputs :math:`Y`.
    mu, gamma : float, or one per group
        The weights of the Hilbert norms and of the empirical norms, at least 0.
    radius : float, or one per group, optional
        The radii :math:`r_v`. None and ``inf`` mean no ball.

    Returns
    -------
    intercept : float
        The constant :math:`f_0`.
    theta : array of shape (groups, n)
        One row :math:`\theta_v` per group.

    Raises
    ------
    RuntimeError
        If the solver finds no answer, or if rounding spoils it. That takes a zero or tiny
        :math:`\mu_v` and a nearly singular :math:`K_v`.

    Warns
    -----
    RuntimeWarning
        If the solver's status is not ``optimal``.

    Notes
    -----
    The variable is the paper's :math:`\theta'_v = K_v^{1/2} \theta_v` (section 5.1). Written in
    :math:`\theta_v`, the program is so ill-conditioned that the solver calls wrong answers optimal.

    With :math:`\mu_v = 0` and no ball the variable is :math:`\beta_v = K_v \theta_v`, as in the
    proof of Proposition 8.1. Only the range of :math:`K_v` then matters, so in that case alone
    eigenvalues at rounding level count as zero.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM:
    Proceedings and Surveys 60, 2017. Section 5.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> y = [8, 2, 8, 2]
    >>> intercept, theta = rgs.reference.conic([np.eye(4)], y, mu=0.5, gamma=1, radius=3)
    >>> round(intercept, 3), theta.round(3)
    (5.0, array([[ 1.5, -1.5,  1.5, -1.5]]))
    """
    K, Y, mu, gamma, r = _checked(grams, y, mu, gamma, np.inf if radius is None else radius)
    if np.isinf([mu, gamma]).any():
        raise ValueError("mu and gamma must be finite. To remove a group, leave its matrix out.")
    # The solver's tolerances are absolute, so it works in standard deviations of y.
    n, centre, unit = len(Y), Y.mean(), float(np.std(Y - Y[0])) or 1.0
    Y, mu, gamma, r = (Y - centre) / unit, mu / unit, gamma / unit, r / unit

    f0 = cp.Variable()
    theta, K_theta, penalty, balls = [], [], 0, []
    for v in range(len(K)):
        lam, U = np.linalg.eigh(K[v])
        if lam[0] < -1e-10 * lam[-1]:  # far more than rounding explains
            raise ValueError(f"Matrix {v} is not positive semidefinite. Check its kernel.")
        if mu[v] > 0 or r[v] < np.inf:
            half = np.sqrt(lam.clip(0))
            theta_prime = cp.Variable(n) / (half[-1] or 1)  # so that the scale of K_v drops out
            theta.append((U / np.where(half > 0, half, np.inf)) @ U.T @ theta_prime)
            K_theta.append((U * half) @ U.T @ theta_prime)
            penalty += mu[v] * cp.norm(theta_prime)
            balls += [cp.norm(theta_prime) <= r[v]] if r[v] < np.inf else []  # (16)
        else:
            kept = lam > n * np.finfo(float).eps * lam[-1]  # the rule of numpy's matrix_rank
            beta = cp.Variable(n)
            theta.append((U / np.where(kept, lam, np.inf)) @ U.T @ beta)
            K_theta.append((U * kept) @ U.T @ beta)
        penalty += gamma[v] * cp.norm(K_theta[v]) / np.sqrt(n)
    C = cp.sum_squares(Y - f0 - sum(K_theta)) / n + penalty  # (17)
    program = cp.Problem(cp.Minimize(n * C), balls)  # n C is C' of (18)
    # Shorter steps than the default 0.99 keep the last iterations accurate, and the status optimal.
    program.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, max_step_fraction=0.9)

    if program.status not in cp.settings.SOLUTION_PRESENT:
        raise RuntimeError(f"Clarabel found no answer: {program.status}. Use rgs_cvx.solve_conic.")
    if program.status != cp.OPTIMAL:
        message = f"Clarabel's status is {program.status}. Check the answer with rgs_cvx.certify."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    # A huge theta_v loses K_v theta_v to rounding; 1e-6 is about the solver's own error in it.
    lost = max(abs(K[v] @ theta[v].value - K_theta[v].value).max() for v in range(len(K)))
    if lost > 1e-6:
        raise RuntimeError(f"Rounding moves the fit by {lost:.0e} std(y). Raise the smallest mu.")
    return float(centre + unit * f0.value), unit * np.array([row.value for row in theta])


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
    if any(a.shape not in [(), (len(K),)] or not np.all(a >= 0) for a in values):
        raise ValueError(f"Give mu, gamma and radius as one number or {len(K)}, at least 0.")
    return [K, Y, *(np.broadcast_to(a, len(K)) for a in values)]

"""The block coordinate descent of Huet and Taupin (2017). This file stands alone."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq

Array = NDArray[np.float64]


def descent(
    grams: Sequence[ArrayLike],
    y: ArrayLike,
    mu: ArrayLike,
    gamma: ArrayLike,
    radius: ArrayLike | None = None,
    *,
    tol: float = 1e-8,
    max_sweeps: int = 10_000,
) -> tuple[float, Array]:
    r"""Minimise the paper's criterion, equation (17), by the algorithm of its section 5.1.

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| Y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    Each sweep updates the constant, then each group in turn: the group is either set to zero
    (Proposition 8.2) or solves the subgradient equation (Proposition 8.4). Nothing accelerates
    it, so small penalties can take many thousands of sweeps.

    The answer carries no certificate: pass it to `rgs_cvx.certify`.

    Parameters
    ----------
    grams : sequence of arrays of shape (n, n)
        The matrices :math:`K_v`, symmetric and positive semidefinite.
    y : array of shape (n,)
        The outputs :math:`Y`.
    mu, gamma : float, or one per group
        The weights of the Hilbert norms and of the empirical norms, at least 0.
    radius : float, or one per group, optional
        The radii :math:`r_v` of the balls :math:`\| K_v^{1/2} \theta_v \| \le r_v`, equation (16).
        None and ``inf`` mean no ball.
    tol : float
        Stop when a sweep moves the fitted components by at most this fraction of the residual.
    max_sweeps : int
        The most sweeps to run.

    Returns
    -------
    intercept : float
        The constant :math:`f_0`.
    theta : array of shape (groups, n)
        One row :math:`\theta_v` per group. Rows outside the support are exactly zero.

    Raises
    ------
    ValueError
        If :math:`\mu_v = 0` and :math:`K_v` is singular: Proposition 8.1 needs its inverse.
    RuntimeError
        If ``max_sweeps`` is not enough, or if rounding spoils the answer. The latter takes a
        zero or tiny :math:`\mu_v` and a nearly singular :math:`K_v`.

    Notes
    -----
    The paper adds :math:`\xi I` to a singular :math:`K_v`. That is not needed when
    :math:`\mu_v > 0`, once the formulas of Proposition 8.3 are multiplied through by :math:`K_v`.
    There, :math:`J` is evaluated at :math:`t = K_v^{1/2} \theta(\rho^*)`, as its proof requires.

    The paper's algorithm leaves out the balls. A ball's multiplier adds to :math:`\mu_v`, so a
    group that would leave its ball is solved at the larger :math:`\mu_v` that puts it on the edge.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM:
    Proceedings and Surveys 60, 2017. Section 5.1 and Propositions 8.1 to 8.4.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> y = [8, 2, 8, 2]
    >>> intercept, theta = rgs.reference.descent([np.eye(4)], y, mu=0.5, gamma=1)
    >>> round(intercept, 6), theta.round(6)
    (5.0, array([[ 2., -2.,  2., -2.]]))
    """
    K, Y, mu, gamma, r = _checked(grams, y, mu, gamma, np.inf if radius is None else radius)
    n, centre = len(Y), Y.mean()
    Y = Y - centre  # or the rounding of a large offset would enter every residual
    mu, gamma = n * mu, np.sqrt(n) * gamma  # mu' and gamma' of (18)
    lam, U = np.linalg.eigh(K)
    if np.any(lam[:, 0] < -1e-10 * lam[:, -1]):  # far more than rounding explains
        raise ValueError("A matrix is not positive semidefinite. Check its kernel.")
    is_singular = lam[:, 0] <= n * np.finfo(float).eps * lam[:, -1]  # as matrix_rank
    if np.any((mu == 0) & is_singular & (r > 0)):
        raise ValueError("A group with mu = 0 has a singular matrix. Give it mu > 0, or use conic.")
    lam = lam.clip(0)

    theta, K_theta, step = np.zeros((len(K), n)), np.zeros((len(K), n)), np.inf
    for _ in range(max_sweeps):
        before = K_theta.copy()
        for v in range(len(K)):
            f0 = np.mean(Y - K_theta.sum(axis=0))  # (19)
            R_v = Y - f0 - K_theta.sum(axis=0) + K_theta[v]
            in_basis = _minimise_in_ball(lam[v], U[v].T @ R_v, mu[v], gamma[v], r[v])
            theta[v], K_theta[v] = U[v] @ in_basis, U[v] @ (lam[v] * in_basis)
        # Under small penalties every step is small beside Y, so compare with the residual.
        # An exact fit has none: its steps end at rounding level, below 1e-13 of Y.
        step = float(norm(K_theta - before))
        if step <= tol * norm(R_v - K_theta[-1]) + 1e-13 * norm(Y):
            break
    else:
        raise RuntimeError(
            f"No convergence: sweep {max_sweeps} still moved the fit by {step:.1e}, in the units "
            "of y. Raise max_sweeps, or use rgs_cvx.solve_descent."
        )
    # A huge theta_v loses K_v theta_v to rounding; past 1e-6 of Y that outweighs any other error.
    lost = max(abs(K[v] @ theta[v] - K_theta[v]).max() for v in range(len(K)))
    if not lost <= 1e-6 * norm(Y) / np.sqrt(n):
        raise RuntimeError(f"Rounding moves the fit by {lost:.0e}. Raise the smallest mu.")
    return float(centre + np.mean(Y - K_theta.sum(axis=0))), theta  # (19)


def _minimise_in_ball(K: Array, R: Array, mu: float, gamma: float, radius: float) -> Array:
    """`_minimise_group` under (16). The Hilbert norm of its answer falls as mu rises."""

    def room(multiplier: float) -> float:
        return float(radius - norm(np.sqrt(K) * _minimise_group(K, R, mu + multiplier, gamma)))

    if radius == 0:
        return 0 * R
    is_inside = radius == np.inf or room(0) >= 0
    return _minimise_group(K, R, mu if is_inside else mu + _root(room), gamma)


def _minimise_group(K: Array, R: Array, mu: float, gamma: float) -> Array:
    """Solve (20) for theta_v, given mu' and gamma'. In its eigenbasis, K_v is the diagonal K."""
    half = np.sqrt(K)
    # A tie, as at mu_max, goes to zero whatever the rounding: just past it, the roots are infinite.
    R_test = (1 - 1e-12) * R
    if mu == 0:  # Proposition 8.1
        return 0 * R if 2 * norm(R_test) <= gamma else (1 - gamma / norm(2 * R)) * R / K
    if 2 * norm(half * R_test) <= mu:  # Proposition 8.3, case 1; the whole test if gamma' = 0
        return 0 * R
    if gamma > 0:  # Proposition 8.3, case 2
        rho = _root(lambda rho: 1 - norm(2 * mu * half * R_test / (mu**2 + rho * K)))  # rho*
        J_star = norm(2 * R_test - 2 * mu**2 * R_test / (mu**2 + rho * K)) ** 2  # (21)
        if J_star <= gamma**2:  # Proposition 8.2
            return 0 * R

    # (22), by Proposition 8.4: its second equation gives rho2 for each rho1; its first, rho1.
    def theta(rho1: float, rho2: float) -> Array:
        return R / (K + rho1 * K + rho2)

    def rho2_at(rho1: float) -> float:
        return _root(lambda rho2: 2 * rho2 * norm(half * theta(rho1, rho2)) - mu)

    rho1 = _root(lambda r: 2 * r * norm(K * theta(r, rho2_at(r))) - gamma) if gamma > 0 else 0.0
    return theta(rho1, rho2_at(rho1))


def _root(increasing: Callable[[float], float | np.floating]) -> float:
    """The positive root of an increasing function, to rounding error."""
    high = 1.0
    while increasing(high) < 0:
        high *= 10
    while increasing(high / 10) > 0:
        high /= 10
    # The root has no natural scale, so only the relative tolerance may stop the search.
    return brentq(increasing, high / 10, high, xtol=np.finfo(float).tiny)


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
    if np.isinf(values[0]).any() or np.isinf(values[1]).any():
        raise ValueError("mu and gamma must be finite. To remove a group, leave its matrix out.")
    return [K, Y, *(np.broadcast_to(a, len(K)) for a in values)]

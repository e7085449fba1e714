"""The estimator of Huet and Taupin (2017) as a CVXPY program. This file stands alone."""

import contextlib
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
    come back small, not exactly zero. The solver's tolerance is absolute: near a minimum of 0,
    expect an error of about 1e-9 times the variance of ``y``.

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
        If the solver finds no answer, or if rounding spoils it. The latter takes a zero or tiny
        :math:`\mu_v` and a nearly singular :math:`K_v`.

    Warns
    -----
    RuntimeWarning
        If the solver's status is not ``optimal``, if the penalties are so small that the minimum
        is near the solver's tolerance, or if a group with :math:`\mu_v = 0` has a very wide ball.

    Notes
    -----
    The variable ``x[v]`` is the paper's :math:`\theta'_v = K_v^{1/2} \theta_v` (section 5.1).
    Written in :math:`\theta_v`, the program is so ill-conditioned that the solver can call a wrong
    answer optimal.

    With :math:`\mu_v = 0` and no ball the variable is :math:`\beta_v = K_v \theta_v`, as in the
    proof of Proposition 8.1. Only the range of :math:`K_v` then matters, so in that case alone
    eigenvalues at rounding level count as zero. The production solvers drop more of them, and
    list the groups where the minimum can then differ in ``rank_limited``.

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
    # The solver's tolerances are absolute, so take the units out of Y and of each K_v.
    n, centre, unit = len(Y), Y.mean(), float(np.std(Y - Y[0])) or 1.0
    size = np.array([abs(K_v).max() or 1.0 for K_v in K])
    Y, K, gamma = (Y - centre) / unit, K / size[:, None, None], gamma / unit
    mu, r = mu / unit / np.sqrt(size), r / unit * np.sqrt(size)

    lam, U = np.linalg.eigh(K)
    if np.any(lam[:, 0] < -1e-10 * lam[:, -1]):  # far more than rounding explains
        raise ValueError("A matrix is not positive semidefinite. Check its kernel.")
    # U diag(to_fit) U' takes x_v to K_v theta_v, and U diag(1 / to_x) U' takes it to theta_v.
    to_fit, to_x = np.sqrt(lam.clip(0)), np.sqrt(lam.clip(0))  # x_v = K_v^(1/2) theta_v
    for v in np.flatnonzero((mu == 0) & (r == np.inf)).tolist():  # x_v = K_v theta_v
        to_fit[v] = lam[v] > n * np.finfo(float).eps * lam[v, -1]  # the rule of matrix_rank
        to_x[v] = lam[v] * to_fit[v]

    groups = range(len(K))
    f0, x = cp.Variable(), [cp.Variable(n) for _ in groups]
    K_theta = [(U[v] * to_fit[v]) @ U[v].T @ x[v] for v in groups]
    C = (  # (17)
        cp.sum_squares(Y - f0 - sum(K_theta)) / n
        + sum(gamma[v] * cp.norm(K_theta[v]) for v in groups if gamma[v] > 0) / np.sqrt(n)
        + sum(mu[v] * cp.norm(x[v]) for v in groups if mu[v] > 0)
    )
    balls = [cp.norm(x[v]) <= r[v] for v in groups if r[v] < np.inf]  # (16)
    program = cp.Problem(cp.Minimize(n * C), balls)  # n C is C' of (18)
    with contextlib.suppress(cp.SolverError):  # reported below, as no answer
        # Steps shorter than the default 0.99 let Clarabel reach 1e-9; it stalls short of 1e-10.
        program.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, max_step_fraction=0.9)
    status = program.status or cp.SOLVER_ERROR
    if status not in cp.settings.SOLUTION_PRESENT:
        raise RuntimeError(f"Clarabel found no answer (status {status}). Use rgs_cvx.solve_conic.")
    # A gap of 1e-9 leaves fewer than five digits of a positive minimum below 1e-4.
    tiny = program.value < 1e-4 and np.ptp(Y) > 0 and (mu + gamma).all()
    # Held only by a ball wider than 1e4, x_v can stop short: errors up to 3e-4 of C were seen.
    loose = np.any((mu == 0) & (r > 1e4) & (r < np.inf))
    if status != cp.OPTIMAL or tiny or loose:
        cause = "mu = 0 in a very wide ball" if loose else f"C = {C.value:.1e} var(y)"
        message = f"The answer may be inaccurate: status {status}, {cause}."
        warnings.warn(f"{message} Check it with rgs_cvx.certify.", RuntimeWarning, stacklevel=2)

    theta = np.zeros((len(K), n))
    for v in groups:
        if (length := np.linalg.norm(x[v].value)) > r[v]:  # outside by the solver's tolerance
            x[v].value = x[v].value * r[v] / length
        theta[v] = U[v] @ (U[v].T @ x[v].value / np.where(to_x[v] > 0, to_x[v], np.inf))
        # A huge theta_v loses K_v theta_v to rounding; 1e-6 is about the solver's own error in it.
        if (lost := abs(K[v] @ theta[v] - K_theta[v].value).max()) > 1e-6:
            raise RuntimeError(f"Rounding moves group {v} by {lost:.0e} std(y). Raise its mu.")
    return float(centre + unit * f0.value), unit * theta / size[:, None]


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

"""Every variant straight from its formula, with none of the package's code; and the usual bugs."""

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

import rgs_cvx as rgs


def shares(problem):
    given = np.ones(problem.n) if problem.sample_weight is None else problem.sample_weight
    return given / given.sum()


def criterion(problem, intercept, theta):
    n, w, loss = problem.n, shares(problem), problem.loss
    parts = np.array([K @ row for K, row in zip(problem.grams.values(), theta, strict=True)])
    y, z = problem.y, (intercept * problem.constant + parts.sum(axis=0))[:n]
    r = y - z
    losses = r**2
    if isinstance(loss, rgs.Logistic):
        losses = np.logaddexp(0, z) - y * z
    if isinstance(loss, rgs.Poisson):
        losses = np.exp(z) - y * z - y + xlogy(y, y)
    if isinstance(loss, rgs.Huber):
        losses = np.where(abs(r) <= (t := loss.threshold), r**2, 2 * t * abs(r) - t**2)
    if isinstance(loss, rgs.Quantile):
        losses = np.where(r > 0, loss.level, loss.level - 1) * r
    squares = np.maximum(np.sum(parts * theta, axis=1), 0)
    penalties = problem.gamma @ np.sqrt(parts[:, :n] ** 2 @ w) + problem.mu @ np.sqrt(squares)
    return w @ losses + penalties + problem.ridge @ squares


def solve(problem, bug=None):
    """For problems of about unit scale."""
    n, w, loss = problem.n, shares(problem), problem.loss
    if bug == "weights not normalised" and problem.sample_weight is not None:
        w = problem.sample_weight / n
    in_norm = np.full(n, 1 / n) if bug == "weights left out of the empirical norm" else w
    f0, x, inverses, constraints = cp.Variable(), [], [], []
    z, penalty = f0 * problem.constant, 0
    for v, (group, K) in enumerate(problem.grams.items()):
        values, vectors = np.linalg.eigh(K)
        kept = values > 1e-12 * values[-1]
        x.append(cp.Variable(kept.sum()))
        inverses.append(vectors[:, kept] / np.sqrt(values[kept]))
        part = (vectors[:, kept] * np.sqrt(values[kept])) @ x[v]
        z += part
        penalty += problem.gamma[v] * cp.norm(cp.multiply(in_norm**0.5, part[:n]))
        penalty += problem.mu[v] * cp.norm(x[v]) + problem.ridge[v] * cp.sum_squares(x[v])
        constraints += [cp.norm(x[v]) <= problem.radius[v]] if problem.radius[v] < np.inf else []
        if group in problem.caps:
            omega, limit = problem.caps[group]
            square = cp.psd_wrap(inverses[v].T @ omega @ inverses[v])
            constraints.append(cp.quad_form(x[v], square) <= limit)
    if problem.budget < np.inf:
        constraints.append(sum(map(cp.norm, x)) <= problem.budget)
    for j, (low, high) in enumerate(zip(problem.lower, problem.upper, strict=True)):
        if bug != "a limit ignored" or j:
            constraints += [z[n + j] >= low] if low > -np.inf else []
            constraints += [z[n + j] <= high] if high < np.inf else []
    y, r = problem.y, problem.y - z[:n]
    losses = cp.square(r)
    if isinstance(loss, rgs.Logistic):
        losses = cp.logistic(z[:n]) - cp.multiply(y, z[:n])
    if isinstance(loss, rgs.Poisson):
        losses = cp.exp(z[:n]) - cp.multiply(y, z[:n]) - y + xlogy(y, y)
    if isinstance(loss, rgs.Huber):
        losses = cp.huber(r, loss.threshold) / (2 if bug == "Huber's factor of two" else 1)
    if isinstance(loss, rgs.Quantile):
        r = -r if bug == "the quantile's sides swapped" else r
        losses = cp.maximum(loss.level * r, (loss.level - 1) * r)
    program = cp.Problem(cp.Minimize(w @ losses + penalty), constraints)
    program.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    return float(f0.value), np.array([T @ b.value for T, b in zip(inverses, x, strict=True)])

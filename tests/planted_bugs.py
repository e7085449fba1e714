"""Solvers with one mistake each, and the diagnosis that the mistake should get."""

import warnings

import numpy as np

import rgs_cvx as rgs


def solve(problem, **changes):
    solution = rgs.solve_descent(problem.replace(**changes), 1e-9)
    return solution.intercept, solution.theta


def scaled(mu, gamma):
    return lambda p: solve(p, mu=mu(p.n) * p.mu, gamma=gamma(p.n) * p.gamma)


def early_stop(problem):
    with warnings.catch_warnings(action="ignore"):
        return rgs.solve_descent(problem, max_iter=20, newton=False)


def fixed_intercept(problem, value):
    grams = {group: np.block([[K, -K], [-K, K]]) for group, K in problem.grams.items()}
    _, theta = solve(problem, grams=grams, y=np.append(problem.y - value, value - problem.y))
    return value, theta[:, : problem.n] - theta[:, problem.n :]


def squared_penalty(problem):
    n, weights = problem.n, 1 / np.maximum(problem.mu, 1e-9)
    K = np.tensordot(weights, list(problem.grams.values()), axes=1) + n * np.eye(n)
    system = np.block([[K, np.ones((n, 1))], [np.ones(n), 0]])
    *coefficients, intercept = np.linalg.solve(system, [*problem.y, 0])
    return intercept, np.outer(weights, coefficients)


def inside_group_lasso_support(problem):
    selected = solve(problem, gamma=0)[1].any(axis=1)
    return solve(problem, radius=np.where(selected, problem.radius, 0))


def jittered(problem, amount):
    return solve(
        problem, grams={g: K + amount(K) * np.eye(len(K)) for g, K in problem.grams.items()}
    )


def ball_by_rescaling(problem):
    free = rgs.solve_descent(problem.replace(radius=None))
    shrink = np.minimum(1, problem.radius / np.maximum(free.hilbert_norms, 1e-100))
    return free.intercept, shrink[:, None] * free.theta


def absolute_threshold(problem):
    intercept, theta = solve(problem)
    return intercept, theta * (np.abs(theta).max(axis=1, keepdims=True) > 1e-4)


def one(n):
    return 1


BUGS = {
    "mu 5% high": (scaled(lambda n: 1.05, one), "other_penalties"),
    "gamma 10% low": (scaled(one, lambda n: 0.9), "other_penalties"),
    "gamma ignored": (scaled(one, lambda n: 0), "gamma_ignored"),
    "c prime": (scaled(lambda n: 1 / n, lambda n: n**-0.5), "c_prime"),
    "sqrt(n) mu": (scaled(np.sqrt, one), "mu_times_sqrt_n"),
    "expects sqrt(n) mu": (scaled(lambda n: n**-0.5, one), "mu_over_sqrt_n"),
    "half loss": (scaled(lambda n: 2, lambda n: 2), "half_loss"),
    "ball ignored": (lambda p: solve(p, radius=None), "ball_ignored"),
    "no intercept": (lambda p: fixed_intercept(p, 0.0), "no_intercept"),
    "intercept at the mean": (lambda p: fixed_intercept(p, p.y.mean()), "intercept_at_mean"),
    "intercept not returned": (lambda p: (0.0, solve(p)[1]), "wrong_intercept"),
    "jitter": (lambda p: jittered(p, lambda K: 1e-4), "jitter"),
    "relative jitter": (lambda p: jittered(p, lambda K: 1e-4 * np.linalg.norm(K, 2)), "jitter"),
    "early stop": (early_stop, None),
    "squared penalty": (squared_penalty, None),
    "inside the gamma = 0 support": (inside_group_lasso_support, None),
    "ball by rescaling": (ball_by_rescaling, None),
    "weights ignored": (lambda p: solve(p, mu=p.mu[0], gamma=p.gamma[0]), None),
    "absolute threshold": (absolute_threshold, None),
}

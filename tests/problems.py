"""Seeded problems and plain reference formulas, shared by the tests."""

import warnings

import numpy as np

import rgs_cvx as rgs

KERNELS = ["matern", "brownian", "gaussian", "linear", "quadratic"]


def sample(n=30, d=3, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    y = np.sin(5 * X[:, 0]) + 2 * (X[:, 1 % d] - 0.3) * X[:, -1] + noise * rng.normal(size=n)
    return X, y


def simple_problem(kernel="matern", depth=5, gamma=0.01, radius=None, **data):
    X, y = sample(**data)
    grams = rgs.anova_grams(X, kernel, inputs=(0, 1))
    return rgs.Problem(grams, y, rgs.mu_max(grams, y) / 2**depth, gamma, radius)


def random_problem(seed):
    """A draw over kernels, weights, balls, repeated rows, depths, zero penalties and units."""
    rng = np.random.default_rng(seed)
    n, d = rng.integers(8, 36), rng.integers(2, 5)
    X, y = sample(n, d, seed, noise=rng.choice([0, 0.05, 0.5]))
    if rng.random() < 0.3:
        X[: n // 3] = X[-(n // 3) :]
    y = y * 10.0 ** rng.integers(-7, 8) if rng.random() < 0.7 else y + 1e5
    kernel = list(rng.choice(KERNELS, d)) if rng.random() < 0.3 else str(rng.choice(KERNELS))
    grams = rgs.anova_grams(X, kernel, int(rng.integers(1, 4)), inputs=(0, 1))
    count = len(grams)
    omega, zeta = np.exp(rng.normal(size=(2, count)) * rng.choice([0, 0.7]))
    mu = rgs.mu_max(grams, y, omega) * 2.0 ** -rng.integers(0, 15) * omega
    gamma = y.std() * rng.choice([0, 0, 1e-4, 1e-2, 0.2]) * zeta
    if rng.random() < 0.2:
        mu[rng.random(count) < 0.4] = 0
    radius = None
    if rng.random() < 0.4:
        radius = y.std() * 10 ** rng.uniform(-1, 2, count)
        radius[rng.random(count) < 0.3] = np.inf
    return rgs.Problem(grams, y, mu, gamma, radius)


def criterion(problem, intercept, theta):
    """The paper's formula, with no eigendecomposition."""
    parts = np.array([K @ row for K, row in zip(problem.grams.values(), theta, strict=True)])
    hilbert = np.sqrt(np.maximum(np.sum(parts * theta, axis=1), 0))
    loss = np.mean((problem.y - intercept - parts.sum(axis=0)) ** 2)
    return loss + problem.gamma @ np.sqrt(np.mean(parts**2, axis=1)) + problem.mu @ hilbert


def unwarned(function, *arguments, **options):
    """For calls that may miss their tolerance. The caller must look at the gap itself."""
    with warnings.catch_warnings(action="ignore", category=rgs.ConvergenceWarning):
        return function(*arguments, **options)


def exactly_low_rank(grams, bits=20):
    """Nearby matrices of the same numerical rank, whose other eigenvalues are exactly zero."""
    moved = {}
    for group, K in grams.items():
        U, singular, _ = np.linalg.svd(K)
        factor = np.rint((U * singular**0.5)[:, singular > 1e-8 * singular[0]] * 2**bits) / 2**bits
        moved[group] = factor @ factor.T
    return moved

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


def site_grams(X, points, kernel="matern", max_order=2, differences=0):
    """Matrices and constants for the runs and then values at ``points``.

    The last ``differences`` of those are replaced by their differences from the points before.
    """
    grams = rgs.anova_grams(np.vstack([X, points]), kernel, max_order, inputs=(0, 1))
    acting = np.eye(len(X) + len(points))
    for row in range(len(acting) - differences, len(acting)):
        acting[row, row - 1] = -1
    return {group: acting @ K @ acting.T for group, K in grams.items()}, acting.sum(axis=1)


def linked_outputs(z, rng):
    """A loss with a link, and outputs of one of its kinds whose means follow z."""
    z = (z - z.mean()) / z.std() * rng.choice([1, 3])
    p, rates = 1 / (1 + np.exp(-z)), np.exp(z / 2 + rng.choice([-1, 1, 4, 8]))
    loss, y = [
        (rgs.Logistic(), rng.random(len(z)) < p),
        (rgs.Logistic(), z > 0),  # separable
        (rgs.Logistic(), rng.binomial(10, p) / 10),
        (rgs.Poisson(), rng.poisson(rates)),
        (rgs.Poisson(), rng.poisson(rates) * 10.0 ** rng.choice([-6, 3])),
    ][rng.integers(5)]
    return loss, y * 1.0 if np.ptp(y * 1.0) else np.arange(len(z)) % 2.0


def random_variant(seed, *, linked=False):
    """A feasible draw that mixes losses, weights, ridges, limits, balls, a budget and caps."""
    rng = np.random.default_rng([22, seed])
    n, d, m = rng.integers(8, 30), rng.integers(2, 5), rng.choice([0, 0, 1, 3, 8])
    X, y = sample(n, d, seed, noise=rng.choice([0, 0.05, 0.5]))
    if rng.random() < 0.2:
        X[: n // 3] = X[-(n // 3) :]
    unit = 10.0 ** rng.choice([0, 0, -6, 3, 6])
    y, kernel = unit * (y + rng.choice([0, 0, 100])), str(rng.choice(KERNELS))
    grams, constant = site_grams(X, rng.random((m, d)), kernel, int(rng.integers(1, 4)), m // 3)
    count, sd, extra = len(grams), y.std(), {}
    loss = [None, rgs.Huber(sd * rng.choice([0.03, 0.3])), rgs.Quantile(rng.uniform(0.1, 0.9))]
    loss = loss[rng.integers(3)]
    pull = 1.0 if isinstance(loss, rgs.Quantile) else sd  # the units of a loss's slope
    level = y.mean()
    if linked:
        loss, y = linked_outputs(y, np.random.default_rng([25, seed]))
        sd, pull, level = 1.0, y.std() / 2, np.log(y.mean())
    top = rgs.mu_max({group: K[:n, :n] for group, K in grams.items()}, y) * pull / y.std()
    mu = top * 2.0 ** -rng.integers(1, 11) * np.exp(rng.normal(size=count) * rng.choice([0, 0.7]))
    gamma = pull * rng.choice([0, 0, 1e-3, 1e-2, 0.1])
    if rng.random() < 0.4:
        extra["sample_weight"] = np.exp(rng.normal(size=n)) * (np.arange(n) >= rng.integers(2))
    if rng.random() < 0.35:
        extra["ridge"] = pull / sd * 10 ** rng.uniform(-5, -1, count)
        mu[rng.random(count) < rng.choice([0, 0.5, 1])] = 0

    # The constraints leave room for this function, so they cannot conflict.
    theta = sd * rng.normal(size=(count, n + m)) * 0.1
    values = np.array([K @ row for K, row in zip(grams.values(), theta, strict=True)])
    norms = np.sqrt(np.abs(np.sum(values * theta, axis=1)))
    if m:
        inside = (level * constant + values.sum(axis=0))[n:]
        below, above = rng.choice([0.1, 0.5, np.inf], (2, m))
        below[0], above[0] = (0, 0) if rng.random() < 0.4 else (below[0], above[0])
        extra |= {"lower": inside - sd * below, "upper": inside + sd * above, "constant": constant}
    if rng.random() < 0.3:
        extra["radius"] = norms + sd * 10 ** rng.uniform(-1, 1.5, count)
        extra["radius"][rng.random(count) < 0.3] = np.inf
    if rng.random() < 0.2:
        extra["budget"] = norms.sum() + sd * 10 ** rng.uniform(-0.5, 1)
    if rng.random() < 0.2:
        group, K = next(iter(grams.items()))
        omega = K[:, :n] @ K[:n] / n
        extra["caps"] = {
            group: (omega, theta[0] @ omega @ theta[0] + sd**2 * rng.uniform(0.01, 0.2))
        }
    return rgs.Problem(grams, y, mu, gamma, loss=loss, **extra)

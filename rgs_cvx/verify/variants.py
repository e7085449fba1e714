"""The suite of variants: each alone, then together, then in awkward forms."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.links import Logistic, Poisson
from rgs_cvx.optim.losses import Huber, Quantile
from rgs_cvx.optim.problem import Problem, mu_max
from rgs_cvx.space.anova import anova_grams, anova_omegas

# Points that carry the limits, in pairs that differ along the first input.
N_PAIRS = 4


def variants(X: Array, y: Array, rng: np.random.Generator) -> Iterator[tuple[str, Problem]]:
    """Named problems on these runs. Each constraint binds, unless the name says otherwise."""
    n, sd, m = len(y), y.std(), N_PAIRS
    grams = dict(anova_grams(X, "brownian", 2, (0, 1)))
    weights, wild = np.exp(rng.normal(size=n)), y + 6 * sd * (np.arange(n) % 8 == 0)
    lasso = Problem(grams, y, mu_max(grams, y) / 32)
    both, huber = lasso.replace(gamma=0.1 * sd), Huber(0.15 * sd)
    ridge = lasso.replace(mu=0, ridge=rng.uniform(0.5, 2, len(grams)) / 200)
    yield "weights", lasso.replace(sample_weight=weights)
    yield "weights_with_gamma", both.replace(sample_weight=weights)
    yield "weights_as_counts", both.replace(sample_weight=rng.integers(0, 9, n))
    yield "huber", lasso.replace(y=wild, loss=huber)
    yield "huber_with_gamma", both.replace(y=wild, loss=huber)
    yield "huber_weights_ball", both.replace(y=wild, loss=huber, sample_weight=weights, radius=sd)
    yield "median", lasso.replace(y=wild, loss=Quantile(0.5))
    yield "quantile", lasso.replace(loss=Quantile(0.8))
    yield "quantile_weights_gamma", both.replace(loss=Quantile(0.25), sample_weight=weights)
    yield "ridge", ridge
    yield "ridge_weights_huber", ridge.replace(y=wild, loss=huber, sample_weight=weights)
    yield "ridge_with_both_penalties", both.replace(ridge=0.005)
    yield "ridge_in_some_groups", ridge.replace(mu=lasso.mu * ([0, 1] * 3), radius=2 * sd)
    yield "no_intercept", both.replace(constant=np.zeros(n))
    yield "budget", lasso.replace(budget=2 * sd)
    yield "budget_without_penalties", lasso.replace(mu=0, budget=2 * sd)
    yield "budget_inactive", both.replace(budget=1e3 * sd)
    caps = {(0,): (anova_omegas(X, "brownian", 1, (0, 1))[0,], 0.1 * sd**2)}
    yield "cap", lasso.replace(caps=caps)
    yield "cap_budget_gamma", both.replace(caps=caps, budget=2 * sd)

    # The output falls along the first input between each pair, where the limits make it rise.
    points = np.repeat(rng.random((m, X.shape[1])), 2, axis=0)
    points[:, 0] = np.sort(rng.uniform(0.35, 0.95, (m, 2))).ravel() + [-0.04, 0.04] * m
    whole = anova_grams(np.vstack([X, points]), "brownian", 2, (0, 1))

    def at(problem: Problem, functionals: Array, **changes: Any) -> Problem:
        acting = np.block([[np.eye(n), np.zeros((n, 2 * m))], [np.zeros((m, n)), functionals]])
        matrices = {group: acting @ K @ acting.T for group, K in whole.items()}
        return problem.replace(**{"grams": matrices, "constant": acting.sum(axis=1), **changes})

    values = np.eye(2 * m)[::2]
    rises, level = np.eye(2 * m)[1::2] - values, np.full(m, y.mean())
    monotone = at(lasso, rises, lower=np.zeros(m))
    yield "lower_limits", at(lasso, values, lower=level + sd)
    yield "upper_limits", at(both, values, upper=level - sd / 2)
    yield "two_sided_limits", at(lasso, values, lower=level - sd / 20, upper=level + sd / 20)
    known = level + sd * rng.normal(size=m)
    yield "known_values", at(both, values, lower=known, upper=known)
    yield "limits_inactive", at(both, values, lower=level - 50 * sd, upper=level + np.inf)
    yield "monotone", monotone
    yield "monotone_ridge", at(ridge, rises, lower=np.zeros(m))
    yield "repeated_limit", at(lasso, values[[0, 0, 1, 1]], lower=level + sd)
    everything = monotone.replace(
        y=wild, gamma=0.05 * sd, ridge=1e-3, sample_weight=weights, radius=sd, budget=2.5 * sd
    )
    yield "everything_huber", everything.replace(loss=huber)
    yield "everything_quantile", everything.replace(loss=Quantile(0.7))
    huge = monotone.replace(y=1e7 * wild, mu=1e7 * lasso.mu, loss=Huber(1e7 * huber.threshold))
    yield "huber_monotone_huge", huge
    yield (
        "quantile_tiny",
        lasso.replace(y=1e-7 * y, loss=Quantile(0.3), sample_weight=1e9 * weights),
    )

    sums = rng.integers(-1, 3, (m, 2 * m)) + values
    yield "sums_of_values", at(both, sums, lower=sums.sum(axis=1) * level + 2 * sd)
    means = {"constant": np.ones(n + m), "upper": level - sd * np.arange(m) / m}
    yield "mean", at(both, 0 * values, **means)
    mirrored = anova_grams(np.vstack([X, X[:, [1, 0, 2]]]), "brownian", 2, (0, 1))
    yield "symmetric", both.replace(grams=mirrored, y=np.tile(y, 2))

    z, is_high = (y - y.mean()) / sd, 1.0 * (y > np.median(y))
    passes, counts = rng.binomial(1, 1 / (1 + np.exp(-2 * z))), rng.poisson(np.exp(z))
    logistic = lasso.replace(y=passes, mu=mu_max(grams, passes) / 16, loss=Logistic())
    poisson = lasso.replace(y=counts, mu=mu_max(grams, counts) / 32, loss=Poisson())
    yield "logistic", logistic
    yield "logistic_separable", logistic.replace(y=is_high, mu=logistic.mu / 30)
    shares = rng.binomial(5, 1 / (1 + np.exp(-2 * z))) / 5
    yield "logistic_shares", logistic.replace(y=shares, gamma=0.02, sample_weight=weights)
    yield "logistic_monotone", at(logistic, rises, lower=np.zeros(m))
    yield "poisson", poisson
    yield "poisson_ridge_weights", poisson.replace(mu=0, ridge=0.01, sample_weight=weights)
    yield "poisson_limits_budget", at(poisson, values, lower=np.ones(m), gamma=0.02, budget=3.0)
    large = rng.poisson(np.exp(z + 8))
    yield "poisson_large_counts", poisson.replace(y=large, mu=mu_max(grams, large) / 64)

"""The battery: seeded, named problems from easy to nasty.

Where mu is 0, eigenvalues are clearly positive or exactly zero, so no case hinges on a rank rule.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array, Key, whole_number
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.optim.problem import Problem, mu_max
from rgs_cvx.space.anova import anova_grams
from rgs_cvx.space.groups import Group
from rgs_cvx.verify.case import Case, Cases, cases_of, checked_features
from rgs_cvx.verify.variants import variants

Named = Iterator[tuple[str, Problem]]


def battery(
    seed: int = 0, unsupported: Collection[str] = (), *, suite: str = "paper"
) -> tuple[Case, ...]:
    """List the test problems of `check_solver`.

    They suit ``pytest.mark.parametrize("case", battery(), ids=str)``.

    Parameters
    ----------
    seed : int, default 0
        Draws the data of the problems.
    unsupported : collection of str, optional
        Leave out the cases that need any of these features; see `check_solver`.
    suite : {"paper", "variants"}, default "paper"
        The paper's problem, or other losses, weights, ridges, limits, budgets and caps.

    Returns
    -------
    tuple of Case
        The cases.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> case = rgs.battery()[0]
    >>> case.name, case.check(rgs.solve_descent).status
    ('single_group', 'passed')
    """
    excluded = checked_features(unsupported)
    if not isinstance(suite, str) or suite not in SUITES:
        raise unknown_name("suite", suite, SUITES)
    cases = SUITES[suite](whole_number(seed, "seed", 0))
    return tuple(case for case in cases if not case.features & excluded)


def chosen_cases(cases: Cases | None, seed: int, suite: str) -> Sequence[Case]:
    """The user's own, or else ours."""
    if cases is None:
        return battery(seed, suite=suite)
    if (seed, suite) != (0, "paper"):
        raise InputError("seed and suite choose among our problems. With cases, leave them out.")
    return cases_of(cases)


@lru_cache(maxsize=4)
def _all_cases(seed: int) -> tuple[Case, ...]:
    cases = []
    for index, family in enumerate((_regimes, _thresholds, _balls, _singular, _scales)):
        cases += [Case(*named) for named in family(np.random.default_rng([seed, index]))]
    return (*cases, *_planted(np.random.default_rng([seed, 100])))


@lru_cache(maxsize=4)
def _variant_cases(seed: int) -> tuple[Case, ...]:
    rng = np.random.default_rng([seed, 200])
    return tuple(Case(*named) for named in variants(*_sample(rng), rng))


SUITES = {"paper": _all_cases, "variants": _variant_cases}


def _sample(rng: np.random.Generator, n: int = 24, d: int = 3) -> tuple[Array, Array]:
    """A jittered Latin hypercube, whose points are never close in any input, and an output."""
    X = (rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1).T + rng.uniform(0.3, 0.7, (n, d))) / n
    signal = np.sin(5 * X[:, 0]) + X[:, 1] + 4 * (X[:, 0] - 0.5) * (X[:, -1] - 0.5)
    return X, 1 + signal + 0.2 * rng.normal(size=n)


def _grams(X: Array, kernel: str = "brownian", max_order: int = 2) -> dict[Group, Array]:
    return dict(anova_grams(X, kernel, max_order, (0, 1)))


def _exactly_singular(grams: dict[Group, Array]) -> dict[Group, Array]:
    """Low-rank matrices, moved slightly so that no rounding error raises their rank."""
    moved = {}
    for group, K in grams.items():
        values, vectors = np.linalg.eigh(K)
        kept = values > 1e-8 * values[-1]  # the others are rounding errors
        # With so few bits in the factor, its products and their sums are exact.
        factor = np.rint(vectors[:, kept] * np.sqrt(values[kept]) * 2**20) / 2**20
        moved[group] = factor @ factor.T
    return moved


def _at(
    grams: Mapping[Key, Array],
    y: Array,
    mu: ArrayLike,
    gamma: ArrayLike = 0.0,
    radius: ArrayLike | None = None,
) -> Problem:
    """A problem with mu in units of mu_max, and gamma and the radius in units of sd(y)."""
    sd = y.std()
    radius = None if radius is None else sd * np.asarray(radius)
    return Problem(grams, y, mu_max(grams, y) * np.asarray(mu), sd * np.asarray(gamma), radius)


def _regimes(rng: np.random.Generator) -> Named:
    X, y = _sample(rng)
    brownian, matern, weights = _grams(X), _grams(X, "matern"), rng.uniform(0.5, 2, (2, 6))
    yield "single_group", _at({(0,): brownian[(0,)]}, y, 1 / 8)
    yield "identity_matrix", _at({(0,): np.eye(len(y))}, y, 1 / 4, 0.2)
    yield "group_lasso", _at(brownian, y, 1 / 16)
    yield "group_lasso_matern", _at(matern, y, 1 / 32)
    yield "group_lasso_weights", _at(brownian, y, weights[0] / 16)
    yield "both_penalties", _at(brownian, y, 1 / 32, 0.1)
    yield "both_penalties_matern", _at(matern, y, 1 / 64, 0.05)
    yield "both_penalties_weights", _at(brownian, y, weights[0] / 32, 0.1 * weights[1])
    yield "gamma_dominant", _at(brownian, y, 1 / 256, 0.6)
    yield "gamma_tiny", _at(brownian, y, 1 / 16, 1e-6)
    yield "gamma_only", _at(brownian, y, 0, 0.3 * weights[1])
    yield "mu_zero_in_one_group", _at(brownian, y, [0.02] * 5 + [0], [0.05] * 5 + [0.4])
    yield "gamma_zero_in_some_groups", _at(brownian, y, 1 / 32, [0, 0.1] * 3)
    linear = _exactly_singular(_grams(X, "linear"))
    yield "unpenalised_group", _at({**brownian, (1,): linear[(1,)]}, y, [0.05, 0] + [0.05] * 4)
    yield "least_squares", _at(linear, y, 0)
    yield "interpolation", _at(brownian, y, 0)
    yield "deep_group_lasso", _at(matern, y, 2.0**-14)
    yield "deep_both_penalties", _at(brownian, y, 2.0**-12, 1e-3)
    X, y = _sample(rng, 20, 5)
    yield "many_groups", _at(_grams(X, "matern", 3), y, 2.0**-8, 0.01)
    X, y = _sample(rng, 4, 2)
    yield "four_rows", _at(_grams(X), y, 1 / 4, 0.05)
    X, y = _sample(rng, 80, 2)
    yield "eighty_rows", _at(_grams(X), y, 1 / 64, 0.02)


def _thresholds(rng: np.random.Generator) -> Named:
    X, y = _sample(rng)
    grams = _grams(X)
    for name, share in {"far_above": 100, "just_above": 1.001, "at": 1, "just_below": 0.98}.items():
        yield f"mu_{name}_max", _at(grams, y, share)
    yield "gamma_removes_all", _at(grams, y, 1 / 64, 2.01)
    # The cheap twin takes the whole effect at gamma = 0, and loses it once gamma counts.
    twins = {**grams, (3,): grams[(0,)]}
    mu, gamma = [0.03] * 6 + [0.04], [0.5] + [0.02] * 6
    yield "support_outside_group_lasso", _at(twins, y, mu, gamma)


def _balls(rng: np.random.Generator) -> Named:
    X, y = _sample(rng)
    grams = _grams(X)
    yield "ball_active", _at(grams, y, 1 / 32, 0, 1.5)
    yield "ball_active_with_gamma", _at(grams, y, 1 / 32, 0.05, 1.5)
    yield "ball_radius_one", _at(_grams(X, "matern"), 2 * y, 1 / 64, 0.02).replace(radius=1)
    yield "ball_per_group", _at(grams, y, 1 / 64, 0.02, [1, np.inf, 0.2, 5, 0.5, np.inf])
    yield "ball_inactive", _at(grams, y, 1 / 16, 0.02, 1e4)
    yield "ball_tiny", _at(grams, y, 1 / 64, 0.01, 1e-3)
    yield "ball_without_penalties", _at(grams, y, 0, 0, 0.8)
    yield "ball_with_gamma_only", _at(grams, y, 0, 0.1, 1.0)


def _singular(rng: np.random.Generator) -> Named:
    X, y = _sample(rng)
    grams = _grams(X)
    yield "rank_one_linear", _at(_grams(X, "linear"), y, 1 / 32)
    yield "low_rank_quadratic", _at(_grams(X, "quadratic"), y, 1 / 64, 0.02)
    yield "low_rank_gamma_only", _at(_exactly_singular(_grams(X, "quadratic")), y, 0, 0.1)
    yield "gaussian_group_lasso", _at(_grams(X, "gaussian"), y, 1 / 128)
    yield "gaussian_deep", _at(_grams(X, "gaussian"), y, 2.0**-12, 0.01)
    yield "gaussian_ball", _at(_grams(X, "gaussian"), y, 1 / 256, 0.01, 4)
    yield "repeated_rows", _at(_grams(np.tile(X[:8], (3, 1)), "matern"), y, 1 / 64, 0.02)
    yield "factorial_design", _at(_grams(np.indices((2, 3, 4)).reshape(3, -1).T / 3), y, 1 / 16)
    yield "repeated_matrix", _at({**grams, (3,): grams[(0,)]}, y, 1 / 16)
    yield "repeated_matrix_with_gamma", _at({**grams, (3,): grams[(0,)]}, y, 1 / 32, 0.05)
    yield "zero_matrix", _at({**grams, (3,): np.zeros((len(y), len(y)))}, y, 1 / 16, 0.02)
    yield "uncentred_matrices", _at({g: K + 1 for g, K in grams.items()}, y, 1 / 16, 0.02)


def _scales(rng: np.random.Generator) -> Named:
    X, y = _sample(rng)
    grams = _grams(X)
    yield "y_tiny", _at(grams, 1e-7 * y, 1 / 32, 0.05)
    yield "y_huge", _at(grams, 1e7 * y, 1 / 32, 0.05)
    yield "y_tiny_group_lasso", _at(grams, 1e-7 * y, 1 / 16)
    yield "y_offset", _at(grams, y + 1e5, 1 / 32)
    yield "y_huge_with_balls", _at(grams, 1e7 * y, 1 / 32, 0.02, 1.5)
    yield "matrices_tiny", _at({g: 1e-10 * K for g, K in grams.items()}, y, 1 / 32, 0.05)
    yield "matrices_huge", _at({g: 1e10 * K for g, K in grams.items()}, y, 1 / 32)
    factors, base = 10.0 ** np.array([-8, 8, 0, -4, 4, 0]), _at(grams, y, 1 / 32, 0.05)
    mixed = {g: factor * K for (g, K), factor in zip(grams.items(), factors, strict=True)}
    yield "matrices_of_mixed_scales", base.replace(grams=mixed, mu=base.mu * np.sqrt(factors))


def _planted(rng: np.random.Generator) -> Iterator[Case]:
    X, _ = _sample(rng)
    brownian, gaussian = _grams(X), _grams(X, "gaussian")
    plans: dict[str, tuple[dict[Group, Array], str, dict[str, Any]]] = {
        "group_lasso": (brownian, "aazazz", {"gamma": False}),
        "both_penalties": (brownian, "azazaz", {}),
        "gamma_only": (brownian, "zzzazz", {"mu": False}),
        "all_active": (_grams(X, "matern"), "aaaaaa", {}),
        "interaction_alone": (brownian, "zzzzza", {}),
        "balls": (brownian, "bazbzz", {}),
        "singular": (gaussian, "aazzaz", {}),
        "singular_group_lasso": (_grams(X, "quadratic"), "azaazz", {"gamma": False}),
        "small_residual": (brownian, "aazzaz", {"noise": 1e-3}),
        "near_ties": (brownian, "atzazt", {"margin": 1 + 1e-6}),
        "tiny_scale": (gaussian, "bzazaz", {"scale": 1e-6}),
    }
    for name, (grams, roles, options) in plans.items():
        yield Case(f"planted_{name}", *plant(grams, roles, rng, **options))


def plant(
    grams: Mapping[Group, Array],
    roles: str,
    rng: np.random.Generator,
    *,
    mu: bool = True,
    gamma: bool = True,
    noise: float = 0.3,
    margin: float = 1.3,
    scale: float = 1.0,
) -> tuple[Problem, tuple[float, Array]]:
    """A problem and its optimal intercept and theta.

    ``roles`` has a letter for each group: "a" active, "b" active on its ball, "t" active but
    tiny, "z" zero with penalties ``margin`` times those at which it would enter. Without
    ``mu`` the matrices must be invertible.
    """
    n = len(next(iter(grams.values())))
    u = rng.normal(size=n)
    # A residual with some of every group in it keeps the penalties of comparable size.
    for K in grams.values():
        pull = K @ rng.normal(size=n)
        u += pull / pull.std()
    u = noise * scale * (u - u.mean()) / u.std()

    theta, mus, gammas = np.zeros((len(grams), n)), np.zeros(len(grams)), np.zeros(len(grams))
    radii = np.full(len(grams), np.inf)
    for v, (K, role) in enumerate(zip(grams.values(), roles, strict=True)):
        rho1, rho2 = gamma * rng.uniform(0.2, 1), mu * np.trace(K) * rng.uniform(0.05, 0.2)
        direction = np.linalg.solve(rho1 * K + rho2 * np.eye(n), u)
        component = K @ direction
        hilbert = np.sqrt(direction @ component)
        # The penalties do not depend on the length of theta, which is therefore free to choose.
        mus[v], gammas[v] = 2 * rho2 * hilbert / n, 2 * rho1 * np.linalg.norm(component) / n**0.5
        if role == "z":
            mus[v], gammas[v] = margin * mus[v], margin * gammas[v]
            continue
        size = (1e-5 if role == "t" else rng.uniform(0.5, 1.5)) * scale
        length = size / np.sqrt(np.mean(component**2))
        theta[v] = length * direction
        if role == "b":  # the ball's multiplier makes up for the lower mu
            radii[v], mus[v] = length * hilbert, mus[v] / 3
    intercept = 2.0 * scale
    y = intercept + sum(K @ row for K, row in zip(grams.values(), theta, strict=True)) + u
    return Problem(grams, y, mus, gammas, radii), (intercept, theta)

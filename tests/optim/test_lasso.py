"""At gamma = 0 the descent solver needs no eigendecomposition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import sample, unwarned

import rgs_cvx as rgs
from rgs_cvx.optim import grams as grams_module
from rgs_cvx.optim.descent import lasso


@pytest.mark.parametrize(("d", "kernel"), [(3, "brownian"), (4, "gaussian"), (7, "matern")])
def test_a_path_and_a_cold_start_match_the_oracle_without_a_spectrum(monkeypatch, d, kernel):
    X, y = sample(n=30, d=d, noise=0.2)
    grams = rgs.anova_grams(X, kernel, 3)
    mus = rgs.mu_max(grams, y) / 2.0 ** np.arange(1, 11)
    exact = rgs.solve_conic(rgs.Problem(grams, y, mus[-1]))
    monkeypatch.delattr(grams_module, "decompose")
    path = rgs.solve_path(grams, y, mus)
    for solution in (path[-1], rgs.solve_descent(rgs.Problem(grams, y, mus[-1]))):
        assert solution.objective == pytest.approx(exact.objective, rel=1e-8)
        assert solution.support == exact.support
        assert_allclose(solution.fitted, exact.fitted, atol=1e-4 * y.std())


def test_the_general_method_takes_over_where_it_gives_up(monkeypatch):
    X, y = sample(n=30, d=3, noise=0.2)
    grams = rgs.anova_grams(X)
    problem = rgs.Problem(grams, y, rgs.mu_max(grams, y) / 100)
    direct = rgs.solve_descent(problem)
    assert not problem.grams.spectra
    monkeypatch.setattr(lasso, "MAX_STEPS", 2)
    assert rgs.solve_descent(problem).objective == pytest.approx(direct.objective, rel=1e-8)
    assert problem.grams.spectra


@pytest.mark.parametrize("depth", [27, 30])
def test_a_stall_that_rounding_explains_costs_no_spectrum(depth):
    X = np.random.default_rng(0).random((120, 3))
    y, grams = np.exp(X @ [1, 0.5, -1]), rgs.anova_grams(X, "gaussian", inputs=(0, 1))
    definite = {group: K + 1e-12 * np.trace(K) * np.eye(120) for group, K in grams.items()}
    problem = rgs.Problem(definite, y, rgs.mu_max(grams, y) / 2**depth)
    solution = unwarned(rgs.solve_descent, problem, tol=1e-12)
    assert not problem.grams.spectra
    assert 1e-12 < solution.gap < 1e-8 and not solution.converged

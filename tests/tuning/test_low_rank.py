"""The fit of many rows, against the exact one and against plain linear algebra."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import rgs_cvx as rgs
from rgs_cvx.gp.features import low_rank_factor
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import loss_of
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.tuning.adaptive.low_rank import GroupProcess, refit_on_centres
from rgs_cvx.tuning.adaptive.steps import Regression

# The runs serve as their own test set, which saves the folds.
pytestmark = pytest.mark.filterwarnings("ignore:Q2 may be too high")


def runs(n, noise=0.1):
    """The terms of x0, x1 and x0:x1 have the variances 1, 1/2 and 1/2."""
    rng = np.random.default_rng(0)
    X = rng.random((n, 3))
    line, wave = np.sqrt(12) * (X[:, 0] - 0.5), np.sin(2 * np.pi * X[:, 1])
    return X, line + wave + line * wave + noise * rng.normal(size=n)


def fitted(X, y, **options):
    model = rgs.RGSRegressorCV(**{"inputs": (0, 1), "max_order": 2, "guided": False} | options)
    return model.fit(X, y, X_test=X[:50], y_test=y[:50])


@pytest.mark.parametrize("noise", [0, 0.1])
def test_few_centres_give_the_indices_of_the_exact_fit(noise):
    X, y = runs(200, noise)
    exact, quick = (fitted(X, y, max_centres=count) for count in (200, 60))
    assert (exact.approximation_, len(exact.centres_)) == (None, 200)
    assert "all 200 runs: " in quick.approximation_
    assert f"on {len(quick.centres_)} centres" in quick.approximation_
    assert len(quick.centres_) <= 60
    assert_allclose(quick.sobol_.total, exact.sobol_.total, atol=2e-3)
    assert_allclose(quick.sobol_.total, [0.75, 0.5, 0], atol=1e-3 + noise / 10)
    assert max(quick.gap_, quick.selection_gap_) <= 1e-8


def test_every_row_counts_and_their_order_does_not():
    X, y = runs(100)
    options = {"max_centres": 30, "kernel": "matern"}
    model, order = fitted(X, y, **options), np.random.default_rng(1).permutation(100)
    assert_allclose(fitted(X[order], y[order], **options).predict(X), model.predict(X), atol=1e-7)
    # The intercept is free, so the residuals of all the rows sum to 0, and those of no others do.
    assert abs(np.mean(y - model.predict(X))) < 1e-9


def test_many_rows_reveal_a_term_that_few_would_hide(monkeypatch):
    """The limit allows no matrix of 6000 x 6000, which takes 0.29 GB."""
    monkeypatch.setenv("RGS_CVX_MAX_MEMORY_GB", "0.2")
    X, y = runs(6000, 0.5)
    y += 0.05 * np.sqrt(12) * (X[:, 2] - 0.5)
    model = fitted(X, y, max_centres=100, kernel="gaussian", inputs="empirical")
    assert model.support_ == ((0,), (1,), (2,), (0, 1))
    assert model.sobol_.total[2] == pytest.approx(0.05**2 / 2, rel=0.5)
    with pytest.raises(rgs.InputError, match="RGS_CVX_MAX_MEMORY_GB"):
        fitted(X, y, max_centres=None)


def test_a_fit_that_selects_many_groups_proves_its_gap():
    rng, c = np.random.default_rng(0), np.arange(6)
    X = rng.random((700, 6))
    y = np.prod((np.abs(4 * X - 2) + c) / (1 + c), axis=1) + 0.02 * rng.normal(size=700)
    model = fitted(X, y, max_centres=500, kernel=rgs.Kernel("matern", 0.5))
    assert (len(model.support_) > 12, model.selection_gap_ <= 1e-8) == (True, True)


def test_a_conic_solver_keeps_the_matrices_exact_and_says_so():
    X, y = runs(20)
    model = fitted(X[:, :1], 3 * X[:, 0] + 0.1 * y, max_centres=10, max_order=1, solver="conic")
    assert (model.approximation_, len(model.centres_)) == (None, 20)
    assert "stay exact" in model.notes_[0]


def test_the_factor_is_exact_at_its_pivots_and_reaches_a_rare_category():
    x = np.random.default_rng(0).random(500)
    K = rgs.Kernel("gaussian")(x[:, None], x) * np.equal.outer(x == x[7], x == x[7])
    factor, pivots = low_rank_factor(lambda rows: K[:, rows], K.diagonal(), 30)
    assert 7 in pivots
    assert_allclose(factor @ factor[pivots].T, K[:, pivots], atol=1e-9)
    assert_allclose(factor @ factor.T, K, atol=1e-7)


@pytest.mark.parametrize("loss", [None, rgs.Huber(0.05)])
def test_the_refit_is_the_best_function_on_its_centres(loss):
    X, y = runs(120)
    multiples, w = {(0,): 1.0, (1,): 30.0, (0, 1): 200.0}, np.linspace(0.1, 1.9, 120)
    training = Training(AnovaSpace.of(X, inputs=(0, 1)), y, weights=w, loss=loss_of(loss))
    refit, misses = refit_on_centres(Regression(training, y, multiples, 0.01), 25, 1e-8)
    metamodel = refit.record.metamodel
    K, C = (
        sum(
            m * rgs.anova_grams(metamodel.centres, inputs=(0, 1), X_new=x)[g]
            for g, m in multiples.items()
        )
        for x in (X, metamodel.centres)
    )
    b, intercept = cp.Variable(25), cp.Variable()
    fit = intercept + np.linalg.solve(np.linalg.cholesky(C), K.T).T @ b
    errors = cp.huber(y - fit, 0.05) if loss else cp.square(y - fit)
    least = cp.Problem(cp.Minimize(w @ errors / 120 + refit.penalty * cp.sum_squares(b)))
    least.solve(cp.CLARABEL)
    assert not misses
    assert_allclose(metamodel(X), fit.value, atol=1e-4)
    assert loss or refit.record.objective == pytest.approx(least.value, rel=1e-6)


def test_the_compressed_problem_has_the_optimum_of_the_tall_one():
    rng = np.random.default_rng(0)
    features = {(a,): rng.normal(size=(40, 3)) + 1 for a in range(3)}
    y = features[0,][:, 0] + 0.4 * features[1,][:, 1] + 0.1 * rng.normal(size=40)
    mu, w = np.array([0.1, 0.2, 0.3]), rng.uniform(0.2, 5, 40)
    grams = {g: F @ F.T for g, F in features.items()}
    tall = rgs.solve_conic(rgs.Problem(grams, y, mu, sample_weight=w))
    problem = GroupProcess.likeliest(features, y, w, dict.fromkeys(grams, 1.0), 0.1).problem(mu)
    short = rgs.solve_descent(problem)
    assert short.objective * problem.n == pytest.approx(tall.objective * w.sum(), rel=1e-7)
    assert_equal((short.support, problem.n), (tall.support, 11))

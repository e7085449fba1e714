"""Each step of the default procedure, on runs where leaving it out changes the answer.

``tests/broken_steps.py`` checks that these can fail.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import rgs_cvx as rgs
from rgs_cvx.gp import learner
from rgs_cvx.tuning.adaptive.steps import provable

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")


def runs(function, n, d, noise, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    return X, function(X) + noise * rng.normal(size=n)


def fit(X, y, weights=None, **settings):
    """The runs serve as their own test set, which saves the folds."""
    model = rgs.RGSRegressorCV(**{"inputs": (0, 1), "guided": False} | settings)
    return model.fit(X, y, X_test=X, y_test=y, sample_weight=weights)


def wave(X):
    return np.sin(4 * X[:, 0]) + X[:, 1]


def selection_of(model, X, y):
    mu = {group: model.mu_ * weight for group, weight in model.mu_weights_.items()}
    grams = rgs.anova_grams(X, model.kernels_, inputs=(0, 1), groups=list(mu))
    return rgs.solve_conic(rgs.Problem(grams, y, mu), tol=1e-6).support


def test_the_selection_drops_groups_that_the_learning_kept(monkeypatch):
    monkeypatch.setattr(learner, "supported", lambda trial: trial)
    X, y = runs(wave, 40, 4, 0.2)
    model = fit(X, y)
    assert {(0,), (1,)} <= set(model.support_) < set(model.mu_weights_)
    assert model.support_ == selection_of(model, X, y)


def test_the_selection_drops_inputs_from_the_copy_of_a_guide():
    X, y = runs(lambda X: np.exp(3 * X[:, 0] + 2 * X[:, 1]), 40, 5, 1.0)
    model = fit(X, y, guided=True)
    kept, offered = (set().union(*groups) for groups in (model.support_, model.mu_weights_))
    assert model.guide_outputs_ is not None and kept < offered
    assert kept == set().union(*selection_of(model, X, y))


def test_the_penalties_are_those_of_the_learned_process():
    X, y = runs(wave, 40, 2, 0.1)
    model = fit(X, y)
    assert model.support_ == tuple(model.mu_weights_)
    grams = rgs.anova_grams(X, model.kernels_, inputs=(0, 1), groups=model.support_)
    signal = sum(grams[g] / weight for g, weight in model.lambda_weights_.items())
    C = null_space(np.ones((1, 40)))
    precision = C @ np.linalg.inv(C.T @ (signal + 40 * model.lambda_ * np.eye(40)) @ C) @ C.T
    amplitude = y @ precision @ y / 39
    assert np.sqrt(amplitude * 40 * model.lambda_) == pytest.approx(0.1, rel=0.25)
    for g, K in grams.items():
        expected = np.trace(precision @ K) + model.lambda_weights_[g]
        mu = 2 * model.lambda_ * np.sqrt(amplitude * expected)
        assert model.mu_ * model.mu_weights_[g] == pytest.approx(mu, rel=1e-6)


def test_the_noise_is_raised_no_further_than_a_proof_needs():
    def solve(noise):
        return noise, 1e-6 / noise

    assert provable(solve, 1e-5, 1e-3) == (1e-5, 1e-5)
    assert 1e-6 <= provable(solve, 1e-10, 1e-3)[1] <= 2.001e-6
    assert provable(solve, 1e-10, 1e-8)[1] == 1e-8
    assert_allclose(*provable(solve, 1e-10, 1e-3))

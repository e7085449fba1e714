"""Each step of the default procedure, on runs where leaving it out changes the answer.

``tests/broken_steps.py`` checks that these can fail.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import rgs_cvx as rgs
from rgs_cvx.gp import learner
from rgs_cvx.gp.search import pruning
from rgs_cvx.tuning.adaptive import guide, low_rank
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


def error(model, function):
    points = np.random.default_rng(9).random((1000, model.n_features_in_))
    return 1 - model.score(points, function(points))


def product(X):
    return np.exp(X[:, :3] @ [2, 1.4, -1])


@pytest.mark.parametrize("seed", range(4))
def test_groups_get_variances_of_their_own_where_the_runs_show_that(seed):
    def function(X):
        return X[:, :4].sum(axis=1) + 2 * np.sin(2 * np.pi * X[:, 4:]).prod(axis=1)

    X, y = runs(function, 80, 6, 0.05, seed)
    penalties = fit(X, y).lambda_weights_
    # Tied to their main effects, which are absent, the two inputs could have no such interaction.
    assert min((group for group in penalties if len(group) > 1), key=penalties.get) == (4, 5)
    assert penalties[4, 5] < min(penalties.get((a,), np.inf) for a in (4, 5)) / 100


def test_interactions_that_are_lost_in_the_error_are_left_out(monkeypatch):
    X, y = runs(lambda X: np.exp(X @ [2, 1, 0.3, 0.1]), 80, 4, 0.05)
    model = fit(X, y)
    monkeypatch.setattr(pruning, "UNSEEN_SHARE", -1.0)
    whole = fit(X, y)
    unseen = set(whole.support_) - set(model.support_)
    assert unseen and sum(whole.sobol_.variances[group] for group in unseen) < 0.05**2 / 10


def test_a_guide_that_predicts_worse_is_not_taken(monkeypatch):
    X, y = runs(product, 40, 3, 0.05)
    assert fit(X, y, guided=True).guide_outputs_ is not None
    richer = learner.Learner.richer

    def too_smooth(self):
        trial = richer(self)
        return replace(trial, point=trial.point._replace(noise=1.0))

    monkeypatch.setattr(learner.Learner, "richer", too_smooth)
    assert fit(X, y, guided=True).guide_outputs_ is None


def test_a_guide_that_cannot_be_copied_is_not_taken(monkeypatch):
    monkeypatch.setattr(guide, "LEAST_NOISE", 100.0)
    assert fit(*runs(product, 40, 3, 0.05), guided=True).guide_outputs_ is None


def test_a_doubtful_guide_is_averaged_with_the_constrained_plain_fit():
    X, y = runs(lambda X: np.exp(X @ [2, 1.5, 1]), 25, 3, 1.0, 1)
    model = fit(X, y, guided=True, constraints=[rgs.Bounds(upper=30)])
    free = fit(X, y, guided=True).guide_outputs_[:25]
    plain = fit(X, y, constraints=[rgs.Bounds(upper=30)]).predict(X)
    assert np.abs(plain - free).max() > 1
    assert_allclose(model.guide_outputs_[:25], 0.75 * free + 0.25 * plain, atol=0.1)


@pytest.mark.parametrize(("noise", "size"), [(0.01, 0.7), (0, 7)])
@pytest.mark.parametrize("settings", [{}, {"max_centres": 49}], ids=str)
def test_outliers_are_found_and_withstood_however_small_the_noise(noise, size, settings):
    X, y = runs(wave, 50, 2, noise)
    y[:3] += size
    model = fit(X, y, loss=rgs.Huber(0.03), **settings)
    assert error(model, wave) < 3e-4
    assert model.lambda_ > 1e-7


@pytest.mark.parametrize("settings", [{}, {"max_centres": 25}], ids=str)
def test_the_groups_that_max_groups_drops_count_as_noise(settings):
    model = fit(*runs(product, 40, 3, 0.05), max_groups=2, **settings)
    assert model.sobol_.total[0] > model.sobol_.total[1] and error(model, product) < 0.45


def test_many_rows_give_each_group_its_variance():
    rng = np.random.default_rng(0)
    features = {(a,): rng.normal(size=(500, 60)) for a in range(2)}
    parts = [rng.normal(size=60) * sd for sd in (3.0, 0.3)]
    y = np.hstack([*features.values()]) @ np.concatenate(parts) + 0.5 * rng.normal(size=500)
    found = low_rank.GroupProcess.likeliest(features, y, np.ones(500), {(0,): 1, (1,): 1}, 1.0)
    assert_allclose([*found.multiples.values()], np.mean(np.square(parts), axis=1), rtol=0.05)
    assert found.posterior.level == pytest.approx(0.25, rel=0.2)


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

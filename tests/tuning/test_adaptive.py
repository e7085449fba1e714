import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import sample
from sklearn.model_selection import KFold, cross_val_predict

import rgs_cvx as rgs


def fit(X, y, **settings):
    return rgs.RGSRegressorCV(**{"inputs": (0, 1), "cv": 3, **settings}).fit(X, y)


@pytest.mark.parametrize("seed", range(3))
def test_a_pure_interaction_is_found_and_inert_inputs_stay_at_zero(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((80, 8))
    model = fit(X, 4 * (X[:, 2] - 0.5) * (X[:, 5] - 0.5) + 0.02 * rng.normal(size=80))
    assert model.procedure_ == "adaptive"
    assert model.sobol_.terms[2, 5] > 0.99
    assert np.flatnonzero(model.sobol_.total).tolist() == [2, 5]


def test_ishigami_has_its_analytic_indices():
    function, X = rgs.KnownFunction.ishigami(), np.random.default_rng(0).random((120, 3))
    model = fit(X, function(X))
    assert_allclose(model.sobol_.first_order, [0.3139, 0.4424, 0], atol=2e-3)
    assert_allclose(model.sobol_.total, [0.5576, 0.4424, 0.2437], atol=2e-3)


def test_the_kernel_follows_the_shape_of_each_effect():
    X = np.random.default_rng(0).random((80, 2))
    kernels = fit(X, np.sin(25 * X[:, 0]) + np.abs(2 * X[:, 1] - 1)).kernels_
    assert kernels["x0"].length_scale < kernels["x1"].length_scale
    assert kernels["x0"].roughness < kernels["x1"].roughness / 10
    assert fit(*sample(), kernel={0: "brownian"}).kernels_["x0"] == rgs.Kernel("brownian")


@pytest.mark.parametrize("seed", range(3))
def test_the_oracle_confirms_the_selection_and_the_refit_solves_its_equations(seed):
    X, y = sample(40, 4, seed)
    model = fit(X, y, guided=False)
    grams = rgs.anova_grams(X, model.kernels_, inputs=(0, 1), groups=list(model.mu_weights_))
    mu = {group: model.mu_ * weight for group, weight in model.mu_weights_.items()}
    assert rgs.solve_conic(rgs.Problem(grams, y, mu, model.gamma_)).support == model.support_
    K = sum(grams[group] / weight for group, weight in model.lambda_weights_.items())
    system = np.block([[K + 40 * model.lambda_ * np.eye(40), np.ones((40, 1))], [np.ones(40), 0]])
    *coefficients, intercept = np.linalg.solve(system, [*y, 0])
    assert_allclose(model.predict(X), intercept + K @ coefficients, atol=1e-9)


@pytest.mark.parametrize("n", [20, 150])
def test_exact_polynomials_are_recovered_and_still_certified(n):
    X = np.random.default_rng(n).random((n, 3))
    model = fit(X, X[:, 0] + 2 * X[:, 1])
    assert_allclose(model.sobol_.total, [0.2, 0.8, 0], atol=1e-4)
    assert max(model.gap_, model.selection_gap_) <= 1e-8


def test_q2_relearns_everything_without_each_fold():
    X, y = sample(noise=0.3)
    model, plain = fit(X, y, cv=KFold(3), guided=False), {"inputs": (0, 1), "guided": False}
    predicted = cross_val_predict(rgs.RGSRegressorCV(cv=2, **plain), X, y, cv=KFold(3))
    assert_allclose(model.held_out_[:, 1], predicted, atol=1e-9)
    tested = rgs.RGSRegressorCV(**plain).fit(X, y, X_test=X[:12] / 2, y_test=y[:12])
    assert_allclose(tested.predict(X), model.predict(X))
    assert tested.q2_ == pytest.approx(model.score(X[:12] / 2, y[:12]))


def test_units_and_row_order_change_nothing():
    X, y = sample(40)
    order = np.random.default_rng(1).permutation(40)
    first = fit(X, y, inputs=None, interval_level=0.9, n_subsamples=2)
    for scale, offset in [(1e-9, 0), (1e9, 1e13)]:
        data = scale * X[order] + offset, scale * y[order] + offset
        other = fit(*data, inputs=None, interval_level=0.9, n_subsamples=2)
        assert other.support_ == first.support_
        assert other.q2_ == pytest.approx(first.q2_, abs=1e-6)
        assert_allclose(other.sobol_.total, first.sobol_.total, atol=1e-6)
        assert_allclose(other.intervals_.total, first.intervals_.total, atol=0.02)


def test_settings_of_the_grids_are_refused_not_ignored():
    with pytest.raises(rgs.InputError, match="Leave out mus"):
        fit(*sample(), procedure="adaptive", mus=[0.1])
    with pytest.raises(rgs.InputError, match="procedure='gs'"):
        fit(*sample(), procedure="adaptive", loss=rgs.Quantile())
    with pytest.raises(rgs.InputError, match="Give a probability"):
        fit(*sample(), interval_level=90)


def test_intervals_cover_and_narrow_with_more_runs():
    function = rgs.KnownFunction.sobol_g([0, 1])
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, interval_level=0.9, n_subsamples=1)
    results = rgs.run_study({"ours": model}, function, [25, 80], 0.2, 8, verbose=False)
    means = results.pivot_table("value", "n", "indicator")
    assert means["covered"].mean() >= 0.85
    assert means["width"][80] < min(0.6 * means["width"][25], 0.15)


@pytest.mark.parametrize("settings", [{}, {"procedure": "gs", "mus": [0.02], "gammas": [0.01]}])
def test_intervals_hold_the_estimate_and_count_selections(settings):
    X, y = sample(50, 4)
    wide, narrow = (fit(X, y, interval_level=p, n_subsamples=5, **settings) for p in (0.95, 0.5))
    assert list(wide.intervals_.terms) == list(wide.sobol_.terms)
    for group, outer in wide.intervals_.terms.items():
        inner = narrow.intervals_.terms[group]
        assert 0 <= outer.low <= inner.low <= wide.sobol_.terms[group] <= inner.high <= outer.high
        assert 0 < outer.high <= 1
    assert wide.intervals_.first_order[0][2:] == (0.95, 1.0)
    assert wide.intervals_.total[2].selection_frequency < 0.5
    assert fit(X, y, **settings).intervals_ is None

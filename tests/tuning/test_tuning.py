import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import sample
from sklearn.model_selection import KFold, cross_val_predict

import rgs_cvx as rgs

pytestmark = pytest.mark.filterwarnings("ignore:Q2 is", "ignore:Nothing is selected")
both_procedures = pytest.mark.parametrize("procedure", ["gs", "ridge"])
SMALL = {"inputs": (0, 1), "mus": [0.1, 0.01, 0.001], "gammas": [0, 0.05]}


def test_gs_errors_are_those_of_plain_cross_validation():
    X, y = sample()
    model = rgs.RGSRegressorCV(procedure="gs", cv=KFold(3), **SMALL).fit(X, y)
    results = model.cv_results_
    for mu, gamma, mse in zip(results["mu"], results["gamma"], results["mse"], strict=True):
        predicted = cross_val_predict(rgs.RGSRegressor(mu, gamma, inputs=(0, 1)), X, y, cv=KFold(3))
        assert mse == pytest.approx(np.mean((y - predicted) ** 2), rel=1e-4)
    assert model.mu_ == results["mu"][np.argmin(results["mse"])]
    refit = rgs.RGSRegressor(model.mu_, model.gamma_, inputs=(0, 1)).fit(X, y)
    assert_allclose(model.predict(X), refit.predict(X), atol=1e-6)


def test_ridge_solves_its_normal_equations_on_a_selected_support():
    (X, y), (X_test, y_test) = sample(), sample(seed=1)
    model = rgs.RGSRegressorCV(**SMALL).fit(X, y, X_test=X_test, y_test=y_test)
    assert model.procedure_ == "ridge"
    assert (
        model.support_
        == rgs.RGSRegressor(model.mu_, model.gamma_, inputs=(0, 1)).fit(X, y).support_
    )
    K = sum(rgs.anova_grams(X, inputs=(0, 1), groups=model.support_).values())
    system = np.block([[K + 30 * model.lambda_ * np.eye(30), np.ones((30, 1))], [np.ones(30), 0]])
    *coefficients, intercept = np.linalg.solve(system, [*y, 0])
    assert_allclose(model.predict(X), intercept + K @ coefficients, atol=1e-9)
    assert model.cv_results_["mse"].min() == pytest.approx(
        np.mean((y_test - model.predict(X_test)) ** 2)
    )
    assert max(model.gap_, model.selection_gap_) <= 1e-8


@both_procedures
def test_q2_is_the_score_of_the_whole_procedure_on_unseen_rows(procedure):
    X, y = sample(24, 2, noise=0.3)
    settings = {"procedure": procedure, "inputs": (0, 1), "gammas": [0], "lambdas": None}
    if procedure == "ridge":
        settings["lambdas"] = [1e-2, 1e-3, 1e-4]
    model = rgs.RGSRegressorCV(cv=KFold(4), **settings).fit(X, y)
    predicted = cross_val_predict(rgs.RGSRegressorCV(cv=KFold(3), **settings), X, y, cv=KFold(4))
    assert model.q2_ == pytest.approx(1 - np.mean((y - predicted) ** 2) / y.var(), abs=1e-4)
    assert model.q2_method_ == "nested 4-fold cross-validation"


def test_q2_on_a_test_set_never_scores_a_row_that_chose():
    (X, y), (X_test, y_test) = sample(20, 2, noise=0.4), sample(24, 2, seed=5, noise=0.4)
    model = rgs.RGSRegressorCV(procedure="gs", cv=KFold(2), inputs=(0, 1))
    predicted = np.empty(24)
    for choosing, scored in KFold(2).split(X_test):
        model.fit(X, y, X_test=X_test[choosing], y_test=y_test[choosing])
        predicted[scored] = model.predict(X_test[scored])
    model.fit(X, y, X_test=X_test, y_test=y_test)
    assert model.q2_ == pytest.approx(
        1 - np.mean((y_test - predicted) ** 2) / y_test.var(), abs=1e-4
    )


def test_pure_noise_gets_a_warning_even_when_every_run_is_repeated():
    rng = np.random.default_rng(0)
    X, y = np.tile(rng.random((15, 2)), (3, 1)), np.tile(rng.normal(size=15), 3)
    with pytest.warns(rgs.DataWarning, match="too low to trust"):
        rgs.RGSRegressorCV(kernel="brownian", gammas=[0]).fit(X, y)


@both_procedures
def test_default_grids_ignore_units_and_row_order(procedure):
    X, y = sample(24, 2)
    order = np.random.default_rng(1).permutation(24)
    first = rgs.RGSRegressorCV(procedure=procedure, cv=3).fit(X, y)
    for scale, offset in [(1e-9, 0), (1e9, 1e13)]:
        other = rgs.RGSRegressorCV(procedure=procedure, cv=3)
        other.fit(scale * X[order] + offset, scale * y[order] + offset)
        assert other.support_ == first.support_
        assert other.mu_ == pytest.approx(scale * first.mu_, rel=1e-6, abs=0)
        assert other.q2_ == pytest.approx(first.q2_, abs=1e-4)
        assert_allclose(other.sobol_.total, first.sobol_.total, atol=1e-4)


def test_grids_extend_past_their_first_edges():
    X, y = sample(30, 1, noise=0)
    settings = {"kernel": "gaussian", "inputs": (0, 1), "cv": 3}
    grams = rgs.anova_grams(X, "gaussian", inputs=(0, 1))
    # So deep, the rounding in a Gaussian matrix is more than the tolerance.
    with pytest.warns(rgs.ConvergenceWarning):
        sparse = rgs.RGSRegressorCV(procedure="gs", **settings).fit(X, y)
    assert sparse.mu_ < rgs.mu_max(grams, y) / 2**11
    ridge = rgs.RGSRegressorCV(procedure="ridge", **settings).fit(X, y)
    assert ridge.lambda_ < 0.9e-8 * grams[(0,)].diagonal().mean()


def test_a_grid_extends_only_at_the_edge_that_was_hit():
    from rgs_cvx.tuning.paper.grids import GAMMA

    assert GAMMA.extended(2.0**-3).values[0] == 2.0**-2
    assert GAMMA.extended(2.0**-6).values[-2:] == (2.0**-7, 0)
    assert GAMMA.extended(2.0**-4) == GAMMA.extended(0) == GAMMA


def test_solver_and_processes_do_not_change_the_result():
    X, y = sample(20, 2)
    first = rgs.RGSRegressorCV(cv=2, **SMALL).fit(X, y)
    for change in ({"solver": "conic"}, {"n_jobs": 2}):
        other = rgs.RGSRegressorCV(cv=2, **SMALL, **change).fit(X, y)
        assert_allclose(other.predict(X), first.predict(X), atol=1e-6)


def test_weights_and_balls_reach_the_fits():
    X, y = sample(20, 2)
    model = rgs.RGSRegressorCV(mu_weights={(0, 1): 1e6}, radius=1, cv=3, **SMALL).fit(X, y)
    assert model.procedure_ == "gs"
    assert (0, 1) not in model.support_
    K = rgs.anova_grams(X, inputs=(0, 1))[(0,)]
    assert model.theta_[0] @ K @ model.theta_[0] == pytest.approx(1)


def test_a_fold_with_a_constant_output_is_no_error():
    X, _ = sample(12, 2)
    assert np.isfinite(rgs.RGSRegressorCV(gammas=[0]).fit(X, np.eye(12)[0]).q2_)


@both_procedures
def test_mixed_returns_the_kernel_with_the_least_error(procedure):
    X, _ = sample(24, 2)
    y = np.sign(X[:, 0] - 0.5) + X[:, 1]
    kernels = ["matern", "gaussian", "brownian", "mixed"]
    *single, mixed = (
        rgs.RGSRegressorCV(procedure=procedure, kernel=k, cv=3, **SMALL).fit(X, y) for k in kernels
    )
    best = min(single, key=lambda model: model.cv_results_["mse"].min())
    assert mixed.kernels_ == best.kernels_ != single[0].kernels_
    assert_allclose(mixed.predict(X), best.predict(X))


def test_q2_of_the_mixed_choice_is_nested():
    X, y = sample(24, 2, noise=0.3)
    settings = {"procedure": "gs", "kernel": "mixed", **SMALL}
    model = rgs.RGSRegressorCV(cv=KFold(4), **settings).fit(X, y)
    predicted = cross_val_predict(rgs.RGSRegressorCV(cv=KFold(3), **settings), X, y, cv=KFold(4))
    assert_allclose(model.held_out_, np.column_stack([y, predicted]), atol=1e-4)


def test_parallel_folds_give_the_very_same_numbers():
    X, y = sample(24, 2)
    for procedure in ("gs", "adaptive"):
        one, two = (
            rgs.RGSRegressorCV(procedure=procedure, cv=2, n_jobs=jobs).fit(X, y) for jobs in (1, 2)
        )
        assert_allclose(one.held_out_, two.held_out_, rtol=0, atol=1e-12)
        assert_allclose(one.cv_results_["mse"], two.cv_results_["mse"], rtol=1e-10)

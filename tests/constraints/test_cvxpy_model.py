import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import sample

import rgs_cvx as rgs

X, y = sample(20, 2)
ESTIMATOR = rgs.RGSRegressor(0.004, 0.01, inputs=(0, 1))


def built_in(*constraints):
    return rgs.RGSRegressor(0.004, 0.01, inputs=(0, 1), constraints=constraints).fit(X, y)


def test_unchanged_it_is_the_certified_fit():
    fit = ESTIMATOR.cvxpy_model(X, y).solve()
    assert fit.objective_ == pytest.approx(built_in().objective_, rel=1e-8)
    assert fit.gap_ <= 1e-8
    assert not hasattr(ESTIMATOR, "n_features_in_")


def test_own_constraints_match_the_built_in_ones_and_carry_no_gap():
    model, points = ESTIMATOR.cvxpy_model(X, y), [[0.0, 0.0], [1.0, 0.5]]
    # The norms are taken before f is asked for, and must still count the new centres.
    budget = sum(model.hilbert_norm(group) for group in model.groups) <= 6
    at_points = model.f(points)
    fit = model.solve(constraints=[budget, at_points == [1, 0]])
    expected = built_in(rgs.NormBudget(6), rgs.KnownValues(points, [1, 0]))
    assert fit.objective_ == pytest.approx(expected.objective_, rel=1e-7)
    assert_allclose(fit.sobol_.total, expected.sobol_.total, atol=1e-4)
    assert_allclose(at_points.value, fit.predict(points), atol=1e-6)
    assert (fit.gap_, fit.status_) == (None, "optimal")
    assert model.solve().gap_ <= 1e-8


def test_components_the_intercept_and_empirical_norms_can_be_constrained():
    model, point = ESTIMATOR.cvxpy_model(X, y), [[0.9, 0.9]]
    fit = model.solve(
        constraints=[
            model.intercept == 1,
            model.component((1,), point) == -0.5,
            model.empirical_norm(0) <= 0.1,
        ]
    )
    assert fit.intercept_ == pytest.approx(1)
    assert fit.predict_components(point)[(1,)] == pytest.approx(-0.5)
    assert np.sqrt(np.mean(fit.predict_components(X)[(0,)] ** 2)) == pytest.approx(0.1)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
def test_a_rewritten_square_loss_gives_the_same_exact_zeros(scale):
    estimator = rgs.RGSRegressor(0.05 * scale, inputs=(0, 1))
    model = estimator.cvxpy_model(X, scale * y)
    fit, plain = model.solve(cp.sum_squares(model.residual) / 20), estimator.fit(X, scale * y)
    assert fit.support_ == plain.support_ != fit.groups_
    assert fit.objective_ == pytest.approx(plain.objective_, rel=1e-7, abs=0)


def test_own_terms_in_extreme_units_get_a_warning():
    model = rgs.RGSRegressor(inputs=(0, 1)).cvxpy_model(X, 1e7 * y)
    with pytest.warns(rgs.DataWarning, match="Rescale y"):
        model.solve(cp.sum_squares(model.residual) / 20)


def test_integer_weights_equal_repeated_rows():
    counts = np.tile([1, 3], 10)
    estimator = rgs.RGSRegressor(0.004, inputs=(0, 1))
    model = estimator.cvxpy_model(X, y)
    fit = model.solve(counts @ cp.square(model.residual) / counts.sum())
    repeated = estimator.fit(np.repeat(X, counts, axis=0), np.repeat(y, counts))
    assert_allclose(fit.predict(X), repeated.predict(X), atol=1e-4)


def test_huber_shrugs_off_an_outlier():
    spoiled = y + 20 * np.eye(20)[3]
    model = ESTIMATOR.cvxpy_model(X, spoiled)
    robust, plain = model.solve(cp.sum(cp.huber(model.residual, 0.2)) / 20), model.solve()
    assert np.abs(robust.predict(X) - y).max() < 1 < 5 < np.abs(plain.predict(X) - y).max()


def test_a_quantile_loss_leaves_its_share_of_rows_above():
    model = rgs.RGSRegressor(0.02, inputs=(0, 1)).cvxpy_model(X, y)
    fit = model.solve(cp.sum(cp.maximum(0.8 * model.residual, -0.2 * model.residual)) / 20)
    residual = y - fit.predict(X)
    assert np.mean(residual > 1e-6) <= 0.2 <= np.mean(residual > -1e-6)
    assert np.mean(residual < -1e-6) > 0.4


def test_the_estimators_constraints_hold_under_another_loss():
    estimator = rgs.RGSRegressor(0.004, inputs=(0, 1), constraints=[rgs.Increasing(1)])
    model = estimator.cvxpy_model(X, y)
    fit = model.solve(cp.norm1(model.residual) / 20)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 80)] * 2), axis=-1).reshape(-1, 2)
    values = fit.predict(grid).reshape(80, 80)
    assert (np.maximum.accumulate(values) - values).max() < 1e-3 * y.std()
    assert fit.gap_ is None


def test_infeasible_own_constraints_are_named():
    model = rgs.RGSRegressor(inputs=(0, 1), constraints=[rgs.Bounds(upper=3)]).cvxpy_model(X, y)
    slack, low, high = model.intercept <= 9, model.intercept <= 0, model.intercept >= 1
    with pytest.raises(rgs.InfeasibleError, match=r"satisfies constraints\[1\].* constraints\[2\]"):
        model.solve(constraints=[slack, low, high])
    with pytest.raises(rgs.InfeasibleError, match=r"Bounds.* and constraints\[0\]"):
        model.solve(constraints=[model.f([[0.3, 0.3]]) >= 4])


def test_mistakes_are_errors():
    model, other = ESTIMATOR.cvxpy_model(X, y), ESTIMATOR.cvxpy_model(X, y)
    attempts = {
        "loss must be": lambda: model.solve(-model.loss),
        r"constraints\[0\] is not": lambda: model.solve(constraints=[model.hilbert_norm(0) >= 1]),
        "estimator's own": lambda: model.solve(constraints=[rgs.Increasing(0)]),
        "another cvxpy_model": lambda: model.solve(other.loss),
        "unbounded": lambda: model.solve(model.intercept),
        "descent solver cannot": lambda: rgs.RGSRegressor(solver="descent").cvxpy_model(X, y),
    }
    for message, attempt in attempts.items():
        with pytest.raises(rgs.InputError, match=message):
            attempt()

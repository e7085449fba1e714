import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import sample
from scipy import stats
from scipy.special import xlogy

import rgs_cvx as rgs
from rgs_cvx.optim.conic import extended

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


def poisson_loss(model, counts):
    return cp.sum(cp.exp(model.fitted) - cp.multiply(counts, model.fitted)) / len(counts)


def with_epigraph(model, counts):
    means = cp.Variable(len(counts))
    loss = cp.sum(means - cp.multiply(counts, model.fitted)) / len(counts)
    return loss, [cp.exp(model.fitted) <= means]


@pytest.mark.parametrize("level", [-1, 2, 4.5, 8, 11])
@pytest.mark.parametrize("write", [lambda *a: (poisson_loss(*a), []), with_epigraph])
def test_a_loss_under_a_link_is_right_or_says_that_it_is_not(level, write):
    counts = np.random.default_rng(1).poisson(np.exp(level + y)).astype(float)
    estimator = rgs.RGSRegressor(0.05, inputs=(0, 1))
    model = estimator.cvxpy_model(X, counts)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = model.solve(*write(model, counts))
    certified = estimator.set_params(loss=rgs.Poisson()).fit(X, counts)
    optimum = certified.objective_ + np.mean(counts - xlogy(counts, counts))
    is_warned = any(w.category is rgs.ConvergenceWarning for w in said)
    assert is_warned == (fit.status_ != "optimal") and (level > 8 or not is_warned)
    assert is_warned or fit.objective_ == pytest.approx(optimum, rel=1e-7)
    assert fit.objective_ <= counts.mean() * (1 - np.log(counts.mean()))


def test_an_answer_that_a_constant_beats_is_never_optimal(monkeypatch):
    solved = extended._with_exact_zeros

    def spoiled(*arguments):
        return (found := solved(*arguments))._replace(objective=found.objective + 10)

    monkeypatch.setattr(extended, "_with_exact_zeros", spoiled)
    model = ESTIMATOR.cvxpy_model(X, y)
    with pytest.warns(rgs.ConvergenceWarning, match="optimal_inaccurate"):
        fit = model.solve(cp.norm1(model.residual) / 20)
    assert fit.objective_ == pytest.approx(np.abs(y - np.median(y)).mean()) and not fit.support_


@pytest.mark.parametrize("unit", [1e-3, 1e4])
@pytest.mark.parametrize("power", [None, 1, 2])
def test_dual_values_are_in_the_users_units(unit, power):
    def solved(limit):
        estimator = rgs.RGSRegressor(0.005 * unit ** ((power or 2) - 1), inputs=(0, 1))
        model = estimator.cvxpy_model(X, unit * y)
        constraint = 3 * model.f([[0.4, 0.9]])[0] <= limit
        loss = power and cp.sum(cp.abs(model.residual) ** power) / 20
        return model.solve(loss, [constraint]).objective_, constraint.dual_value

    (down, _), (_, dual), (up, _) = (solved(unit * limit) for limit in (-1.001, -1, -0.999))
    assert dual == pytest.approx((down - up) / (0.002 * unit), rel=1e-3) and dual > 0


@pytest.mark.parametrize(
    ("kernel", "law"),
    [
        ("matern", stats.uniform(1e6, 1e-2)),
        ("gaussian", stats.norm(3, 200)),
        ("quadratic", stats.beta(2, 3)),
        ("linear", stats.uniform()),
        (rgs.Kernel("matern", 80), stats.uniform()),
        (rgs.Kernel("blend", 0.2, 0.5, "log", 0.4), stats.loguniform(1e-4, 1)),
        (rgs.Kernel("matern", 0.3, coordinate="score"), stats.lognorm(1)),
    ],
    ids=lambda value: str(value) if isinstance(value, str | rgs.Kernel) else "",
)
def test_derivatives_are_those_of_the_predictions(kernel, law):
    table, shares = np.c_[law.ppf(X[:, 0]), X[:, 1]], np.array([0.2, 0.7])
    points, units = np.c_[law.ppf(shares), [0.3, 0.8]], 1 / law.pdf(law.ppf(shares))
    estimator = rgs.RGSRegressor(0.004, inputs=[law, (0, 1)], kernel=[kernel, "matern"])
    model = estimator.cvxpy_model(table, y)
    slopes, across = model.derivative(points, 0), model.derivative(points, "x1")
    fit = model.solve(constraints=[slopes == [1, -1] / units, across[0] == 2])
    assert_allclose(slopes.value * units, [1, -1], atol=1e-6)
    for steps, expected in ((np.c_[1e-4 * units, [0, 0]], slopes), (np.array([0, 1e-4]), across)):
        rise = fit.predict(points + steps) - fit.predict(points - steps)
        assert_allclose(rise / 2 / steps.sum(axis=-1), expected.value, rtol=0.02)


def test_an_observed_slope_is_the_limit_of_observed_differences():
    points, step = np.array([[0.0, 0.2], [0.5, 0.5], [1.0, 0.9]]), np.array([1e-3, 0])
    model = rgs.RGSRegressor(0.004, inputs=(-0.1, 1.1), kernel="gaussian").cvxpy_model(X, y)
    differences = (model.f(points + step) - model.f(points - step)) / 2e-3
    exact, near = (
        model.solve(model.loss + 0.01 * cp.sum_squares(slopes - 1)).objective_
        for slopes in (model.derivative(points, 0), differences)
    )
    assert exact == pytest.approx(near, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "brownian"}, "too rough"),
        ({"kernel": lambda x, z: np.exp(-abs(x - z))}, "too rough"),
        ({"inputs": "categorical"}, "categorical"),
        ({"kernel": rgs.Kernel("matern", coordinate="score")}, "kink"),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(settings, message):
    with pytest.raises(rgs.InputError, match=message):
        rgs.RGSRegressor(**settings).cvxpy_model(X, y).derivative(X, 0)

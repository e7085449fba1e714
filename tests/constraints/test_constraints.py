import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import sample
from scipy import stats
from shapes import on_grid, violation
from sklearn.base import clone

import rgs_cvx as rgs
from rgs_cvx.constraints import exchange

X, y = sample(20, 2)
PROMISED = 5e-4  # the default tolerance of a shape, in sd(y)
SETTINGS = {"mu": 0.004, "gamma": 0.01, "inputs": (0, 1)}
FREE = rgs.RGSRegressor(**SETTINGS, solver="conic").fit(X, y)


def fit(*constraints, data=(X, y), **settings):
    return rgs.RGSRegressor(**{**SETTINGS, **settings}, constraints=list(constraints)).fit(*data)


def hilbert_norms(model):
    grams = rgs.anova_grams(model.centres_, inputs=(0, 1)).values()
    return np.array([np.sqrt(row @ K @ row) for K, row in zip(grams, model.theta_, strict=True)])


def assert_is_a_certified_fit(model):
    parts = model.predict_components(X)
    objective = np.mean((y - model.predict(X)) ** 2) + model.mu_ @ hilbert_norms(model)
    objective += SETTINGS["gamma"] * sum(np.sqrt(np.mean(part**2)) for part in parts.values())
    assert model.objective_ == pytest.approx(objective, rel=1e-7)
    assert model.objective_ > FREE.objective_ * (1 + 1e-5)
    assert model.gap_ <= 1e-8


def assert_same_fit(model, free):
    assert model.support_ == free.support_
    assert model.objective_ == pytest.approx(free.objective_, rel=1e-8)
    assert_allclose(model.predict(X), free.predict(X), atol=1e-5)


@pytest.mark.parametrize(
    "constraint",
    [rgs.Increasing(0), rgs.Decreasing(0), rgs.Convex(1), rgs.Concave(0), rgs.Bounds(-0.5, 0.8)],
    ids=str,
)
@pytest.mark.parametrize("solver", ["auto", "conic"])
def test_a_shape_that_binds_holds_on_a_dense_grid(constraint, solver):
    assert violation(constraint, on_grid(FREE)) > 1e-2 * y.std()
    model = fit(constraint, solver=solver)
    worst = violation(constraint, on_grid(model))
    assert worst < PROMISED * y.std()
    assert worst <= 1.1 * model.violations_[0] + 1e-5
    assert worst <= model.violation_bounds_[0] <= 2 * PROMISED * y.std()
    assert_is_a_certified_fit(model)


@pytest.mark.parametrize(
    ("kernel", "constraints"),
    [
        ("matern", [rgs.Increasing(2)]),
        ("gaussian", [rgs.Concave(0), rgs.Increasing(1), rgs.Bounds(-0.5, 0.9)]),
        ("brownian", [rgs.Increasing(2)]),
    ],
)
def test_shapes_hold_in_three_inputs(kernel, constraints):
    data = sample(20, 3)
    free = on_grid(fit(data=data, kernel=kernel, mu=0.002), 41, 3)
    constrained = on_grid(fit(*constraints, data=data, kernel=kernel, mu=0.002), 41, 3)
    for constraint in constraints:
        assert (
            violation(constraint, constrained)
            < PROMISED * data[1].std()
            < violation(constraint, free)
        )


@pytest.mark.parametrize(
    ("constraint", "sign"),
    [(rgs.Increasing(0), 1), (rgs.Decreasing(0), -1), (rgs.Convex(1), 1), (rgs.Concave(1), -1)],
    ids=str,
)
def test_a_shape_that_holds_already_returns_the_free_optimum(constraint, sign):
    data = X, sign * (X[:, 0] + X[:, 1] ** 2)
    free = fit(data=data, kernel="quadratic", solver="conic")
    assert_same_fit(fit(constraint, data=data, kernel="quadratic"), free)


@pytest.mark.parametrize(
    "constraint",
    [
        rgs.Bounds(-10, 10),
        rgs.KnownValues([[0.5, 0.5]], FREE.predict([[0.5, 0.5]])),
        rgs.ForceIn((0,)),
        rgs.Ball(100),
        rgs.NormBudget(100),
        rgs.VarianceCap((0,), 100),
    ],
    ids=lambda constraint: type(constraint).__name__,
)
def test_a_slack_constraint_returns_the_free_optimum(constraint):
    model = fit(constraint)
    assert_same_fit(model, FREE)
    assert model.violations_[0] < 1e-7


def test_known_values_are_optimal_over_a_wider_span_too():
    points, values = np.array([[0.0, 0.0], [0.5, 1.0]]), np.array([0.5, -0.2])
    model = fit(rgs.KnownValues(points, values))
    assert_allclose(model.predict(points), values, atol=1e-7)
    assert_is_a_certified_fit(model)

    def optimum(centres):
        """The problem in plain CVXPY, over the span of ``centres``."""
        rows = np.vstack([X, points])
        cross = rgs.anova_grams(centres, inputs=(0, 1), X_new=rows)
        f, penalty = cp.Variable(), 0
        for group, K in rgs.anova_grams(centres, inputs=(0, 1)).items():
            eigenvalues, vectors = np.linalg.eigh(K)
            kept = eigenvalues > 1e-12
            b = cp.Variable(kept.sum())
            part = cross[group] @ (vectors[:, kept] / np.sqrt(eigenvalues[kept])) @ b
            f, penalty = (
                f + part,
                penalty + 0.004 * cp.norm(b) + 0.01 * cp.norm(part[:20]) / 20**0.5,
            )
        criterion = cp.sum_squares(y - f[:20]) / 20 + penalty
        return cp.Problem(cp.Minimize(criterion), [f[20:] == values]).solve("CLARABEL")

    wider = np.vstack([X, points, sample(15, 2, seed=9)[0]])
    assert model.objective_ == pytest.approx(optimum(wider), rel=1e-6)
    assert optimum(X) > 1.01 * model.objective_


def test_monotone_lines_are_least_squares_on_the_remaining_input():
    data = X, X[:, 1] - X[:, 0] + 0.1 * y
    model = fit(rgs.Increasing(0), data=data, kernel="linear", max_order=1, mu=1e-7, gamma=0)
    assert model.support_ == ((1,),)
    assert_allclose(
        model.predict(X), np.polyval(np.polyfit(X[:, 1], data[1], 1), X[:, 1]), atol=1e-4
    )


def test_forcing_a_group_out():
    assert_same_fit(fit(rgs.ForceOut((0, 1))), fit(groups=[(0,), (1,)]))
    assert (0, 1) in FREE.support_
    sparse = fit(mu=0.05)
    assert (0, 1) not in sparse.support_
    assert_same_fit(fit(rgs.ForceOut((0, 1)), mu=0.05), sparse)


@pytest.mark.parametrize("others", [[], [rgs.VarianceCap(0, 0.1)]])
def test_forcing_a_group_in_reports_the_penalties_that_were_used(others):
    assert (0, 1) not in fit(*others, mu=0.05).support_
    model = fit(rgs.ForceIn((0, 1)), *others, mu=0.05)
    assert model.sobol_.terms[0, 1] > 1e-3
    assert model.mu_[2] < model.mu_[1] == 0.05
    same_penalties = fit(*others, mu=model.mu_, gamma=model.gamma_)
    assert model.objective_ == pytest.approx(same_penalties.objective_, rel=1e-4)


@pytest.mark.parametrize(("ball", "radius"), [(rgs.Ball(), 1), (rgs.Ball({(0,): 2}), {(0,): 2})])
def test_balls_match_the_descent_solver(ball, radius):
    model = fit(ball)
    assert_same_fit(model, fit(radius=radius, solver="descent"))
    assert_is_a_certified_fit(model)


def test_a_budget_acts_as_a_larger_mu():
    stronger = fit(mu=0.02)
    total = hilbert_norms(stronger).sum()
    model = fit(rgs.NormBudget(total))
    assert hilbert_norms(model).sum() == pytest.approx(total, rel=1e-7)
    assert_allclose(model.predict(X), stronger.predict(X), atol=1e-4)
    assert_is_a_certified_fit(model)


def test_a_variance_cap_binds_under_the_law():
    cap = FREE.sobol_.variances[(0,)] / 4
    model = fit(rgs.VarianceCap(0, cap))
    line = np.column_stack([(np.arange(2000) + 0.5) / 2000, np.zeros(2000)])
    assert model.predict_components(line)[(0,)].var() == pytest.approx(cap, rel=1e-5)
    assert_is_a_certified_fit(model)


@pytest.mark.parametrize(("scale", "offset"), [(1e-7, 0), (1e7, 0), (1, 1e5)])
def test_constraints_together_in_any_units(scale, offset):
    def together(scale, offset):
        return fit(
            rgs.Increasing(1),
            rgs.KnownValues([[0.2, 0.2]], [offset + 0.3 * scale]),
            rgs.NormBudget(4 * scale),
            rgs.VarianceCap((0,), 0.1 * scale**2),
            data=(X, scale * y + offset),
            mu=0.004 * scale,
            gamma=0.01 * scale,
        )

    model, base = together(scale, offset), together(1, 0)
    assert model.gap_ <= 1e-8
    assert_allclose((model.predict(X) - offset) / scale, base.predict(X), atol=2e-3)


@pytest.mark.parametrize(
    ("constraint", "law"),
    [(rgs.Convex(0), stats.truncnorm(-3, 3)), (rgs.Increasing(0), stats.norm())],
)
def test_shapes_hold_in_the_units_of_the_input_under_other_laws(constraint, law):
    x = law.ppf(np.linspace(0.03, 0.97, 20))[:, None]
    data, line = (x, np.tanh(x[:, 0]) + 0.5 * x[:, 0] ** 2), np.linspace(-3, 3, 301)[:, None]
    model = fit(constraint, data=data, inputs=law)
    assert violation(constraint, model.predict(line)) < PROMISED * data[1].std()
    assert violation(constraint, fit(data=data, inputs=law).predict(line)) > 1e-2
    assert model.score(*data) > 0.8


def test_a_shape_holds_for_every_category_and_inputs_go_by_name():
    frame = pd.DataFrame({"dose": 10 * X[:, 0], "kind": ["a", "b"] * 10})
    output = X[:, 0] * np.tile([2, -1], 10)
    model = fit(rgs.Increasing("dose"), data=(frame, output), inputs=[(0, 10), "categorical"])
    rises = {}
    for kind in "ab":
        values = model.predict(pd.DataFrame({"dose": np.linspace(0, 10, 200), "kind": kind}))
        assert violation(rgs.Increasing(0), values) < PROMISED * output.std()
        rises[kind] = values[-1] - values[0]
    assert rises["a"] > 1.5 > 0.01 > rises["b"]


@pytest.mark.parametrize(
    "conflicting",
    [
        [rgs.Increasing(0), rgs.KnownValues([[0.21, 0.37], [0.83, 0.37]], [1.0, 0.9])],
        [rgs.Increasing(0), rgs.Increasing(1), rgs.KnownValues([[0.2, 0.3], [0.7, 0.6]], [1, 0])],
        [rgs.Bounds(upper=0.5), rgs.KnownValues([[0.31, 0.47]], [0.6])],
        [rgs.Bounds(upper=0), rgs.Bounds(lower=1)],
        [rgs.KnownValues([[0.5, 0.5], [0.5, 0.5]], [0, 1])],
        [rgs.Ball(0.1), rgs.KnownValues([[0, 0], [1, 1]], [0, 5])],
        [rgs.ForceIn(1), rgs.ForceOut(1)],
    ],
    ids=lambda constraints: "+".join(type(c).__name__ for c in constraints),
)
def test_infeasible_constraints_are_named_and_the_innocent_are_not(conflicting):
    with pytest.raises(rgs.InfeasibleError) as caught:
        fit(rgs.VarianceCap((0, 1), 50), *conflicting)
    assert all(repr(constraint) in str(caught.value) for constraint in conflicting)
    assert "VarianceCap" not in str(caught.value)


@pytest.mark.parametrize(
    ("message", "attempt"),
    [
        ("descent solver cannot", lambda: fit(rgs.Increasing(0), solver="descent")),
        ("mu = 0 and no ball", lambda: fit(rgs.Increasing(0), mu=0)),
        ("Unknown input 5", lambda: fit(rgs.Increasing(5))),
        (r"Unknown group \(0, 1\)", lambda: fit(rgs.ForceOut((0, 1)), max_order=1)),
        ("no order", lambda: fit(rgs.Convex(0), inputs="categorical")),
        ("finite range", lambda: fit(rgs.Convex(0), inputs=stats.norm())),
        ("not a constraint", lambda: fit("increasing")),
        ("Give a list", lambda: rgs.RGSRegressor(constraints=rgs.Convex(0)).fit(X, y)),
        ("lower above upper", lambda: rgs.Bounds(1, 0)),
        ("no limit", lambda: rgs.Bounds()),
        ("finite number", lambda: rgs.Bounds(np.nan)),
        ("one value of y", lambda: rgs.KnownValues([[0, 0]], [1, 2])),
        ("total must be positive", lambda: rgs.NormBudget(-1)),
        ("radius argument", lambda: fit(rgs.KnownValues([[0, 0], [1, 1]], [0, 5]), radius=0.1)),
        (
            "procedure='gs'",
            lambda: rgs.RGSRegressorCV(procedure="ridge", constraints=[rgs.Ball()]).fit(X, y),
        ),
    ],
)
def test_what_cannot_be_done_is_an_error(message, attempt):
    with pytest.raises(rgs.InputError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("kernel", "constraints", "depth"),
    [
        ("brownian", [rgs.Decreasing(0), rgs.Concave(1)], 12),
        ("matern", [rgs.Decreasing(0), rgs.Concave(1)], 12),
        ("brownian", [rgs.Concave(0), rgs.Convex(1), rgs.Bounds(-0.5, 0.8)], 9),
    ],
)
def test_several_false_shapes_at_a_tiny_mu_are_met_and_proven(
    kernel, constraints, depth, monkeypatch
):
    """Each needs hundreds of inequalities at once. Their costs would take as long again."""
    monkeypatch.setattr("rgs_cvx.estimators.regressor.with_costs", lambda fit, *_, **__: fit)
    data = sample(30, 2)
    mu = rgs.mu_max(rgs.anova_grams(data[0], kernel, inputs=(0, 1)), data[1]) / 2**depth
    model = fit(*constraints, data=data, kernel=kernel, mu=mu, gamma=0)
    values = on_grid(model)
    for constraint, bound in zip(constraints, model.violation_bounds_, strict=True):
        assert violation(constraint, values) <= bound <= 2 * PROMISED * data[1].std()


def test_an_unfinished_search_warns_with_the_violation(monkeypatch):
    monkeypatch.setattr(exchange, "MAX_ROUNDS", 2)
    with pytest.warns(rgs.ConvergenceWarning, match=r"Decreasing.*still violated by"):
        model = fit(rgs.Decreasing(0))
    assert model.violations_[0] == pytest.approx(
        violation(rgs.Decreasing(0), on_grid(model)), rel=0.05
    )


def test_cross_validation_tunes_the_constrained_fit():
    settings = {"inputs": (0, 1), "kernel": "gaussian", "constraints": [rgs.Bounds(-0.6, 0.8)]}
    grid = {"mus": [1e-2, 1e-3, 1e-5], "gammas": [0, 0.02]}
    model = clone(rgs.RGSRegressorCV(procedure="gs", cv=3, **grid, **settings)).fit(X, y)
    assert violation(rgs.Bounds(-0.6, 0.8), on_grid(model)) < PROMISED * y.std()
    # No function within the bounds does better than clipping y.
    assert model.cv_results_["mse"].min() >= np.mean((y - np.clip(y, -0.61, 0.81)) ** 2)
    refit = rgs.RGSRegressor(model.mu_, model.gamma_, **settings).fit(X, y)
    assert model.objective_ == pytest.approx(refit.objective_, rel=1e-6)

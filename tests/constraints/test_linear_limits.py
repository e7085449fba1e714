"""Linear, Mean, Symmetric and Custom, and the prices of every constraint."""

import pickle
from itertools import permutations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import sample
from scipy import stats

import rgs_cvx as rgs

X, y = sample(24, 3)
POINTS = np.random.default_rng(3).random((5, 3))
FRESH = np.random.default_rng(4).random((50, 3))
RISES = np.diff(np.eye(5), axis=0)
pytestmark = pytest.mark.filterwarnings("error::rgs_cvx.ConvergenceWarning")


def estimator(*constraints, **settings):
    defaults = {"mu": 0.004, "gamma": 0.01, "inputs": (0, 1), "max_order": 2, "tol": 1e-9}
    return rgs.RGSRegressor(constraints=constraints, **defaults | settings)


def fit(*constraints, **settings):
    return estimator(*constraints, **settings).fit(X, y)


def by_hand(constraints, table=X, outputs=y):
    """The optimum in plain CVXPY. ``constraints`` gets f at POINTS, and the intercept."""
    f0 = cp.Variable()
    z, penalty, n = f0, 0, len(outputs)
    for K in rgs.anova_grams(np.vstack([table, POINTS]), max_order=2, inputs=(0, 1)).values():
        values, vectors = np.linalg.eigh(K)
        part = vectors * np.sqrt(values.clip(0)) @ (b := cp.Variable(len(K)))
        z, penalty = z + part, penalty + 0.004 * cp.norm(b) + 0.01 * cp.norm(part[:n]) / n**0.5
    criterion = cp.sum_squares(outputs - z[:n]) / n + penalty
    return cp.Problem(cp.Minimize(criterion), constraints(z[n:], f0)).solve(cp.CLARABEL)


@pytest.mark.parametrize(
    ("constraint", "written"),
    [
        (rgs.Linear(POINTS, RISES, lower=0), lambda f, _: [cp.diff(f) >= 0]),
        (rgs.Linear(POINTS, np.ones(5), 1, 1), lambda f, _: [cp.sum(f) == 1]),
        (
            rgs.Linear(POINTS, 1e6 * RISES[[0, 0, 1]], [1e6, -np.inf, 0], [2e6, 3e6, 0]),
            lambda f, _: [f[1] - f[0] >= 1, f[1] - f[0] <= 2, f[2] == f[1]],
        ),
        (rgs.Mean(upper=0), lambda _, mean: [mean <= 0]),
        (
            rgs.Custom(lambda m: [2 * m.f(POINTS)[:2] - m.intercept >= 3, m.intercept == 1]),
            lambda f, mean: [2 * f[:2] - mean >= 3, mean == 1],
        ),
    ],
)
def test_linear_limits_give_the_optimum_of_plain_cvxpy_with_a_gap(constraint, written):
    model = fit(constraint)
    assert model.objective_ == pytest.approx(by_hand(written), rel=1e-6)
    assert model.objective_ > 1.01 * fit().objective_ and model.gap_ <= 1e-9
    assert rgs.solve_conic(model.problem_).objective == pytest.approx(model.objective_, rel=1e-8)
    met = written(cp.Constant(model.predict(POINTS)), cp.Constant(model.intercept_))
    assert max(np.max(part.violation()) for part in met) < 1e-7


def test_the_mean_is_that_under_the_laws():
    model = fit(rgs.Mean(2, 2), inputs=stats.beta(2, 3))
    points = stats.beta(2, 3).ppf(stats.qmc.Sobol(3, seed=0).random(2**13))
    assert model.predict(points).mean() == pytest.approx(2, abs=1e-3)


SLACK = [
    rgs.Linear(POINTS, RISES, -99, 99),
    rgs.Mean(-99, 99),
    rgs.Custom(lambda m: [m.derivative(POINTS, 0) <= 99, m.fitted >= -99]),
    rgs.Custom(lambda m: [cp.norm(m.f(POINTS)) + m.hilbert_norm(0) <= 999]),
]


@pytest.mark.parametrize("make", [estimator, lambda *c: rgs.RGSRegressorCV(constraints=c, cv=2)])
def test_limits_that_do_not_bind_change_nothing(make):
    bound, free = make(*SLACK).fit(X, y), make().fit(X, y)
    assert_allclose(bound.predict(X), free.predict(X), atol=1e-10)
    assert bound.gap_ <= 1e-8 and not bound.costs_.any()
    assert [prices.tolist() for prices in bound.prices_] == [[0] * k for k in (4, 1, 29, 1)]


PRICED = {
    "Linear": (lambda t: rgs.Linear(POINTS, 50 * RISES[0], lower=t), 150.0),
    "Mean": (lambda t: rgs.Mean(upper=t), 0.1),
    "KnownValues": (lambda t: rgs.KnownValues(POINTS[:1], [t]), 3.0),
    "NormBudget": (rgs.NormBudget, 2.0),
    "Ball": (rgs.Ball, 1.0),
    "VarianceCap": (lambda t: rgs.VarianceCap(0, t), 0.02),
    "a lower limit of Custom": (lambda t: rgs.Custom(lambda m: [m.derivative(POINTS, 0) >= t]), 1),
    "an upper one": (lambda t: rgs.Custom(lambda m: [m.component(0, POINTS) <= t]), 0.1),
    "a curved one": (lambda t: rgs.Custom(lambda m: [cp.norm(m.f(POINTS)) <= t]), 0.5),
}


@pytest.mark.parametrize("name", PRICED)
@pytest.mark.parametrize("others", [(), (rgs.Symmetric(0, 1), rgs.VarianceCap(2, 0.003))], ids=len)
def test_prices_match_finite_differences(name, others):
    make, limit = PRICED[name]
    down, at, up = (fit(make(limit * factor), *others) for factor in (0.999, 1, 1.001))
    slope = (up.objective_ - down.objective_) / (0.002 * limit)
    assert at.prices_[0].sum() == pytest.approx(slope, rel=2e-3) and abs(slope * limit) > 1e-4


def test_prices_of_norms_that_bind_together_and_in_other_units():
    def model(limits):
        radius, total, variance = limits
        constraints = rgs.Ball({(1,): radius}), rgs.NormBudget(total), rgs.VarianceCap(0, variance)
        return estimator(*constraints, mu=4, gamma=10).fit(X, 1e3 * y)

    limits = np.array([200, 1500, 1e4])
    prices = model(limits).prices_
    assert [len(own) for own in prices] == [6, 1, 1]
    for own, step in zip(prices, 1e-3 * np.diag(limits), strict=True):
        change = model(limits + step).objective_ - model(limits - step).objective_
        assert own.sum() == pytest.approx(change / 2 / step.sum(), rel=2e-3) and own.sum() < 0


@pytest.mark.parametrize(
    ("shape", "sign"),
    [(rgs.Increasing(0), 1), (rgs.Concave(0), -1), (rgs.Bounds(0), 1), (rgs.Bounds(None, 0.5), -1)],
    ids=repr,
)
def test_a_shape_has_a_price_at_each_site_and_shows_where_it_binds(shape, sign):
    x = np.linspace(0, 1, 20)[:, None]
    model = estimator(shape, max_order=1).fit(x, np.sin(5 * x[:, 0]))
    (prices,), (points,), problem = model.prices_, model.price_points_, model.problem_
    assert prices.shape == problem.lower.shape == (len(points),) and (sign * prices >= 0).all()
    down, up = (
        rgs.solve(problem.replace(lower=problem.lower + h, upper=problem.upper + h), 1e-10)
        for h in (-1e-6, 1e-6)
    )
    low, high = np.diff([down.objective, model.objective_, up.objective]) / 1e-6
    assert low - 0.002 < prices.sum() < high + 0.002 and high - low < abs(prices.sum()) / 2
    centre = np.average(points[:, 0], weights=prices)
    assert centre < 0.5 if shape == rgs.Bounds(None, 0.5) else centre > 0.4
    free = estimator(max_order=1).fit(x, np.sin(5 * x[:, 0]))
    lost = free.score(x, np.sin(5 * x[:, 0])) - model.score(x, np.sin(5 * x[:, 0]))
    assert model.costs_[0] == pytest.approx(lost, abs=1e-4) and lost > 0.01


def test_what_has_no_limit_has_a_cost_and_no_price():
    absent = next(g for g in fit(mu=0.03).groups_ if g not in fit(mu=0.03).support_)
    model = fit(rgs.ForceOut(0), rgs.ForceOut(absent), rgs.VarianceCap(2, 0), mu=0.03)
    assert model.prices_[0].size == model.prices_[1].size == 0 and np.isnan(model.prices_[2])
    assert model.costs_[0] > 0.05


def assert_symmetric(model, order=(1, 0, 2)):
    assert_allclose(model.predict(FRESH[:, order]), model.predict(FRESH), atol=1e-9)
    assert_allclose(model.sobol_.total[list(order)], model.sobol_.total, atol=1e-9)
    assert model.gap_ is None or model.gap_ <= 1e-8


def test_symmetry_is_the_optimum_of_the_mirrored_runs():
    model = fit(rgs.Symmetric(0, "x1"))
    assert_symmetric(model)
    mirrored = by_hand(lambda *_: [], np.vstack([X, X[:, [1, 0, 2]]]), np.tile(y, 2))
    assert model.objective_ == pytest.approx(mirrored, rel=1e-6) and model.problem_.n == 48
    assert model.violations_[0] < 1e-10 and model.costs_[0] > 0.01 and not model.prices_[0].size
    assert_allclose(model.centres_[:24], X)


def test_three_inputs_can_be_alike_and_five_are_refused():
    model = fit(rgs.Symmetric(0, 1), rgs.Symmetric(2, 1))
    for order in permutations(range(3)):
        assert_symmetric(model, order)
    with pytest.raises(rgs.InputError, match="at most four"):
        estimator(*(rgs.Symmetric(0, a) for a in range(1, 5))).fit(*sample(20, 5))


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"constraints": [rgs.Decreasing(1)]},
        {"constraints": [rgs.ForceOut((0, 2)), rgs.ForceIn((0, 1)), rgs.Ball({(0,): 0.5})]},
        {"constraints": [rgs.KnownValues(POINTS[:1], [3.0])], "loss": rgs.Huber(0.1)},
        {"mu": {(0,): 0.02, (1,): 0.001, (2,): 0.004}, "max_order": 1},
        {"inputs": None, "max_groups": 3},
    ],
    ids=str,
)
def test_symmetry_works_with_the_other_options(settings):
    others, rest = settings.get("constraints", []), settings | {"constraints": None}
    del rest["constraints"]
    model = fit(rgs.Symmetric(0, 1), *others, tol=1e-8, **rest)
    assert_symmetric(model)
    assert model.violations_.max() < 1e-3 and len(model.support_) <= settings.get("max_groups", 6)
    assert (0, 1) in model.support_ or rgs.ForceIn((0, 1)) not in others


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize(
    "settings",
    [{}, {"guided": False}, {"max_centres": 20}, {"mus": [0.01, 0.003], "gammas": [0]}],
    ids=str,
)
def test_every_procedure_keeps_symmetry_and_linear_limits(settings):
    table = np.random.default_rng(0).random((40, 3))
    outputs = np.exp(2 * table[:, 0] * table[:, 1] + table[:, 2])
    limits = rgs.Mean(upper=3), rgs.Custom(lambda m: [m.derivative(POINTS[:1], 2) == 1])
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, constraints=[rgs.Symmetric(0, 1), *limits])
    model.set_params(**settings).fit(table, outputs)
    assert_symmetric(model)
    slope = np.diff(model.predict(POINTS[0] + [[0, 0, -1e-3], [0, 0, 1e-3]])) / 2e-3
    assert model.intercept_ < 3 + 1e-6 and slope == pytest.approx(1, abs=2e-3)
    assert model.prices_[1] < 0


def test_a_mirrored_run_is_never_seen_by_the_fold_that_scores_it():
    noise = np.random.default_rng(0).normal(size=24)
    model = rgs.RGSRegressorCV(inputs=(0, 1), mus=[1e-4], gammas=[0], cv=2, max_order=2)
    with pytest.warns(rgs.DataWarning):
        assert model.set_params(constraints=[rgs.Symmetric(0, 1)]).fit(X, noise).q2_ < 0


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_symmetric_inputs_pool_the_laws_of_their_runs():
    frame = pd.DataFrame({"a": list("xyz" * 8), "b": list("xxy" * 8), "c": X[:, 2]})
    model = estimator(rgs.Symmetric("a", "b"), inputs=None).fit(frame, y)
    swapped = frame.assign(a=frame.b, b=frame.a)
    assert_allclose(model.predict(swapped), model.predict(frame), atol=1e-9)
    pooled = fit(rgs.Symmetric(0, 1), inputs=None).laws_
    assert pooled["x0"] == pooled["x1"] and "48 values" in pooled["x0"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inputs": [(0, 1), (0, 1.0000001), (0, 1)]}, "need one law"),
        ({"inputs": [(0, 1), "empirical", (0, 1)]}, "need one law"),
        ({"inputs": [(0, 1), stats.beta(2, 2), (0, 1)]}, "need one law"),
        ({"kernel": ["matern", "gaussian", "matern"]}, "different kernels"),
        ({"groups": [(0,), (1,), (0, 2)], "max_order": None}, "not symmetric"),
        ({"blocks": {"x1": [1, 2]}, "inputs": None}, "no block"),
    ],
)
def test_a_symmetry_that_cannot_hold_is_refused(settings, message):
    with pytest.raises(rgs.InputError, match=message):
        fit(rgs.Symmetric(0, 1), **settings)


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("settings", [{}, {"mus": [0.01], "gammas": [0], "n_jobs": 2}], ids=str)
@pytest.mark.parametrize("limit", [lambda r: r <= 0.01, lambda r: cp.abs(r) <= 0.01])
def test_a_custom_constraint_sees_only_the_runs_of_its_fold(settings, limit):
    noise = np.random.default_rng(0).normal(size=24)
    through_the_runs = rgs.Custom(lambda m: [limit(m.residual), limit(-m.residual)])
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, constraints=[through_the_runs], **settings)
    model.set_params(max_order=2).fit(X, noise)
    assert np.abs(model.predict(X) - noise).max() < 0.0101 and model.q2_ < 0.2
    assert (model.gap_ is None) == (model.problem_ is None) != limit(cp.Variable()).expr.is_affine()


def at_most_one(model):
    return [model.f(POINTS) <= 0.1]


def test_a_saved_custom_model_predicts_and_holds_no_code(tmp_path):
    constraints = rgs.Custom(at_most_one), rgs.Linear(POINTS, RISES, lower=0), rgs.Mean(0, 9)
    model = fit(*constraints, rgs.Symmetric(0, 1), rgs.Bounds(upper=0.5))
    rgs.save(model, tmp_path / "model.npz")
    loaded = rgs.load(tmp_path / "model.npz")
    assert_allclose(loaded.predict(FRESH), model.predict(FRESH), atol=1e-9)
    assert repr(loaded.constraints) == repr(model.constraints)
    for name in ("prices_", "price_points_", "costs_"):
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))
    with pytest.raises(rgs.InputError, match=r"holds no code for Custom\(at_most_one"):
        loaded.fit(X, y)
    assert pickle.loads(pickle.dumps(model)).problem_.n == 48


def test_a_loaded_model_poses_its_mean_again(tmp_path):
    rgs.save(model := fit(rgs.Mean(upper=0), *SLACK), tmp_path / "model.npz")
    solution = rgs.load(tmp_path / "model.npz").solution_
    assert solution.objective == pytest.approx(model.objective_, rel=1e-8)
    assert solution.dual[-1] == pytest.approx(model.prices_[0][0], rel=1e-3)


def test_conflicts_and_mistakes_are_named():
    with pytest.raises(rgs.InfeasibleError, match=r"satisfies Mean.* and Custom\(<lambda>\)\."):
        fit(rgs.Mean(upper=0), SLACK[0], rgs.Custom(lambda m: [m.intercept >= 1]))
    with pytest.raises(rgs.InfeasibleError, match=r"satisfies Symmetric.* and Linear"):
        fit(rgs.Symmetric(0, 1), rgs.Linear([[0, 1, 0], [1, 0, 0]], [1, -1], lower=1))
    attempts = {
        "one for each row of X": lambda: rgs.Linear(POINTS, [1, -1], lower=0),
        "no limit": lambda: rgs.Linear(POINTS, RISES),
        "each of its 4 rows": lambda: rgs.Linear(POINTS, RISES, lower=[0, 0]),
        "lower above upper": lambda: rgs.Mean(1, 0),
        "finite number": lambda: rgs.Mean(np.nan),
        "Give a function": lambda: rgs.Custom([]),
        "must be a list": lambda: fit(rgs.Custom(lambda m: m.intercept >= 0)),
        "cannot call solve": lambda: fit(rgs.Custom(lambda m: m.solve())),
        "two different inputs": lambda: fit(rgs.Symmetric(0, "x0")),
    }
    for message, attempt in attempts.items():
        with pytest.raises(rgs.InputError, match=message):
            attempt()

"""`propagate` against closed forms, enumeration and published values."""

import json
import math
import warnings
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import rgs_cvx as rgs
from rgs_cvx.propagation import sample

pytestmark = pytest.mark.filterwarnings("error::rgs_cvx.DataWarning")
SLOPES, NORMALS = np.array([1.0, 1, 2, 0]), dict.fromkeys("abcd", stats.norm())


def fitted(laws, function, n=30, noise=0.0, **settings):
    X = rgs.design(laws, n)
    y = function(X) + noise * np.random.default_rng(0).normal(size=n)
    return rgs.RGSRegressorCV(inputs=laws, cv=3, **settings).fit(X, y.rename("y"))


@pytest.fixture(scope="module")
def line():
    return fitted(NORMALS, lambda X: 5 + X @ SLOPES)


@pytest.fixture(scope="module")
def box():
    laws = {"a": (0, 1), "b": (0, 1), "k": {"p": 0.5, "q": 0.5}}
    return fitted(laws, lambda X: X.a + X.b + (X.k == "q"), 24)


def effects(closed, d):
    """First-order, total and Shapley effects, from Var E[g | X_u] as a function of u."""
    every = set(range(d))
    value = {u: closed(list(u)) if u else 0 for k in range(d + 1) for u in combinations(every, k)}
    shapley = [
        sum(
            (value[tuple(sorted({*u, a}))] - own) / math.comb(d - 1, len(u)) / d
            for u, own in value.items()
            if a not in u
        )
        for a in every
    ]
    whole = value[tuple(every)]
    totals = [whole - value[tuple(every - {a})] for a in every]
    return np.array([[value[a,] for a in every], totals, shapley]) / whole


def explained(R, u, slopes=SLOPES):
    return (R @ slopes)[u] @ np.linalg.solve(R[np.ix_(u, u)], (R @ slopes)[u])


def assert_effects(found, expected):
    assert_allclose([found.first_order, found.total, found.shapley], expected, atol=0.01)
    assert found.shapley.sum() == pytest.approx(1, abs=2e-3)


def test_under_the_laws_of_the_fit_what_is_known_is_exact(line):
    found = rgs.propagate(line)
    assert (found.mean, found.sd**2) == pytest.approx((5, 6), rel=1e-4)
    assert found.mean == line.intercept_ and found.probability is None
    assert found.shapley.tolist() == line.sobol_.shapley.tolist()
    table, truth = found.to_frame([0.01, 0.95]), stats.norm(5, 6**0.5).ppf([0.01, 0.95])
    assert (table["sampling_error"][:2] == 0).all() and (table["model_error"] < 0.01).all()
    assert (abs(table["value"][2:] - truth) < 4 * table["sampling_error"][2:]).all()
    assert found.quantile(0.95) == table.loc["quantile 0.95", "value"]
    with pytest.raises(rgs.InputError, match="only at levels"):
        found.quantile(1e-7)


@pytest.mark.parametrize(
    "pairs", [{(1, 2): 0.9}, {(1, 2): -0.7}, {(0, 1): 0.5, (0, 2): -0.3, (2, 3): 0.6}], ids=str
)
def test_correlated_effects_of_a_linear_gaussian_model(line, pairs):
    found = rgs.propagate(line, correlation=pairs)
    R = found.correlation
    assert all(R[a, b] == R[b, a] == rho for (a, b), rho in pairs.items())
    assert found.sd**2 == pytest.approx(SLOPES @ R @ SLOPES, rel=2e-3)
    assert_effects(found, effects(lambda u: explained(R, u), 4))


@pytest.mark.parametrize("level", [0.1, 0.8])
def test_the_probability_and_the_drivers_of_an_event(line, level):
    R = np.eye(4) + 0.5 * (np.add.outer(*[np.arange(4)] * 2) == 1)
    variance, z = SLOPES @ R @ SLOPES, stats.norm.isf(level)
    found = rgs.propagate(line, correlation=R, threshold=5 + z * variance**0.5)
    assert found.probability == pytest.approx(level, rel=0.02) and found.bound is None

    def closed(u):
        r = min(explained(R, u) / variance, 1 - 1e-9)
        return stats.multivariate_normal.cdf([-z, -z], cov=[[1, r], [r, 1]]) - level**2

    assert_effects(found, effects(closed, 4))


def test_a_nonlinear_model_has_the_values_of_iooss_and_prieur():
    """Their y = x1 + x2 x3, with a correlation rho of x1 and x3 (arXiv 1707.01334)."""
    model = fitted(dict.fromkeys("abc", stats.norm()), lambda X: X.a + X.b * X.c, 40)
    found, square = rgs.propagate(model, correlation={("a", "c"): 0.8}), 0.64
    shapley = 1 - square / 2 + square / 6, (3 + square) / 6, square / 2 + (3 - 2 * square) / 6
    assert_allclose(found.shapley, np.array(shapley) / 2, atol=0.01)
    assert_allclose(
        [found.first_order, found.total], [[0.5, 0, 0.32], [0.18, 0.5, 0.18]], atol=0.01
    )


def test_discrete_inputs_are_conditioned_on_their_values_and_not_their_scores():
    laws = {"a": stats.bernoulli(0.5), "b": stats.bernoulli(0.25), "c": stats.randint(0, 3)}
    X = pd.DataFrame(list(product(range(2), range(2), range(3))) * 2, columns=list(laws))
    model = rgs.RGSRegressor(1e-4, 0, inputs=laws).fit(X, X.a + 2 * X.b + X.c * X.a)
    R = np.array([[1, 0.8, 0.5], [0.8, 1, 0.6], [0.5, 0.6, 1]])
    z = stats.qmc.MultivariateNormalQMC(np.zeros(3), R, seed=0).random(2**14)
    draws = pd.DataFrame(
        {k: law.ppf(stats.norm.cdf(x)) for (k, law), x in zip(laws.items(), z.T, strict=True)}
    )
    values = pd.Series(model.predict(draws))

    def closed(u):
        return values.groupby([draws.iloc[:, a] for a in u]).transform("mean").var()

    assert_effects(rgs.propagate(model, correlation=R), effects(closed, 3))


def test_other_laws_need_no_refit(box):
    found = rgs.propagate(box, {"a": (0.25, 0.75), "k": {"p": 0.1, "q": 0.9}})
    variances = np.array([1 / 48, 1 / 12, 0.09])
    assert (found.mean, found.sd**2) == pytest.approx((1.9, variances.sum()), rel=2e-3)
    assert_effects(found, [variances / variances.sum()] * 3)
    held = rgs.propagate(box, {"a": {0.5: 1}, 2: {"q": 1}})
    assert held.quantile(0.25) == pytest.approx(1.75, abs=2e-3) and held.total[[0, 2]].sum() == 0
    assert not rgs.propagate(box, [{0.5: 1}, {0.5: 1}, {"p": 1}]).shapley.any()


def test_a_law_that_leaves_the_runs_is_warned_of_and_has_a_larger_error():
    model = fitted({"a": (0, 1), "b": (0, 1)}, lambda X: np.sin(4 * X.a) + X.b, noise=0.1)
    with pytest.warns(rgs.DataWarning, match=r"5\d% of the new law of 'a' lies where"):
        far = rgs.propagate(model, {"a": (0, 2)})
    near, beyond = (x.to_frame().loc["mean", "model_error"] for x in (rgs.propagate(model), far))
    assert near == pytest.approx(0.1 / 30**0.5, rel=0.4) and beyond > 4 * near
    assert "no runs" in str(far)


def test_a_probability_too_small_for_the_sample_is_a_bound(box, monkeypatch):
    monkeypatch.setattr(sample, "MOST_BATCHES", 2)
    never, always = (rgs.propagate(box, threshold=t) for t in (4, -1))
    assert (never.bound, always.bound) == ("upper", "lower") and np.isnan(never.total).all()
    assert never.probability == pytest.approx(-math.log(0.05) / 2**17) == 1 - always.probability
    assert "below 2.3e-05" in str(never) and "above 1 - 2.3e-05" in str(always)
    data = json.loads(never.to_json())
    assert data["bound"] == "upper" and data["indices"]["a"]["total"] is None
    assert "< 2.3e-05" in rgs.plot_law(never, Figure().subplots()).get_legend().texts[1].get_text()


def test_results_are_seeded_and_keep_to_the_fit_that_was_given(box):
    X = rgs.design({"a": (0, 1)}, 10)
    model = rgs.RGSRegressor(1e-4, 0, inputs=(0, 1)).fit(X, X.a)
    found = [rgs.propagate(model, threshold=0.3, seed=seed) for seed in (0, 0, 1)]
    model.fit(X, 100 * X.a)
    first, again, other = (x.to_frame() for x in found)
    assert first.equals(again) and not first.equals(other)
    assert_allclose(first["value"], [0.5, 12**-0.5, 0.05, 0.5, 0.95, 0.7], atol=0.01)
    assert (first["model_error"] < 0.01).all()


def test_under_a_link_the_output_is_the_probability():
    X = rgs.design({"a": (0, 1), "b": (0, 1)}, 60)
    passes = np.random.default_rng(0).random(60) < X.a**2
    model = rgs.RGSRegressor(0.01, 0, inputs=(0, 1), loss=rgs.Logistic()).fit(X, passes)
    found, grid = rgs.propagate(model), stats.qmc.Sobol(2, seed=0).random(4096)
    assert found.mean == pytest.approx(model.predict(grid).mean(), abs=1e-3)
    assert_allclose(found.total, model.sobol_response_.total, atol=0.01)
    assert 0.02 < found.to_frame().loc["mean", "model_error"] < 0.1
    assert "the probability of" in str(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": np.eye(2)}, "shape"),
        ({"correlation": 2 * np.eye(3)}, "not covariances"),
        ({"correlation": np.tri(3)}, "symmetric"),
        ({"correlation": {("a", "b"): 0.1, ("b", "a"): 0.2}}, "symmetric"),
        ({"correlation": {("a", "b"): 1.5}}, "between -1 and 1"),
        ({"correlation": {("a", "b"): 1}}, "function of the others"),
        ({"correlation": {("a", "k"): 0.5}}, "'k' is categorical"),
        ({"correlation": {"a": 0.5}}, "Give pairs"),
        ({"correlation": {("a", "z"): 0.5}}, "'z'"),
        ({"correlation": "table"}, "'runs'"),
        ({"inputs": {"k": {"r": 1}}}, "'k' is categorical"),
        ({"inputs": {"k": (0, 1)}}, "'k' is categorical"),
        ({"inputs": {"a": {"p": 1}}}, "is a number"),
        ({"threshold": np.nan}, "finite"),
    ],
)
def test_what_cannot_be_used_is_refused(box, options, message):
    with pytest.raises(rgs.InputError, match=message):
        rgs.propagate(box, **options)


def test_a_matrix_is_read_by_its_labels_and_must_be_possible(line):
    frame = pd.DataFrame([[0.4, 1], [1, 0.4]], index=["a", "c"], columns=["c", "a"])
    assert rgs.propagate(line, correlation=frame).correlation[0].tolist() == [1, 0, 0.4, 0]
    with pytest.raises(rgs.InputError, match="'a', 'b', 'c' cannot all hold"):
        rgs.propagate(line, correlation={(0, 1): 0.9, (0, 2): 0.9, (1, 2): -0.9})


def test_a_table_with_correlated_columns_says_so_and_offers_the_right_effects():
    R = np.array([[1, 0, 0], [0, 1, -0.7], [0, -0.7, 1]])
    z = stats.qmc.MultivariateNormalQMC(np.zeros(3), R, seed=0).random(128)
    X = pd.DataFrame(z, columns=list("abc"))
    with pytest.warns(rgs.DataWarning, match="Shapley effects of all the inputs"):
        result = rgs.analyze(X, X.sum(axis=1), inputs=stats.norm(), correlation="runs", cv=2)
    assert_allclose(result.correlated["y"].shapley, [0.625, 0.1875, 0.1875], atol=0.03)
    assert result.summary[0].startswith("a matters most") and "Under the correlation" in str(result)
    assert json.loads(result.to_json())["outputs"]["y"]["correlated"]["correlation"][0] == [1, 0, 0]
    with pytest.warns(rgs.DataWarning, match="taken as independent"):
        rgs.propagate(result.models["y"])


def test_the_correlation_of_discrete_columns_is_that_of_their_hidden_scores():
    z = stats.qmc.MultivariateNormalQMC(np.zeros(2), [[1, 0.6], [0.6, 1]], seed=0).random(256)
    X = np.column_stack([z[:, 0], z[:, 1] > 0.3])
    with pytest.warns(rgs.DataWarning, match="Correlated inputs"):
        model = rgs.RGSRegressor(0.1, max_order=1).fit(X, X.sum(axis=1))
    assert rgs.propagate(model, correlation="runs").correlation[0, 1] == pytest.approx(
        0.6, abs=0.04
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"mu": 99},
        {"loss": rgs.Quantile(0.7)},
        {"loss": rgs.Huber(0.1), "constraints": [rgs.Symmetric(0, 1)]},
        {"blocks": {"pair": [0, 1]}},
    ],
    ids=str,
)
def test_it_works_with_the_other_options(settings):
    warnings.simplefilter("ignore", rgs.DataWarning)
    X = np.random.default_rng(0).random((12, 3))
    model = rgs.RGSRegressor(**{"mu": 0.01, "max_order": 1} | settings).fit(X, X.sum(axis=1))
    found = rgs.propagate(model, {"x2": {0.5: 1}})
    assert found.mean == pytest.approx(model.predict(np.c_[X[:, :2], [0.5] * 12]).mean(), abs=2e-3)
    errors = found.to_frame()["model_error"]
    assert errors.isna().all() if settings.get("loss") == rgs.Quantile(0.7) else (errors > 0).all()
    assert json.loads(found.to_json())["indices"]["x2"]["total"] == 0 and "x2" in str(found)

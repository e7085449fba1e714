import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import sample
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

import rgs_cvx as rgs


def unmet_checks(estimator):
    reason = "Exact repeats of a run tell the tuning that there is no noise, and a weight does not."
    if isinstance(estimator, rgs.RGSRegressor):
        reason = "It asks two solvers to agree to 1e-9, and a gap of 1e-8 leaves them 1e-7 apart."
    return {
        "check_sample_weight_equivalence_on_dense_data": reason,
        "check_sample_weight_equivalence_on_sparse_data": "1.6 ignores that X must be dense.",
    }


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@parametrize_with_checks(
    [rgs.RGSRegressor(), rgs.RGSRegressorCV(cv=2)], expected_failed_checks=unmet_checks
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("solver", ["descent", "conic"])
def test_indices_of_a_polynomial_are_analytic(solver):
    X = np.random.default_rng(0).uniform(-1, 1, (40, 3))
    y = 3 + 2 * X[:, 0] + X[:, 1] + 3 * X[:, 0] * X[:, 2]
    model = rgs.RGSRegressor(1e-7, kernel="linear", inputs=(-1, 1), solver=solver).fit(X, y)
    assert model.intercept_ == pytest.approx(3, abs=1e-4)
    assert_allclose(model.sobol_.first_order, [4 / 8, 1 / 8, 0], atol=1e-4)
    assert_allclose(model.sobol_.total, [7 / 8, 1 / 8, 3 / 8], atol=1e-4)
    assert model.sobol_.terms[0, 2] == pytest.approx(3 / 8, abs=1e-4)
    assert model.sobol_.closed_index([0, "x2"]) == pytest.approx(7 / 8, abs=1e-4)
    assert model.sobol_.total_index([1, 2]) == pytest.approx(4 / 8, abs=1e-4)
    parts = model.predict_components(X)
    assert_allclose(parts[0, 2], 3 * X[:, 0] * X[:, 2], atol=1e-3)
    assert_allclose(model.intercept_ + sum(parts.values()), model.predict(X))
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_a_monotone_map_of_an_unbounded_input_changes_nothing():
    X, y = sample()
    law = stats.lognorm(1.5)
    mapped = rgs.RGSRegressor(inputs=law).fit(law.ppf(X), y)
    assert_allclose(mapped.sobol_.total, rgs.RGSRegressor(inputs=(0, 1)).fit(X, y).sobol_.total)


def test_a_categorical_input_has_one_index():
    x = np.tile(np.linspace(-1, 1, 10), 3)
    frame = pd.DataFrame({"x": x, "kind": np.repeat(["a", "b", "c"], 10)})
    effect = np.repeat([1.0, -1.0, 0.5], 10)
    model = rgs.RGSRegressor(1e-6, inputs={"kind": "categorical"}).fit(frame, x + effect)
    assert model.sobol_.first_order[1] == pytest.approx(effect.var() / (x + effect).var(), abs=1e-4)
    with pytest.warns(rgs.DataWarning, match="'kind'"):
        unseen = model.predict(pd.DataFrame({"x": [1.0], "kind": ["z"]}))
    assert unseen == pytest.approx(1 + effect.mean(), abs=1e-3)


@pytest.mark.parametrize("inputs", [None, (0, 1)])
def test_a_constant_input_gets_index_zero(inputs):
    X, y = sample()
    with pytest.warns(rgs.DataWarning, match="'x3' is constant"):
        model = rgs.RGSRegressor(1e-3, inputs=inputs).fit(np.column_stack([X, np.zeros(30)]), y)
    without = rgs.RGSRegressor(1e-3, inputs=inputs).fit(X, y)
    assert_allclose(model.sobol_.total, [*without.sobol_.total, 0], atol=1e-6)


def test_an_empty_selection_is_announced():
    X, y = sample()
    with pytest.warns(rgs.DataWarning, match="Nothing is selected"):
        model = rgs.RGSRegressor(100.0).fit(X, y)
    assert not model.sobol_.total.any()
    assert_allclose(model.predict(X), y.mean())


def test_correlated_inputs_are_named():
    X, y = sample()
    X[:, 2] += X[:, 0]
    with pytest.warns(rgs.DataWarning, match="'x0' and 'x2'.*independent"):
        rgs.RGSRegressor().fit(X, y)


def test_settings_per_group_accept_names():
    X, y = sample()
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    model = rgs.RGSRegressor(1e-3, radius={("c", "b"): 0, "a": 0}).fit(frame, y)
    assert model.support_
    assert not {(0,), (1, 2)} & set(model.support_)


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("seed", range(6))
def test_indices_of_twenty_runs_are_always_in_order(seed):
    X, y = sample(20, 4, seed, noise=[0, 0.3, 3][seed % 3])
    sobol = rgs.RGSRegressorCV().fit(X, y).sobol_
    assert (np.diff([np.zeros(4), sobol.first_order, sobol.total, np.ones(4)], axis=0) >= 0).all()

"""Designs under declared laws, and labels with their probabilities."""

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist

import rgs_cvx as rgs

ALLOY = {"steel": 0.5, "brass": 0.3, "tin": 0.2}
LAWS = {"load": stats.lognorm(0.4), "width": (1, 3), "alloy": ALLOY, "bolts": stats.randint(2, 6)}


def assert_balanced(runs, slack=1):
    n = len(runs)
    assert (abs(runs["alloy"].value_counts() - n * pd.Series(ALLOY)) <= slack).all()
    assert (abs(runs["bolts"].value_counts() - n / 4) <= slack).all()


@pytest.mark.parametrize("n", [13, 40])
def test_each_slice_has_a_run_and_each_label_its_share(n):
    runs = rgs.design(LAWS, n)
    for shares in (LAWS["load"].cdf(runs["load"]), (runs["width"] - 1) / 2):
        assert sorted((n * shares).astype(int)) == list(range(n))
    assert_balanced(runs)
    assert list(runs) == list(LAWS) and runs["bolts"].dtype == int
    assert runs.equals(rgs.design(LAWS, n)) and not runs.equals(rgs.design(LAWS, n, seed=1))


def test_it_is_more_even_than_any_of_many_random_hypercubes():
    plain = [stats.qmc.LatinHypercube(4, seed=seed).random(30) for seed in range(50)]
    runs = rgs.design([(0, 1)] * 4, 30)
    assert stats.qmc.discrepancy(runs) < min(map(stats.qmc.discrepancy, plain))


def test_new_runs_fill_the_gaps_of_the_old_and_keep_away_from_them():
    old = rgs.design(LAWS, 20).assign(y=1.0)
    new = rgs.design(LAWS, 20, existing=old[old.columns[::-1]])
    both = pd.concat([old, new])
    assert len(new) == 20 and sorted((20 * (both["width"] - 1)).astype(int)) == list(range(40))
    assert_balanced(both)
    corner = np.random.default_rng(0).random((10, 2)) * [0.25, 1]
    more = rgs.design([(0, 1)] * 2, 30, corner).to_numpy()
    assert np.mean(more[:, 0] > 0.25) > 0.85 and pdist(more).min() > 0.1
    lopsided = old.assign(alloy="steel")
    assert "steel" not in set(rgs.design(LAWS, 5, lopsided)["alloy"])


@pytest.mark.filterwarnings("error::rgs_cvx.DataWarning")
@pytest.mark.parametrize("first", [0, 15])
def test_our_design_passes_our_review_and_the_labels_keep_their_law(first, tmp_path):
    old = rgs.design(LAWS, first) if first else None
    X = pd.concat([old, rgs.design(LAWS, 41 - first, old)], ignore_index=True)
    y = X["width"] + 2 * (X["alloy"] == "tin")
    model = rgs.RGSRegressorCV(inputs=LAWS, cv=3).fit(X, y)
    assert_allclose(model.sobol_.total, np.array([0, 1 / 3, 0.64, 0]) / (1 / 3 + 0.64), atol=1e-4)
    assert model.laws_["alloy"] == "categorical: steel 0.5, brass 0.3, tin 0.2"
    rgs.save(model, tmp_path / "model.npz")
    loaded = rgs.load(tmp_path / "model.npz")
    assert loaded.inputs["alloy"] == ALLOY and rgs.propagate(loaded).mean == pytest.approx(
        2.4, 1e-4
    )


def test_a_label_without_runs_is_a_finding_and_an_undeclared_one_is_refused():
    X = pd.DataFrame({"x": np.linspace(0, 1, 20), "k": ["a", "b"] * 10})
    with pytest.warns(rgs.DataWarning, match="5% of the law empty"):
        rgs.RGSRegressor(inputs={"k": {"a": 0.5, "b": 0.45, "c": 0.05}}).fit(X, X.x)
    with pytest.raises(rgs.InputError, match="outside the support"):
        rgs.RGSRegressor(inputs={"k": {"a": 0.5, "c": 0.5}}).fit(X, X.x)
    pair = pd.DataFrame({"j": list("aabb") * 5, "k": list("ab") * 10})
    laws = [{"a": 0.5, "b": 0.5}, {"a": 0.4, "b": 0.6}]
    with pytest.raises(rgs.InputError, match="need one law"):
        rgs.RGSRegressor(inputs=laws, constraints=[rgs.Symmetric(0, 1)]).fit(pair, X.x)


def test_the_declarations_of_other_libraries_name_the_columns():
    problem = {"num_vars": 2, "names": ["a", "b"], "bounds": [[0, 1], [5, 6]]}
    runs = rgs.design(problem, 4)
    assert list(runs) == ["a", "b"] and runs["b"].between(5, 6).all()
    assert len(rgs.design(problem, 1, runs[["b", "a"]])) == len(rgs.design(problem, 1)) == 1
    assert rgs.design(ot.JointDistribution([ot.Normal(), ot.Uniform()]), 3).shape == (3, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"a": "empirical"}, 5), "no law to draw from"),
        (([(0, 1), "categorical"], 5), "no law to draw from"),
        (([(0, 1), None], 5), "no law to draw from"),
        (((0, 1), 5), "how many"),
        (({}, 5), "how many"),
        (({"k": {"a": 0.5, "b": 0.6}}, 5), "sum to 1"),
        (({"k": {None: 1}}, 5), "text or finite"),
        ((LAWS, 0), "n"),
        ((LAWS, 10**6), "at most 5000"),
        ((LAWS, 5, pd.DataFrame({"load": [1.0]})), "lacks 'width'"),
        (([(0, 1)], 5, [[2.0]]), "outside the support"),
    ],
)
def test_what_cannot_be_planned_is_refused(arguments, message):
    with pytest.raises(rgs.InputError, match=message):
        rgs.design(*arguments)

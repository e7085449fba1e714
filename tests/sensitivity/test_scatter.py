"""Noise that is large or uneven, blocks whose law is a sample, and intervals for sets."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rgs_cvx as rgs

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")


def mean(X):
    return 2 * X[:, 0] + X[:, 1]


def sd(X):
    return 0.05 + X[:, 2] ** 2


@pytest.mark.parametrize("repeats", [5, 1])
def test_uneven_noise_is_named_and_followed(repeats):
    rng = np.random.default_rng(0)
    X = np.repeat(stats.qmc.LatinHypercube(4, seed=0).random(150 // repeats), repeats, 0)
    draws = rng.normal(size=150)
    result = rgs.analyze(X, mean(X) + sd(X) * draws, inputs=(0, 1), cv=3)
    model, T = result.models["y"], rng.random((3000, 4))
    assert model.noise_inputs_ == ("x2",) and "varies with x2" in " ".join(result.summary)
    share = json.loads(result.to_json())["outputs"]["y"]["noise"]["share"]
    assert share == pytest.approx(np.mean(sd(T) ** 2) / (5 / 12 + np.mean(sd(T) ** 2)), abs=0.1)
    own = model.sobol_.shapley[0]
    assert (
        f"{own:.0%} of the variance of the mean of y, which is {own * (1 - share):.0%}"
        in result.summary[0]
    )
    assert f"{own:.3f}" in str(result).split("of the mean of y")[1]
    std, is_noisy = model.predict(T, return_std=True)[1], T[:, 2] > 0.6
    drawn = np.sqrt(np.mean(draws[X[:, 2] > 0.6] ** 2))
    assert std[is_noisy].mean() == pytest.approx(drawn * sd(T)[is_noisy].mean(), rel=0.15)
    assert std[T[:, 2] < 0.2].mean() < 0.3


def test_even_noise_names_no_input_whatever_its_tails_and_a_label_can_drive_it():
    rng = np.random.default_rng(0)
    X, estimator = rng.random((60, 4)), rgs.RGSRegressor(0.02, 0, max_order=1)
    fits = (estimator.fit(X, mean(X) + 0.3 * rng.standard_t(2, 60)) for _ in range(30))
    assert sum(bool(model.noise_inputs_) for model in fits) <= 1
    table = pd.DataFrame({"x": X[:, 0], "rig": ["old", "new"] * 30})
    y = table.x + np.tile([0.5, 0.05], 30) * rng.normal(size=60)
    assert estimator.fit(table, y).noise_inputs_ == ("rig",)


def test_the_interval_of_a_block_allows_for_its_sampled_law():
    X = np.random.default_rng(0).multivariate_normal(
        [0] * 3, [[1, 0, 0], [0, 1, 0.7], [0, 0.7, 1]], 60
    )
    model = rgs.RGSRegressorCV(
        inputs=stats.norm(), blocks={"bc": [1, 2]}, cv=3, interval_level=0.9, n_subsamples=1
    )
    low, high = model.fit(X, X.sum(axis=1)).intervals_.first_order[1][:2]
    # A normal sample's variance has the relative error sqrt(2 / n).
    index = model.sobol_.first_order[1]
    assert high - low == pytest.approx(2 * 1.645 * (2 / 60) ** 0.5 * index * (1 - index), rel=0.3)


def test_sets_have_intervals_that_agree_with_those_of_single_inputs(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.random((50, 3))
    y = mean(X) + X[:, 2] + 0.2 * rng.normal(size=50)
    settings = {"inputs": (0, 1), "cv": 3, "interval_level": 0.9, "n_subsamples": 1}
    result = rgs.analyze(X, y, sets={"pair": [0, 1]}, **settings)
    rgs.save(result.models["y"], tmp_path / "model.npz")
    sobol = rgs.load(tmp_path / "model.npz").sobol_
    assert sobol.closed_interval(0) == sobol.intervals.first_order[0]
    assert sobol.total_interval("x2") == sobol.intervals.total[2]
    pair, rest = sobol.closed_interval([0, 1]), sobol.total_interval(2)
    assert pair.low < 5 / 6 < pair.high
    assert (pair.low, pair.high) == pytest.approx((1 - rest.high, 1 - rest.low), abs=0.01)
    assert f"{pair.low:.3f} to {pair.high:.3f}" in str(result)
    found = json.loads(result.to_json())["outputs"]["y"]["sets"]["pair"]
    assert found["closed_interval"] == pair._asdict()
    with pytest.raises(rgs.InputError, match="interval_level"):
        rgs.KnownFunction.ishigami().sobol.total_interval(0)

"""Where least squares succeeds, the default fit does too."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import qmc
from sklearn.model_selection import KFold
from sklearn.preprocessing import PolynomialFeatures

import rgs_cvx as rgs

TESTS = Path(__file__).parents[1]
pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")


@pytest.mark.parametrize("count", [20, 30])
def test_a_linear_function_of_many_inputs_is_exact_from_half_as_many_runs_again(count):
    X = pd.read_csv(TESTS / "sensitivity" / "tables" / f"linear_{count}_inputs.csv")
    y = X.pop("y")
    variances = np.linalg.lstsq(X - X.mean(), y - y.mean())[0] ** 2 * X.var().to_numpy()
    model = rgs.RGSRegressorCV().fit(X, y)
    assert_allclose(model.sobol_.total, variances / variances.sum(), atol=1e-4)
    assert model.q2_ > 0.9999


def test_weak_inputs_among_many_alike_are_kept():
    rng = np.random.default_rng(0)
    X = qmc.LatinHypercube(20, seed=rng).random(50)
    y = X.sum(axis=1) + 0.2 * rng.normal(size=50)
    squares = np.linalg.lstsq(X - X.mean(axis=0), y - y.mean())[0] ** 2
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=KFold(2)).fit(X, y)
    ours, theirs = (np.sum((s - 0.05) ** 2) for s in (model.sobol_.total, squares / squares.sum()))
    assert model.sobol_.total.min() > 0.01
    assert ours < 1.5 * theirs


@pytest.mark.parametrize(
    "law", [stats.lognorm(1.5), stats.weibull_min(0.5), stats.invweibull(4), stats.t(3.5)]
)
def test_a_sum_with_a_heavy_tail_gets_the_variance_of_that_tail(law):
    laws, shares = [law, stats.norm(0, law.std())], np.random.default_rng(0).random((2, 60))
    X = np.column_stack([own.ppf(share) for own, share in zip(laws, shares, strict=True)])
    model = rgs.RGSRegressorCV(inputs=laws, interval_level=0.9, n_subsamples=1)
    model.fit(X, X.sum(axis=1))
    assert_allclose(model.sobol_.total, 0.5, atol=0.005)
    assert model.intervals_.total[0].low < 0.499 < 0.501 < model.intervals_.total[0].high


@pytest.mark.parametrize(
    ("name", "inputs", "target", "least_q2"),
    [
        ("minitab_ccd", ["Temp", "Time", "Conc"], "Yield", 0.98),
        ("jmp_pattern", ["Speed", "Feed", "Depth"], "Y", 0.9),
    ],
)
def test_a_response_surface_gets_its_quadratic(name, inputs, target, least_q2):
    table = pd.read_csv(TESTS / "cli" / "tables" / f"{name}.csv")
    X, y = table[inputs].to_numpy(), table[target]
    fresh = np.random.default_rng(0).permuted(np.tile(X, (20, 1)), axis=0)
    terms = PolynomialFeatures(2).fit(X).transform
    quadratic = terms(fresh) @ np.linalg.lstsq(terms(X), y)[0]
    model = rgs.RGSRegressorCV().fit(X, y)
    assert model.score(fresh, quadratic) > 0.995
    assert model.q2_ > least_q2


def test_folds_that_cannot_find_the_model_are_split_unless_they_were_given():
    """Of the 16 runs of a line in 10 inputs, half are too few and seven eighths are enough."""
    X = np.random.default_rng(0).random((16, 10))
    split, given = (rgs.RGSRegressorCV(cv=cv).fit(X, X.sum(axis=1)) for cv in (2, KFold(2)))
    assert (split.q2_method_[:13], given.q2_method_[:13]) == ("nested 8-fold", "nested 2-fold")
    assert given.q2_ < 0.9 < 0.999 < split.q2_
    assert_allclose(split.sobol_.total, given.sobol_.total)


def test_fast_oscillation_does_not_pass_for_noise():
    X = qmc.LatinHypercube(4, seed=0).random(60)
    fresh = np.random.default_rng(0).random((500, 4))
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=KFold(2)).fit(X, np.sin(25 * X[:, 0]) + X[:, 1])
    assert model.score(fresh, np.sin(25 * fresh[:, 0]) + fresh[:, 1]) > 0.999

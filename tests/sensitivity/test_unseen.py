"""What the runs cannot show gets a warning, or a wide interval, or both."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import roots_hermitenorm, roots_legendre

import rgs_cvx as rgs
from rgs_cvx.estimators.base import record_of
from rgs_cvx.sensitivity.design.coverage import unlikely_law_findings
from rgs_cvx.sensitivity.tails import shares_beyond
from rgs_cvx.space.anova import AnovaSpace

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")


def with_intervals(X, y, **settings):
    return rgs.RGSRegressorCV(interval_level=0.9, n_subsamples=1, **settings).fit(X, y)


def of_table(name, **settings):
    frame = pd.read_csv(Path(__file__).parent / "tables" / f"{name}.csv")
    return with_intervals(frame.drop(columns="y"), frame.y, **settings)


@pytest.mark.parametrize(("name", "truth"), [("box_behnken", 0.28), ("sparse_grid", 0.5)])
def test_a_design_that_never_moves_three_inputs_says_so(name, truth):
    model = of_table(name)
    (finding,) = model.findings_
    assert (finding.kind, "'a:b:c'" in finding.message) == ("unseen_interactions", True)
    assert "three or more inputs" in finding.cure
    assert model.intervals_.first_order[0].low < truth


def test_centre_points_cannot_say_whose_the_curvature_is():
    model = of_table("centre_points")
    (finding,) = model.findings_
    assert (finding.kind, finding.inputs) == ("aliased", ("a", "b", "c"))
    # Whichever input has it, the curvature holds 49% of the variance.
    lines = np.array([0.41, 0.1, 0.0])
    for interval, least in zip(model.intervals_.first_order, lines, strict=True):
        assert interval.low <= least + 0.01 < least + 0.48 <= interval.high


def test_centre_points_without_curvature_get_no_warning():
    frame = pd.read_csv(Path(__file__).parent / "tables" / "centre_points.csv").drop(columns="y")
    assert rgs.RGSRegressorCV().fit(frame, 2 * frame.a + frame.b).findings_ == ()


@pytest.mark.parametrize(
    ("name", "inputs", "words"),
    [("narrowed_search", ("a",), "crowded"), ("gauss_grid", ("a", "b", "c"), "the normal laws")],
)
def test_runs_that_are_no_sample_of_a_law_are_named(name, inputs, words):
    (finding,) = of_table(name).findings_
    assert (finding.kind, finding.inputs, words in str(finding)) == ("unlikely_law", inputs, True)


def test_under_a_declared_law_nodes_are_not_advised_as_one():
    (finding,) = of_table("gauss_grid", inputs=stats.norm()).findings_
    assert (finding.kind, finding.cure) == ("unsampled_law", "Add runs there.")


def unlikely(x):
    return [f.message for f in unlikely_law_findings(AnovaSpace.of(x[:, None], "linear"))]


@pytest.mark.parametrize("size", [20, 200, 5000])
@pytest.mark.parametrize(
    "law", [stats.uniform(), stats.norm(), stats.expon(), stats.lognorm(2), stats.gumbel_r()]
)
def test_an_ordinary_sample_is_not_crowded(law, size):
    assert not any(unlikely(law.rvs(size, random_state=seed)) for seed in range(10))


@pytest.mark.parametrize("end", [10, 14, 20])
def test_a_search_that_closes_in_is_crowded_wherever_it_ends(end):
    starts = np.random.default_rng(0).uniform(10, 20, 80)
    assert "crowded" in unlikely(end + (starts - end) * np.minimum(0.85 ** np.arange(-8, 72), 1))[0]


def test_the_levels_of_a_composite_design_are_not_those_of_a_gauss_rule():
    assert not unlikely(np.array([-(8**0.25), -1, 0, 1, 8**0.25]))
    assert "Gauss" in unlikely(3 + 2 * roots_legendre(5)[0])[0]


def test_the_variance_beyond_the_runs_is_that_of_quadrature():
    """Of x0 + x0 x1 on (-1, 1), with the runs of x0 within 0.5."""
    X = np.random.default_rng(0).uniform(-1, 1, (30, 2)) * [0.5, 1]
    X[:2] = [[-0.5, -1], [0.5, 1]]
    model = rgs.RGSRegressor(1e-7, kernel="linear", inputs=(-1, 1)).fit(X, X[:, 0] * (1 + X[:, 1]))
    found = shares_beyond(record_of(model).metamodel, model.sobol_, 1.0)
    # Held at 0.5, x0 would have a mean square of 1/6 in place of 1/3.
    assert_allclose([found[0,], found[0, 1]], [0.75 / 2, 0.25 / 2], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_rise_past_the_end_of_the_runs_widens_the_interval_of_an_exact_fit(seed):
    X = np.random.default_rng(seed).random((60, 2)) * [0.88, 1]
    model = with_intervals(X, 1 / (1.02 - X[:, 0]) + 5 * X[:, 1], inputs=(0, 1))
    assert model.q2_ > 0.99
    assert model.intervals_.total[0].high > model.sobol_.total[0] + 0.1


def test_a_good_fit_under_light_tails_keeps_its_narrow_intervals():
    X = stats.norm.ppf(stats.qmc.LatinHypercube(2, seed=0).random(50))
    low, high, *_ = with_intervals(X, X @ [2, 1], inputs=stats.norm()).intervals_.total[0]
    assert 0.799 < low <= 0.8 <= high < 0.801


def test_a_moderate_excess_of_variance_is_a_note_and_widens_the_intervals():
    """The variance of a b is 1 / 9, and the runs keep out of the corners."""
    X = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    X = X[np.abs(X.prod(axis=1)) < 0.3][:60]
    model = with_intervals(X, X.prod(axis=1) + 0.1 * X[:, 0], inputs=(-1, 1))
    assert (model.findings_, "times the variance" in model.notes_[0]) == ((), True)
    assert model.intervals_.first_order[0].high > 0.15 > 4 * model.sobol_.first_order[0]


def test_the_weights_of_a_gauss_rule_give_its_nodes_their_law():
    frame = pd.read_csv(Path(__file__).parent / "tables" / "gauss_grid.csv")
    X, (nodes, weights) = frame.drop(columns="y"), roots_hermitenorm(5)
    model = rgs.RGSRegressorCV().fit(X, frame.y, sample_weight=np.interp(X, nodes, weights).prod(1))
    assert_allclose(model.sobol_.first_order[:2], [0.68, 0.23], atol=0.005)
    assert "unlikely_law" not in [finding.kind for finding in model.findings_]

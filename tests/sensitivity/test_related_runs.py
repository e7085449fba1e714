"""Q2 when runs are not independent, and results that do not depend on the order of the columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import sample
from SALib.sample import morris, sobol
from sklearn.model_selection import GroupKFold, KFold, LeaveOneGroupOut

import rgs_cvx as rgs
from rgs_cvx.sensitivity.design.clusters import find_clusters
from rgs_cvx.sensitivity.design.levels import cells

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
PROBLEM = {"num_vars": 8, "names": list("abcdefgh"), "bounds": [[0, 1]] * 8}


def clusters_of(X):
    return find_clusters(np.column_stack([cells(column) for column in X.T]))


def kinds(model):
    return [finding.kind for finding in model.findings_]


def replicated(seeds, noise=0.05):
    """Twelve points, four runs of each, and an output that the inputs do not explain."""
    rng = np.random.default_rng(0)
    point = np.repeat(np.arange(12), 4)
    y = rng.normal(size=12)[point] + noise * rng.normal(size=48)
    return np.c_[rng.random((12, 3))[point], seeds], y, point


@pytest.mark.parametrize("second_order", [False, True])
def test_the_blocks_of_a_saltelli_sample_are_found_in_any_order(second_order):
    X = sobol.sample(PROBLEM, 8, calc_second_order=second_order, seed=0)
    order = np.random.default_rng(0).permutation(len(X))
    blocks = order // (len(X) // 8)
    assert len(set(zip(clusters_of(X[order]), blocks, strict=True))) == 8
    assert kinds(rgs.RGSRegressor(inputs=(0, 1), max_order=1).fit(X, X.sum(axis=1))) == []


def test_no_morris_trajectory_is_split():
    clusters = clusters_of(morris.sample(PROBLEM, 15, seed=0)).reshape(15, 9)
    assert (clusters == clusters[:, :1]).all()
    assert clusters.max() >= 4


def test_independent_runs_form_no_clusters():
    rng = np.random.default_rng(0)
    for levels in (2, 5, 30):
        assert clusters_of(rng.integers(levels, size=(80, 5))) is None
    assert clusters_of(np.indices((3, 4, 5)).reshape(3, -1).T) is None


@pytest.mark.parametrize(
    "seeds", [np.tile([1, 2, 3, 4], 12), np.random.default_rng(1).integers(10**9, size=48)]
)
def test_replicates_under_a_seed_do_not_flatter_q2(seeds):
    X, y, point = replicated(seeds)
    with pytest.warns(rgs.DataWarning, match="only 12 distinct points"):
        model = rgs.RGSRegressorCV(cv=3).fit(X, y)
    assert model.q2_ < 0.3
    assert model.n_distinct_ == 12
    within = pd.Series(y).groupby(point).var().mean()
    assert model.noise_share_ == pytest.approx(within / y.var(ddof=1))


def test_an_input_that_is_crossed_with_the_others_is_no_seed():
    X, y, _ = replicated(np.tile([1, 2, 3, 4], 12))
    model = rgs.RGSRegressorCV(cv=3).fit(X, X[:, 0] + X[:, 3] + 0.01 * y)
    assert (model.n_distinct_, model.noise_share_) == (48, None)


def test_a_weak_factor_of_a_factorial_is_no_seed_unless_it_acts_as_noise():
    X = np.indices((3, 3, 6)).reshape(3, -1).T
    y, noise = X[:, 0] + X[:, 1], np.random.default_rng(0).normal(size=len(X))
    assert rgs.RGSRegressorCV(cv=2).fit(X, y + X[:, 2] / 10 + noise / 100).n_distinct_ == 54
    assert rgs.RGSRegressorCV(cv=2).fit(X, y + noise / 10).n_distinct_ == 9


def test_near_replicates_are_flagged_and_groups_cure_them():
    X, y, point = replicated(np.zeros(48))
    X = X[:, :3] + 1e-3 * np.random.default_rng(1).normal(size=(48, 3))
    flattered = rgs.RGSRegressorCV().fit(X, y)
    assert flattered.q2_ > 0.9
    assert "optimistic_q2" in kinds(flattered)
    labels = [f"point {k}" for k in point]
    for cv in (3, GroupKFold(3)):
        model = rgs.RGSRegressorCV(cv=cv).fit(X, y, groups=labels)
        assert model.q2_ < 0.3


def test_a_few_clusters_leave_q2_rough():
    problem = {"num_vars": 4, "names": list("abcd"), "bounds": [[0, 1]] * 4}
    function = rgs.KnownFunction.ishigami()
    few, many = (sobol.sample(problem, n, calc_second_order=False, seed=0) for n in (8, 32))
    noise = 0.2 * np.random.default_rng(0).normal(size=len(few))
    rough = rgs.RGSRegressorCV().fit(few, few[:, 0] + few[:, 1] + noise)
    assert kinds(rough) == ["rough_q2"]
    model = rgs.RGSRegressorCV(inputs=(0, 1)).fit(many, function(many[:, :3]))
    fresh = np.random.default_rng(0).random((2000, 4))
    assert kinds(model) == []
    assert model.q2_ == pytest.approx(model.score(fresh, function(fresh[:, :3])), abs=0.05)


def test_a_test_set_that_repeats_the_runs_is_flagged():
    X, y = sample(20, 4)
    assert "optimistic_q2" in kinds(rgs.RGSRegressorCV().fit(X, y, X_test=X, y_test=y))


def test_each_group_is_predicted_without_its_own_outputs():
    X, y = sample(24, 2)
    groups, options = np.arange(24) % 3, {"procedure": "gs", "mus": [0.01], "gammas": [0.0]}
    for cv in (5, LeaveOneGroupOut()):
        model = rgs.RGSRegressorCV(cv=cv, inputs=(0, 1), **options).fit(X, y, groups=groups)
        for held in (groups == 0, groups == 2):
            alone = rgs.RGSRegressor(0.01, 0, inputs=(0, 1)).fit(X[~held], y[~held])
            assert_allclose(model.held_out_[held, 1], alone.predict(X[held]), atol=1e-3)


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
@pytest.mark.parametrize(
    ("cv", "arguments", "message"),
    [
        (GroupKFold(3), {}, "Pass `groups`"),
        (GroupKFold(9), {"groups": np.arange(24) % 3}, "fewer folds"),
        (KFold(3), {"groups": np.arange(24) % 3}, "different folds"),
        (3, {"groups": [(0,), (1,)]}, "one label for each"),
        (3, {"groups": [1] * 24}, "same label"),
        (3, {"groups": [np.nan, *range(23)]}, "row 0"),
        (3, {"groups": range(24), "X_test": [[0, 0]], "y_test": [0]}, "only one"),
    ],
)
def test_groups_that_cannot_be_followed_are_refused(cv, arguments, message):
    with pytest.raises(rgs.InputError, match=message):
        rgs.RGSRegressorCV(cv=cv).fit(*sample(24, 2), **arguments)


@pytest.mark.parametrize(
    "options",
    [{"interval_level": 0.9, "n_subsamples": 2}, {"procedure": "gs", "mus": [0.01, 0.001]}],
)
def test_the_order_of_the_columns_does_not_matter(options):
    X, y = sample(30, 3)
    frame = pd.DataFrame(X, columns=list("abc"))
    one, other = (
        rgs.RGSRegressorCV(cv=2, **options).fit(frame[list(names)], y) for names in ("abc", "cab")
    )
    assert other.q2_ == pytest.approx(one.q2_, abs=1e-5)
    assert_allclose(other.sobol_.to_frame().sort_index(), one.sobol_.to_frame(), atol=1e-5)

"""Options compose: one that does not bind changes nothing, and those that bind all hold."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rgs_cvx as rgs

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")

N = 40
RNG = np.random.default_rng(1)
X, FRESH, NOISE = RNG.random((N, 3)), RNG.random((200, 3)), RNG.normal(size=N)
SLOPES = np.array([1, 0.7, -0.5])


def truth(X):
    return np.exp(2 * X @ SLOPES)


Y = truth(X) + 0.05 * NOISE
# Each option in a form that binds, and in one that does not.
OPTIONS = {
    "weights": ({"weights": np.linspace(0.2, 5, N)}, {"weights": np.r_[1.000001, np.ones(N - 1)]}),
    "loss": ({"loss": rgs.Huber(0.5), "outlier": 30.0}, {"loss": rgs.Huber(1e6)}),
    "constraints": (
        {"constraints": [rgs.Bounds(upper=9)]},
        {"constraints": [rgs.Bounds(-50, 500), rgs.Ball(1e9), rgs.NormBudget(1e10)]},
    ),
    "max_groups": ({"max_groups": 3}, {"max_groups": 100}),
    "radius": ({"radius": {(1,): 0.5}}, {"radius": 1e9}),
    "low rank": ({"max_centres": 25}, {"max_centres": N}),
    "blocks": ({"blocks": {"b": [2, 3]}}, None),
}


@cache
def fit(binding=(), idle=()):
    settings = {}
    for names, form in ((binding, 0), (idle, 1)):
        for name in names:
            settings |= OPTIONS[name][form]
    y, weights = Y.copy(), settings.pop("weights", None)
    y[0] += settings.pop("outlier", 0.0)
    # A block needs a second column. The test set saves the folds.
    columns = [0, 1, 2, 2] if "blocks" in settings else [0, 1, 2]
    laws = {0: (0, 1), 1: (0, 1)} | ({} if "blocks" in settings else {2: (0, 1)})
    model = rgs.RGSRegressorCV(inputs=laws, **settings)
    test = {"X_test": X[1:, columns], "y_test": Y[1:]}
    model.fit(X[:, columns], y, sample_weight=weights, **test)
    return model, X[:, columns]


def assert_same(model, other, points):
    assert (model.procedure_, model.support_) == (other.procedure_, other.support_)
    # A bound that binds is imposed wherever a search finds it broken, to its own tolerance.
    tol = 1e-3 if other.constraints and other.status_ else 1e-4
    assert_allclose(model.sobol_.total, other.sobol_.total, atol=tol)
    assert_allclose(model.predict(points), other.predict(points), atol=10 * tol * Y.std())
    assert model.q2_ == pytest.approx(other.q2_, abs=tol)


@pytest.mark.parametrize("binding", [(), *((name,) for name in OPTIONS)], ids=str)
def test_an_idle_option_changes_nothing_beside_any_other(binding):
    model, points = fit(binding)
    idle = [name for name, forms in OPTIONS.items() if forms[1] and name not in binding]
    for names in [*zip(idle), tuple(idle)]:
        assert_same(fit(binding, names)[0], model, points)


@pytest.mark.parametrize("names", [*combinations(OPTIONS, 2), tuple(OPTIONS)], ids=str)
def test_options_that_bind_hold_together(names):
    model, points = fit(names)
    assert model.procedure_ == "adaptive"
    assert max(model.gap_, model.selection_gap_) <= 1e-8
    assert (model.approximation_ is not None) == ("low rank" in names)
    assert model.plan_.guided or "No guide is sought" in model.notes_[-1]
    assert len(model.support_) <= (3 if "max_groups" in names else 7)
    if "constraints" in names:
        assert model.predict(points).max() <= 9 + model.violation_bounds_[0] < 9.01
    if "radius" in names:
        theta = model.theta_[1]
        K = rgs.anova_grams(model.centres_[:, 1:2], model.kernels_["x1"], inputs=(0, 1))[0,]
        assert theta @ K @ theta <= 0.25 * (1 + 1e-4)
    if "loss" in names:
        assert model.predict(points[:1])[0] < Y[0] + 5
    assert model.q2_ > 0.4


@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_works_with_intervals_and_return_std(name):
    given, points = fit((name,))
    model = rgs.RGSRegressorCV(
        **given.get_params() | {"cv": 2, "interval_level": 0.9, "n_subsamples": 1}
    )
    y = Y + 30.0 * (np.arange(N) == 0) * (name == "loss")
    model.fit(points, y, sample_weight=OPTIONS[name][0].get("weights"))
    mean, std = model.predict(points[1:], return_std=True)
    assert np.mean(np.abs(mean - Y[1:]) < 2 * std) > 0.8 and np.median(std) < Y.std()
    for (low, high, *_), index in zip(model.intervals_.total, model.sobol_.total, strict=True):
        assert 0 <= low <= index <= high <= 1


def test_max_groups_keeps_the_largest_components_of_a_guided_fit():
    free, thinned = fit()[0], fit(("max_groups",))[0]
    assert free.guide_outputs_ is not None and len(free.support_) > 3
    assert set(thinned.support_) == {group for group, _ in free.sobol_.ranked()[:3]}
    for group, values in thinned.predict_components(FRESH).items():
        assert_allclose(values, free.predict_components(FRESH)[group], atol=1e-4)


def smooth(X):
    return np.sin(4 * X[:, 0]) + X[:, 1] + X[:, 0] * X[:, 2]


@pytest.mark.parametrize("settings", [{}, {"max_centres": 40}], ids=str)
@pytest.mark.parametrize("precise", [5, 30])
def test_correct_weights_help(precise, settings):
    errors = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X, w = rng.random((60, 3)), np.where(np.arange(60) < precise, 1e4, 1.0)
        y = smooth(X) + 0.2 * rng.normal(size=60) / np.sqrt(w)
        model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, guided=False, **settings)
        errors.append(
            [1 - model.fit(X, y, sample_weight=v).score(FRESH, smooth(FRESH)) for v in (None, w)]
        )
        assert model.q2_ > 0.5 and not model.findings_
    plain, weighted = np.mean(errors, axis=0)
    assert weighted < plain * (0.2 if precise == 30 else 1)


@pytest.mark.parametrize(
    "model",
    [
        rgs.RGSRegressorCV(cv=2, interval_level=0.9, n_subsamples=1),
        rgs.RGSRegressorCV(cv=2, max_centres=25),
        rgs.RGSRegressorCV(cv=2, procedure="gs", max_order=1, mus=[0.1, 0.003], gammas=[0]),
        rgs.RGSRegressor(0.005, max_order=1),
        rgs.RGSRegressor(0.003, max_order=1, constraints=[rgs.Decreasing(1)]),
    ],
    ids=["default", "low rank", "gs", "fixed", "constrained"],
)
def test_the_size_of_an_outlier_does_not_matter(model, tmp_path):
    found = []
    for size in (10, 1e9, 1e30):
        y = smooth(X) + 0.1 * NOISE + size * (np.arange(N) < 2)
        model.set_params(inputs=(0, 1), loss=rgs.Huber(0.2)).fit(X, y)
        mean, std = model.predict(FRESH, return_std=True)
        intervals = getattr(model, "intervals_", None)
        found.append(np.r_[mean, std, np.ravel(intervals.total) if intervals else []])
    assert_allclose(found[1:], [found[0]] * 2, atol=5e-3)
    assert model.constraints or (model.score(FRESH, smooth(FRESH)) > 0.8 and np.median(std) < 0.5)
    if not (model.constraints or getattr(model, "approximation_", None)):
        rgs.save(model, tmp_path / "model.npz")
        problem = rgs.load(tmp_path / "model.npz").problem_
        assert rgs.solve(problem).objective == pytest.approx(model.objective_, rel=1e-7)


def test_a_fit_may_still_follow_values_that_are_far_from_the_others():
    y = np.where(X[:, 0] > 0.85, 1e4, 0.0) + X[:, 1]
    model = rgs.RGSRegressor(
        1e-4, kernel="brownian", max_order=1, inputs=(0, 1), loss=rgs.Quantile()
    )
    problem = rgs.Problem(rgs.anova_grams(X, "brownian", 1, (0, 1)), y, 1e-4, loss=rgs.Quantile())
    assert model.fit(X, y).objective_ == pytest.approx(rgs.solve_conic(problem).objective, rel=1e-6)
    assert model.predict(X).max() > 9e3


@pytest.mark.parametrize("loss", [None, rgs.Huber(0.5)])
def test_limits_hold_on_a_low_rank_fit_that_selects_nothing(loss, capfd):
    constraints = [rgs.Bounds(lower=1.0), rgs.KnownValues([[0.5] * 3], [2.0])]
    model = rgs.RGSRegressorCV(inputs=(0, 1), max_centres=20, cv=2, loss=loss)
    assert model.fit(X, NOISE).support_ == ()
    model.set_params(constraints=constraints).fit(X, NOISE)
    assert model.predict(FRESH).min() > 0.99
    assert model.predict([[0.5] * 3]) == pytest.approx(2.0)
    assert capfd.readouterr() == ("", "")


def test_a_group_is_forced_into_a_low_rank_fit_and_counts_towards_max_groups():
    settings = {"max_centres": 25, "max_groups": 2, "constraints": [rgs.ForceIn((1, 2))]}
    assert rgs.RGSRegressorCV(inputs=(0, 1), cv=2, **settings).fit(X, Y).support_ == ((0,), (1, 2))


@pytest.mark.parametrize("name", ["weights", "loss", "max_groups", "radius"])
def test_a_loaded_guided_model_rebuilds_its_problem(name, tmp_path):
    model = fit((name,))[0]
    rgs.save(model, tmp_path / "model.npz")
    solution = rgs.load(tmp_path / "model.npz").solution_
    assert model.guide_outputs_ is not None
    assert solution.objective == pytest.approx(model.objective_, rel=1e-6)
    assert any("Huber's loss acts only" in note for note in model.notes_) == (name == "loss")

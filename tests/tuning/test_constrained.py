"""The default procedure under constraints, weights and other losses."""

import warnings
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from shapes import on_grid, violation
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold

import rgs_cvx as rgs
from rgs_cvx.constraints import exchange
from rgs_cvx.estimators.base import record_of

RNG = np.random.default_rng(0)
X, FRESH, NOISE = RNG.random((40, 3)), RNG.random((500, 3)), RNG.normal(size=40)


def function(X):
    return np.tanh(10 * (X[:, 0] - 0.5)) + np.sin(5 * X[:, 1])


y = function(X) + 0.15 * NOISE


def tuned(*constraints, **settings):
    return rgs.RGSRegressorCV(**{"inputs": (0, 1), "cv": 3, **settings}, constraints=constraints)


def error(model):
    return np.mean((model.predict(FRESH) - function(FRESH)) ** 2)


def squared_norms(model):
    grams = rgs.anova_grams(model.centres_, model.kernels_, inputs=(0, 1))
    return {
        g: theta @ grams[g] @ theta for g, theta in zip(model.groups_, model.theta_, strict=True)
    }


FREE = tuned().fit(X, y)


def test_a_true_shape_helps_and_both_steps_are_certified():
    model = tuned(shape := rgs.Increasing(0)).fit(X, y)
    assert (model.procedure_, model.findings_, model.free_q2_) == (
        "adaptive",
        (),
        pytest.approx(FREE.q2_),
    )
    assert violation(shape, on_grid(FREE, 31, 3)) > 1e-2
    assert violation(shape, on_grid(model, 31, 3)) <= model.violation_bounds_[0] <= 1e-3 * y.std()
    assert max(model.gap_, model.selection_gap_) <= 1e-8
    assert error(model) < error(FREE)
    norms = squared_norms(model)
    penalty = sum(weight * norms[group] for group, weight in model.lambda_weights_.items())
    criterion = np.mean((y - model.predict(X)) ** 2) + model.lambda_ * penalty
    assert model.objective_ == pytest.approx(criterion, rel=1e-7)


def test_worker_processes_give_the_same_scores():
    one, two = (tuned(rgs.Increasing(0), cv=2, n_jobs=jobs).fit(X[:20], y[:20]) for jobs in (1, 2))
    assert (two.q2_, two.free_q2_) == pytest.approx((one.q2_, one.free_q2_), abs=1e-6)


def test_a_slack_constraint_leaves_the_free_fit():
    assert_allclose(
        tuned(rgs.Bounds(-9, 9)).fit(X, y).predict(FRESH), FREE.predict(FRESH), atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_the_selection_is_made_under_the_constraints():
    """The input is needed if the fit may rise with it, and useless if it may only fall."""
    assert tuned(rgs.Decreasing(0)).fit(X, y).support_ == ((1,),) != FREE.support_


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        (rgs.Ball(1), lambda m: max(squared_norms(m).values()) == pytest.approx(1)),
        (
            rgs.NormBudget(2),
            lambda m: np.sqrt([*squared_norms(m).values()]).sum() == pytest.approx(2),
        ),
        (rgs.VarianceCap(0, 0.2), lambda m: m.sobol_.variances[0,] == pytest.approx(0.2)),
        (rgs.ForceIn((1, 2)), lambda m: m.sobol_.terms[1, 2] > 0),
        (rgs.ForceOut(1), lambda m: (1,) not in m.support_),
        # These differ only in an input that the runs show to be idle.
        (
            rgs.KnownValues([[0.5, 0.5, 0], [0.5, 0.5, 1]], [0.5, 0.7]),
            lambda m: np.allclose(m.predict([[0.5, 0.5, 0], [0.5, 0.5, 1]]), [0.5, 0.7]),
        ),
        (rgs.Bounds(5, 6), lambda m: np.allclose(m.predict(FRESH), 5, atol=1e-3)),
    ],
    ids=lambda part: type(part).__name__,
)
def test_every_kind_of_constraint_is_taken(constraint, holds):
    model = tuned(constraint, cv=2).fit(X, y)
    assert (model.procedure_, holds(model), holds(FREE)) == ("adaptive", True, False)
    assert max(model.gap_, model.selection_gap_) <= 1e-8


def test_a_shape_does_not_bring_back_the_aliases_of_a_design():
    levels = np.array(list(product([0.0, 1.0], repeat=3)) * 2)
    runs = np.column_stack([levels, levels.sum(axis=1) % 2])
    output = 2 * runs[:, 0] + runs[:, 3] + 0.05 * NOISE[:16]
    with pytest.warns(rgs.DataWarning):
        free, model = (
            tuned(*shapes, inputs=None).fit(runs, output) for shapes in ([], [rgs.Increasing(0)])
        )
    assert_allclose(model.sobol_.total, free.sobol_.total, atol=1e-6)


def test_constraints_that_conflict_are_named():
    with pytest.raises(rgs.InfeasibleError, match=r"ForceIn.*constant input"):
        tuned(rgs.ForceIn(2)).fit(X * [1, 1, 0], y)
    with pytest.raises(rgs.InfeasibleError, match=r"upper=0.*lower=1"):
        tuned(rgs.Bounds(upper=0), rgs.Bounds(lower=1)).fit(X[:12, :1], y[:12])


@pytest.mark.parametrize("noise", [0, 0.15])
def test_a_contradicted_constraint_is_named_with_its_cost(noise):
    with pytest.warns(rgs.DataWarning, match="The runs contradict"):
        model = tuned(rgs.Increasing(0), rgs.Convex(1)).fit(X, y := function(X) + noise * NOISE)
    (message,) = (finding.message for finding in model.findings_ if finding.kind == "contradicted")
    assert f"a cost of {model.free_q2_ - model.q2_:.3f} in Q2" in message
    assert ("Convex(input=1) alone" in message, "Increasing" in message) == (True, False)
    assert model.violation_bounds_.max() <= 1e-3 * y.std()


def test_a_test_set_scores_the_free_fit_too():
    with pytest.warns(rgs.DataWarning, match=r"contradict Convex\(input=1\)"):
        model = tuned(rgs.Convex(1)).fit(X, y, X_test=FRESH, y_test=function(FRESH))
    assert model.free_q2_ == pytest.approx(FREE.score(FRESH, function(FRESH)))


@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_guide_and_learned_coordinates_keep_a_shape_in_the_users_units(noise):
    law, shapes = stats.loguniform(0.01, 1), [rgs.Concave(0), rgs.Increasing(1)]
    runs = law.ppf(X[:30, :2])
    output = np.sqrt(runs[:, 0]) * runs[:, 1] ** 0.3
    output += noise * output.std() * NOISE[:30]
    model = tuned(*shapes, inputs=law, cv=2).fit(runs, output)
    assert (model.coordinates_["x0"], model.guide_outputs_ is None) == ("log", False)
    values = on_grid(model, 101, ends=(0.01, 1))
    for shape, bound in zip(shapes, model.violation_bounds_, strict=True):
        assert violation(shape, values) <= bound <= 1e-3 * output.std()
    assert model.score(runs, output) > 0.998


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_no_normal_score_is_learned_for_an_input_that_must_be_convex():
    """On the ranks of a sample, only a constant is convex in the input's own units."""
    scores = stats.norm.ppf(np.linspace(0.002, 0.998, 150))
    runs = np.column_stack([scores**5, FRESH[:150, 0]])
    output = scores + runs[:, 1] + 0.1 * FRESH[:150, 1]
    assert tuned(inputs=None, cv=2, guided=False).fit(runs, output).coordinates_["x0"] == "score"
    model = tuned(rgs.Convex(0, tol=0.01), inputs=None, cv=2, guided=False).fit(runs, output)
    assert (model.coordinates_["x0"], model.sobol_.total[0] > 0.3) == ("units", True)


def test_intervals_say_what_they_make_of_the_constraints():
    model = tuned(rgs.ForceOut((0, 1)), interval_level=0.9, n_subsamples=1).fit(X, y)
    assert model.intervals_.terms[0, 1][:2] == (0, 0)
    assert "do not respect the constraints" in " ".join(repr(model.sobol_).split())


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("settings", [{}, {"mus": [0.001]}], ids=["adaptive", "gs"])
def test_a_fold_that_misses_its_tolerance_warns(settings, monkeypatch):
    monkeypatch.setattr(exchange, "MAX_ROUNDS", 1)
    with pytest.warns(rgs.ConvergenceWarning) as caught:
        tuned(rgs.Convex(1), cv=2, **settings).fit(X, y)
    assert any("made for tuning: Convex" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("settings", [{}, {"mus": [0.01, 0.001]}], ids=["adaptive", "gs"])
def test_weights_let_the_precise_runs_count(settings):
    sd = np.where(np.arange(40) % 3, 0.03, 1.0)
    noisy, model = function(X) + sd * NOISE, tuned(**settings)
    plain = error(model.fit(X, noisy))
    assert error(model.fit(X, noisy, sample_weight=sd**-2)) < 0.6 * plain
    observed, predicted = model.held_out_.T
    counts = 1 / (1 + (sd / np.exp(np.log(sd).mean())) ** 2)
    assert model.q2_ == pytest.approx(r2_score(observed, predicted, sample_weight=counts))


def test_equal_weights_change_nothing_and_a_zero_leaves_its_run_out():
    assert_allclose(tuned().fit(X, y, sample_weight=np.full(40, 3.0)).predict(X), FREE.predict(X))
    splits, kept = list(KFold(4).split(X)), np.arange(40) >= 10
    model = tuned(cv=splits).fit(X, np.where(kept, y, 1e9), sample_weight=kept)
    assert_allclose(model.held_out_, tuned(cv=KFold(3)).fit(X[10:], y[10:]).held_out_)


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize(("size", "noise"), [(3, 0.15), (1e4, 0.15), (1e4, 0)])
def test_huber_keeps_outliers_out_of_the_learning_the_fit_and_the_score(size, noise):
    spoiled = function(X) + noise * NOISE + size * (np.arange(40) % 14 == 0)
    model = tuned(loss=rgs.Huber(0.2), cv=5).fit(X, spoiled)
    assert (model.procedure_, model.q2_ > 0.8, "outliers" in model.q2_method_) == (
        "adaptive",
        True,
        True,
    )
    assert error(model) < 2 * error(FREE)
    assert np.array_equal(record_of(model).sparse_step.y, spoiled)


def test_a_quantile_is_tuned_and_scored_by_its_own_loss():
    model = tuned(loss=rgs.Quantile(0.8), max_order=1).fit(X, y)

    def loss(guess):
        return np.maximum(0.8 * (y - guess), -0.2 * (y - guess)).sum()

    assert model.procedure_ == "gs"
    assert model.q2_ == pytest.approx(1 - loss(model.held_out_[:, 1]) / min(map(loss, y)))
    assert np.mean(y > model.predict(X) + 1e-6) <= 0.2


def test_a_true_shape_in_heavy_tails_takes_a_bounded_number_of_steps(monkeypatch):
    laws = [stats.lognorm(1), stats.lognorm(0.7), stats.uniform()]
    shares = np.random.default_rng(2).random((40, 3))
    runs = np.column_stack([law.ppf(u) for law, u in zip(laws, shares.T, strict=True)])
    output = runs[:, 0] * runs[:, 1] + runs[:, 2]
    output += 0.05 * output.std() * np.random.default_rng(1).normal(size=40)
    solves, solve = [], exchange._solve
    monkeypatch.setattr(exchange, "_solve", lambda *given: solves.append(0) or solve(*given))
    model = rgs.RGSRegressorCV(inputs=laws, cv=2, constraints=[rgs.Increasing(0)])
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(runs, output)
    assert len(solves) < 130
    is_warned = any("Increasing" in str(warning.message) for warning in caught)
    assert model.violations_[0] <= model.violation_bounds_[0] < np.inf
    assert is_warned or model.violation_bounds_[0] <= 1e-3 * output.std()


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("idle", [{"constraints": [rgs.Bounds(-99, 99)]}, {"loss": rgs.Huber(99)}])
def test_an_idle_option_leaves_the_grid_of_gs_as_it_is(idle):
    settings = {"procedure": "gs", "inputs": (0, 1), "max_order": 1, "cv": 2, "mus": [0.01]}
    free, other = (rgs.RGSRegressorCV(**settings, **more).fit(X, y) for more in ({}, idle))
    assert len(set(free.cv_results_["gamma"])) >= 5
    for name in ("gamma", "mse"):
        assert other.cv_results_[name] == pytest.approx(free.cv_results_[name], rel=1e-4)

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import qmc
from sklearn.model_selection import KFold

import rgs_cvx as rgs
from rgs_cvx.gp.search.transforms import BentResponse, OutputRange, Transform
from rgs_cvx.tuning.adaptive import guide

SIGMAS = np.array([0.6, 0.5, 0.4])
LAWS = [stats.lognorm(sigma) for sigma in [*SIGMAS, 0.3]]


def fit(X, y, **settings):
    return rgs.RGSRegressorCV(**{"inputs": (0, 1), "cv": KFold(2), **settings}).fit(X, y)


@cache
def product():
    """Of the inverses of three lognormal inputs; the fourth is inert."""
    X = np.exp(np.random.default_rng(0).normal(size=(40, 4)) * [*SIGMAS, 0.3])
    y = 1 / X[:, :3].prod(axis=1)
    return X, y, fit(X, y, inputs=LAWS)


def test_a_product_gets_the_analytic_indices_of_y_itself():
    X, y, model = product()
    ratios = np.expm1(SIGMAS**2)
    variance = np.prod(1 + ratios) - 1
    totals = ratios / (1 + ratios) * (1 + variance) / variance
    assert model.output_transform_.startswith("log(y")
    assert_allclose(model.sobol_.first_order, [*ratios / variance, 0], atol=0.01)
    assert_allclose(model.sobol_.total, [*totals, 0], atol=0.01)
    assert model.sobol_.total[3] < 1e-5
    plain = fit(X, y, inputs=LAWS, guided=False)
    assert (plain.output_transform_, plain.guide_outputs_, len(plain.centres_)) == (None, None, 40)


def test_a_guided_fit_is_still_a_certified_sum_of_components():
    X, y, model = product()
    assert max(model.gap_, model.selection_gap_) <= 1e-8
    parts = model.predict_components(X)
    assert_allclose(model.intercept_ + sum(parts.values()), model.predict(X), atol=1e-9)
    assert_allclose(model.centres_[:40], X)

    settings = {"kernel": model.kernels_, "inputs": LAWS}
    grams = rgs.anova_grams(model.centres_, groups=model.support_, **settings)
    K, size = sum(grams[g] / weight for g, weight in model.lambda_weights_.items()), len(grams[0,])
    ones = np.ones((size, 1))
    system = np.block([[K + size * model.lambda_ * np.eye(size), ones], [ones.T, 0]])
    *coefficients, intercept = np.linalg.solve(system, [*model.guide_outputs_, 0])
    assert_allclose(model.predict(model.centres_), intercept + K @ coefficients, atol=1e-5)

    mu = {group: model.mu_ * weight for group, weight in model.mu_weights_.items()}
    problem = rgs.Problem(rgs.anova_grams(X, groups=list(mu), **settings), y, mu)
    selected = rgs.solve_conic(problem, tol=1e-6)  # only its support is needed
    assert set().union(*selected.support) == set().union(*model.support_)


def test_q2_scores_only_real_runs_that_the_guide_never_saw():
    X, y, model = product()
    assert_allclose(model.held_out_[:, 0], y)
    other = fit(X, np.append(1.5 * y[:20], y[20:]), inputs=LAWS)
    assert_allclose(other.held_out_[:20, 1], model.held_out_[:20, 1])
    assert np.abs(other.held_out_[20:, 1] / model.held_out_[20:, 1] - 1.5).mean() < 0.1


def test_units_sign_and_order_change_nothing():
    X, y, model = product()
    rows, columns = np.random.default_rng(1).permutation(40), [3, 0, 2, 1]
    other = fit(X[rows][:, columns], 7 - 1e6 * y[rows], inputs=[LAWS[c] for c in columns])
    assert other.output_transform_.endswith("- y)")
    assert_allclose(other.sobol_.total, model.sobol_.total[columns], atol=1e-3)


def test_a_guided_model_is_saved_whole_and_drawn(tmp_path):
    X, _, model = product()
    rgs.save(model, tmp_path / "model.npz")
    loaded = rgs.load(tmp_path / "model.npz")
    assert_allclose(loaded.predict(2 * X, True), model.predict(2 * X, True), rtol=1e-6)
    assert (loaded.output_transform_, loaded.kernels_) == (model.output_transform_, model.kernels_)
    assert rgs.plot_tuning(loaded).images
    assert rgs.plot_path(loaded).lines


def fresh_errors(function, d, n, noise=0.0):
    """The share of the variance that is missed on fresh points, with a guide and without."""
    X, fresh = (qmc.LatinHypercube(d, seed=seed).random(m) for seed, m in ((0, n), (1, 2000)))
    y = function(X) + noise * function(X).std() * np.random.default_rng(0).normal(size=n)
    models = [fit(X, y, guided=guided) for guided in (True, False)]
    return models[0], *(1 - model.score(fresh, function(fresh)) for model in models)


def test_noise_that_is_added_after_the_transform_does_not_hide_it():
    model, guided, plain = fresh_errors(lambda X: np.exp(X @ [3, 2.5, 2, 1.5]), 4, 70, 0.1)
    assert model.output_transform_
    assert guided < plain / 2


@pytest.mark.parametrize(("sign", "name"), [(1, "floor"), (-1, "ceiling")])
def test_many_exact_zeros_are_a_floor_or_a_ceiling(sign, name):
    model, guided, plain = fresh_errors(lambda X: sign * np.maximum(X @ [2, 1, 1] - 2, 0), 3, 50)
    assert model.output_transform_.endswith(name)
    assert guided < plain / 2


def test_a_kink_across_the_inputs_is_found_as_a_direction():
    model, guided, plain = fresh_errors(lambda X: np.abs(X @ [2, -1, 1, 0] - 1) + X[:, 3], 4, 60)
    weights = [model.ridges_[0][f"x{a}"] for a in range(4)]
    assert_allclose(weights, [1, -0.5, 0.5, 0], atol=0.03)
    assert guided < 0.6 * plain


@pytest.mark.parametrize("settings", [{"max_order": 2}, {"groups": [0, 1, 2]}])
@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_there_is_no_guide_when_the_groups_are_restricted(settings):
    X, y, _ = product()
    assert fit(X, y, inputs=LAWS, **settings).guide_outputs_ is None


@pytest.mark.parametrize("fault", ["flat", "no visible term"])
def test_a_guide_with_nothing_to_copy_gives_way_to_the_plain_fit(fault, monkeypatch):
    X, y, _ = product()
    if fault == "flat":
        monkeypatch.setattr(guide, "is_constant", lambda _: True)
    else:
        monkeypatch.setattr(guide, "visible", lambda trial, _: replace(trial, members=[]))
    model = fit(X, y, inputs=LAWS)
    assert model.guide_outputs_ is None
    assert_allclose(model.predict(X), fit(X, y, inputs=LAWS, guided=False).predict(X))


def test_a_sum_has_no_guide_and_no_interaction():
    X = np.random.default_rng(0).random((60, 5))
    model = fit(X, np.sin(4 * X[:, 0]) + X[:, 1] + X[:, 2] ** 2)
    assert (model.guide_outputs_, model.support_) == (None, ((0,), (1,), (2,)))
    with pytest.raises(rgs.InputError, match="guided is 'no'"):
        fit(X, X[:, 0], guided="no")


def test_noise_does_not_pass_for_a_large_interaction_of_order_three():
    X, function = qmc.LatinHypercube(5, seed=2).random(100), rgs.KnownFunction.sobol_g()
    model = fit(X, function(X) + 0.18288 * np.random.default_rng(2).normal(size=100))
    assert model.sobol_.terms[0, 1, 2] == pytest.approx(function.sobol.terms[0, 1, 2], abs=0.02)


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("bends", [[3, -4, 0], [1, 2, 0], [6, -1, 0.5], [-4, -4, 1]])
def test_a_transform_has_its_inverse_and_a_jacobian_of_one(sign, bends):
    y, bends = np.random.default_rng(0).gamma(2, size=30), np.array(bends, dtype=float)
    response = BentResponse(y, np.ones(30), y, 0.0, sign, OutputRange.of(y))
    (z, factors), transform = response.at(bends), response.transform(bends)
    assert_allclose(transform.inverse(z), y)
    slopes = (transform.inverse(z + 1e-6) - transform.inverse(z - 1e-6)) / 2e-6
    assert_allclose(slopes**-2, factors, rtol=1e-5)
    assert np.log(factors).mean() == pytest.approx(0, abs=1e-9)


def evaluated(formula, y):
    text = formula.split(", with")[0].replace("^", "**")
    return eval(text, {"log": np.log, "y": y})


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e6, -1e-3), (-3e-9, 1e-12)])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_printed_transform_has_a_value_at_every_run(noise, shift, scale):
    X = qmc.LatinHypercube(3, seed=0).random(50)
    exact = np.exp(X @ [3, 2.5, 2])
    y = exact + noise * exact.std() * np.random.default_rng(0).normal(size=50)
    assert (y.min() < 0) == bool(noise)
    formula = fit(X, shift + scale * y).output_transform_
    assert (np.diff(evaluated(formula, shift + scale * np.sort(y))) > 0).all()
    # It is the logarithm that makes this function a plane.
    assert np.corrcoef(evaluated(formula, shift + scale * exact), np.log(exact))[0, 1] > 0.97


def test_any_transform_is_printed_as_it_is_applied():
    rng = np.random.default_rng(0)
    for _ in range(200):
        z = np.sort(rng.lognormal(size=30))
        z, sign = (z - z.mean()) / z.std(), rng.choice([-1, 1])
        low, high = z[0] - rng.normal() * 10 ** rng.uniform(-5, -1), z[-1] + rng.normal()
        softness, power = 10 ** rng.uniform(-7, -1), rng.choice([0, 0.25, 1])
        transform = Transform(sign, low, high, power, OutputRange(-9, 9, ()))
        y = rng.normal() * 10 ** rng.uniform(-2, 6) + sign * z * 10 ** rng.uniform(-2, 2)
        values = evaluated(transform.described(y, softness), y)
        assert np.isfinite(values).all() and (np.diff(values) > 0).all()
        clear = (z > low + 30 * softness) & (z < high - 30 * softness)
        ratio = (z[clear] - low) / (high - z[clear])
        logs = np.log(values[clear]) / power if power else values[clear]
        # An eased distance is twice the plain one, which adds a constant to the logarithm.
        assert not clear.any() or np.ptp(logs - np.log(ratio)) < 0.05

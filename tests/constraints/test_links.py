"""The estimators under the logistic and Poisson losses."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit
from sklearn.metrics import d2_tweedie_score, log_loss

import rgs_cvx as rgs
from rgs_cvx.gp.stand_ins import StandIns
from rgs_cvx.model.training import Training
from rgs_cvx.sensitivity import response

rng = np.random.default_rng(25)
X, FRESH = rng.random((120, 3)), rng.random((500, 3))
LOGISTIC, POISSON = rgs.Logistic(), rgs.Poisson()
MEANS = {LOGISTIC: expit, POISSON: lambda z: np.exp(0.4 * z + 1)}
pytestmark = pytest.mark.filterwarnings("error::rgs_cvx.ConvergenceWarning")


def truth(loss, points):
    return MEANS[loss](3 * np.sin(5 * points[:, 0]) + 5 * points[:, 1] - 3)


Y = {LOGISTIC: rng.binomial(1, truth(LOGISTIC, X)), POISSON: rng.poisson(truth(POISSON, X))}
each_loss = pytest.mark.parametrize("loss", Y, ids=str)


def error(model, loss, factor=1):
    return np.std(model.predict(FRESH) / factor - truth(loss, FRESH)) / truth(loss, FRESH).std()


@cache
def tuned(loss):
    return rgs.RGSRegressorCV(inputs=(0, 1), cv=3, loss=loss).fit(X, Y[loss])


@each_loss
def test_the_default_fit_is_certified_and_predicts_the_mean(loss):
    model = tuned(loss)
    assert model.problem_.loss == loss and model.gap_ <= 1e-8 and error(model, loss) < 0.4
    assert rgs.solve_conic(model.problem_).objective == pytest.approx(model.objective_, rel=1e-7)
    z = model.intercept_ + sum(model.predict_components(X).values())
    assert_allclose(z, (logit if loss == LOGISTIC else np.log)(model.predict(X)), atol=1e-8)
    assert error(model, loss) < error(rgs.RGSRegressorCV(inputs=(0, 1), cv=2).fit(X, Y[loss]), loss)


@each_loss
def test_scores_are_shares_of_the_deviance(loss):
    def saved(y, means, weights=None):
        if loss == POISSON:
            return d2_tweedie_score(y, means, power=1, sample_weight=weights)
        flat = np.full(len(y), np.average(y, weights=weights))
        return 1 - np.divide(*(log_loss(y, p, sample_weight=weights) for p in (means, flat)))

    model, weights = tuned(loss), np.arange(120) % 3
    assert model.q2_ == pytest.approx(saved(*model.held_out_.T))
    assert model.score(X, Y[loss], weights) == pytest.approx(
        saved(Y[loss], model.predict(X), weights)
    )


@each_loss
def test_the_indices_of_the_response_match_quadrature(loss):
    model = rgs.RGSRegressor(inputs=(0, 1), loss=loss).fit(X, Y[loss])
    nodes, weights = leggauss(24)
    grid = np.stack(np.meshgrid(*[(nodes + 1) / 2] * 3, indexing="ij"), axis=-1)
    values, found = model.predict(grid.reshape(-1, 3)).reshape(24, 24, 24), {}
    for group in [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]:
        part = values
        for a in range(3):
            mean = np.average(part, a, weights, keepdims=True)
            part = part - mean if a in group else mean + 0 * part
        found[group] = np.einsum("ijk,i,j,k", part**2, *[weights / 2] * 3)
    sobol = model.sobol_response_
    assert sobol.variances == pytest.approx(found, abs=2e-3 * sum(found.values()))
    assert abs(sobol.terms[0, 1] - model.sobol_.terms[0, 1]) > 0.01
    assert sobol.scale in repr(sobol) and model.sobol_.scale in repr(model.sobol_)
    assert sobol.scale == sobol.to_frame().columns.name == sobol.to_salib()["scale"]
    assert sobol.scale in rgs.plot_indices(sobol, Figure().subplots()).get_xlabel()


def test_inputs_that_share_a_side_of_the_cube_are_named(monkeypatch):
    whole, lumped = (rgs.RGSRegressor(1e-3, loss=POISSON).fit(X, Y[POISSON]) for _ in range(2))
    expected = whole.sobol_response_
    monkeypatch.setattr(response, "MOST_SIDES", 2)
    assert "It is split among them" in lumped.sobol_response_.caveats[-1]
    leader = np.argmax(whole.sobol_.total)
    assert lumped.sobol_response_.total[leader] == pytest.approx(expected.total[leader], abs=5e-3)


def test_without_a_link_both_scales_are_one():
    model = rgs.RGSRegressor().fit(X, Y[POISSON])
    assert model.sobol_response_ is model.sobol_ and model.sobol_.scale is None


@pytest.mark.parametrize("make", [rgs.RGSRegressor, lambda **s: rgs.RGSRegressorCV(cv=2, **s)])
def test_separable_data_give_a_finite_fit(make):
    model = make(inputs=(0, 1), loss=LOGISTIC).fit(X[:60], X[:60, 0] > 0.5)
    assert np.isfinite(model.theta_).all() and model.gap_ <= 1e-8
    assert np.mean((model.predict(FRESH) > 0.5) == (FRESH[:, 0] > 0.5)) > 0.93


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@each_loss
@pytest.mark.parametrize("settings", [{}, {"mus": [0.01], "gammas": [0]}], ids=str)
def test_a_fold_without_any_event_is_scored(loss, settings):
    model = rgs.RGSRegressorCV(loss=loss, cv=3, **settings).fit(X[:18], np.arange(18) == 4)
    assert np.isfinite(model.q2_) and (model.held_out_[:, 1] > 0).all()
    assert "low_q2" in [finding.kind for finding in model.findings_]


def test_an_output_outside_the_range_is_refused_with_its_row():
    y = pd.Series(Y[LOGISTIC] * 1.0, index=np.arange(120) + 100, name="failed")
    y[107], frame = 2, pd.DataFrame(X, y.index)
    with pytest.raises(rgs.InputError, match=r"failed is 2\.0 in row 107"):
        rgs.RGSRegressorCV(loss=LOGISTIC).fit(frame, y)
    with pytest.raises(rgs.InputError, match=r"is -1\.0 in row 7"):
        rgs.RGSRegressor(loss=POISSON).fit(X, np.where(y == 2, -1, y), np.arange(120) > 2)
    with pytest.raises(rgs.InputError, match=r"test set's y is 2\.0 in row 7"):
        rgs.RGSRegressorCV(loss=LOGISTIC).fit(X, Y[LOGISTIC], X_test=X, y_test=y.to_numpy())


def test_shares_with_their_trials_equal_the_single_outcomes():
    trials = 1 + np.arange(20) % 4
    table = np.repeat(X[:20], trials, axis=0)
    outcomes = np.random.default_rng(0).binomial(1, truth(LOGISTIC, table))
    shares = np.bincount(np.repeat(np.arange(20), trials), outcomes) / trials
    model = rgs.RGSRegressor(0.01, 0.005, inputs=(0, 1), loss=LOGISTIC, tol=1e-10)
    single = model.fit(table, outcomes).predict(FRESH)
    assert_allclose(model.fit(X[:20], shares, trials).predict(FRESH), single, atol=1e-4)


@pytest.mark.parametrize(("loss", "unit"), [(LOGISTIC, 1), (POISSON, 1e-6)], ids=str)
def test_shares_and_rates_are_followed_as_closely_as_their_noise_allows(loss, unit):
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, loss=loss)
    assert error(model.fit(X[:50], unit * truth(loss, X[:50])), loss, unit) < 0.02


@each_loss
def test_limits_are_on_the_scale_of_the_link(loss):
    constraints = [rgs.Increasing(0), rgs.Bounds(upper=1), rgs.Mean(-0.5, -0.5)]
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, loss=loss, constraints=constraints)
    with pytest.warns(rgs.DataWarning):
        model.fit(X[:60], Y[loss][:60], sample_weight=1 + np.arange(60) % 2)
    top = expit(1.001) if loss == LOGISTIC else np.exp(1.001)
    assert model.predict(FRESH).max() <= top and model.intercept_ == pytest.approx(-0.5)
    assert (np.diff(model.predict(np.linspace([0, 0.5, 0.5], [1, 0.5, 0.5]))) > -2e-3).all()
    assert model.gap_ <= 1e-8 and model.costs_[0] > 0.01 and model.problem_.loss == loss


@each_loss
def test_a_low_rank_fit_solves_the_loss_on_all_the_runs(loss):
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, loss=loss, max_centres=40).fit(X, Y[loss])
    assert model.predict(X).mean() == pytest.approx(Y[loss].mean(), rel=1e-6)
    assert error(model, loss) < 1.25 * error(tuned(loss), loss) and len(model.centres_) <= 40


@each_loss
def test_a_stand_in_moves_a_belief_as_the_likelihood_does(loss):
    y, mean, variance = np.array([0, 1, 1.0]), np.array([2, -1, 6.0]), np.array([50, 0.5, 9])
    y, z = y * (1 if loss == LOGISTIC else 30), np.linspace(-60, 40, 100001)[:, None]
    runs = Training(tuned(loss).result_.record.metamodel.space, y, loss=loss)
    outputs, precisions, _ = StandIns.matching(runs, mean, variance, 1.0)
    law = stats.bernoulli(expit(z)) if loss == LOGISTIC else stats.poisson(np.exp(z))
    masses = law.pmf(y) * stats.norm(mean, variance**0.5).pdf(z)
    first, second = (np.sum(masses * z**k, axis=0) / masses.sum(axis=0) for k in (1, 2))
    assert_allclose(1 / (precisions + 1 / variance), second - first**2, rtol=2e-3)
    assert_allclose(
        (outputs * precisions + mean / variance) * (second - first**2), first, rtol=3e-3
    )


@each_loss
def test_a_saved_model_keeps_its_link(loss, tmp_path):
    rgs.save(model := tuned(loss), tmp_path / "model.npz")
    loaded = rgs.load(tmp_path / "model.npz")
    assert_allclose(loaded.predict(FRESH), model.predict(FRESH), rtol=1e-9)
    assert_allclose(loaded.sobol_response_.total, model.sobol_response_.total, atol=1e-9)
    assert loaded.problem_.loss == loss and loaded.solution_.gap < 1e-6
    assert_allclose(loaded.set_params(loss=None).predict(FRESH), model.predict(FRESH), rtol=1e-9)


def test_what_needs_normal_errors_is_refused():
    model = tuned(POISSON)
    with pytest.raises(rgs.InputError, match="normal errors"):
        model.predict(X, return_std=True)
    with pytest.raises(rgs.InputError, match="normal errors"):
        rgs.plot_main_effect(model, 0, Figure().subplots(), level=0.9)
    with pytest.raises(rgs.InputError, match="no residual"):
        custom = rgs.Custom(lambda m: [m.residual <= 1])
        rgs.RGSRegressor(loss=POISSON, constraints=[custom]).fit(X, Y[POISSON])


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_every_output_of_an_analysis_names_its_scale(tmp_path):
    constraints = [rgs.Decreasing(1), rgs.Mean(-9, 9)]
    result = rgs.analyze(X, Y[POISSON], inputs=(0, 1), loss=POISSON, cv=2, constraints=constraints)
    result.write_report(tmp_path / "report.html")
    for text in (repr(result), (tmp_path / "report.html").read_text()):
        assert "indices of the log of the expected count" in text and "of the deviance" in text
        assert "indices of the expected count" in text
        assert "It binds, and costs 0." in text and "It does not bind" in text
    output = json.loads(result.to_json())["outputs"]["y"]
    assert output["scale"] == result.to_frame().columns.name == "log of the expected count"
    assert output["response"]["scale"] == "expected count" and output["loss"] == "Poisson()"
    first, second = output["constraints"]
    assert first["binds"] and first["cost"] > 0.05 and not first["binds_at"]
    assert (second["binds"], second["cost"], second["prices"]) == (False, 0, [0])


def test_a_count_that_explodes_in_the_tail_of_a_law_is_warned_of():
    law = stats.lognorm(1)
    x = law.ppf((np.arange(40) + 0.5) / 40)[:, None]
    counts = np.random.default_rng(0).poisson(np.exp(1 + 0.4 * x[:, 0]))
    with pytest.warns(rgs.DataWarning, match="over 1000 times the variance"):
        rgs.RGSRegressorCV(inputs=law, loss=rgs.Poisson(), cv=2).fit(x, counts)

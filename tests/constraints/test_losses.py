"""Weights and the other losses, against the criterion written in plain CVXPY."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import sample
from shapes import on_grid, violation
from sklearn.model_selection import PredefinedSplit

import rgs_cvx as rgs

X, y = sample(20, 2)
WEIGHTS = np.random.default_rng(1).random(20) + 0.1
LOSSES = {
    None: cp.square,
    rgs.Huber(0.2): lambda r: cp.huber(r, 0.2),
    rgs.Quantile(0.8): lambda r: cp.maximum(0.8 * r, -0.2 * r),
}


def optimum(loss, weights, mu, gamma, radius):
    shares, fitted, penalty, balls = weights / weights.sum(), cp.Variable(), 0, []
    for K in rgs.anova_grams(X, inputs=(0, 1)).values():
        values, vectors = np.linalg.eigh(K)
        part = (vectors * np.sqrt(np.maximum(values, 0))) @ (b := cp.Variable(20))
        fitted = fitted + part
        penalty += mu * cp.norm(b) + gamma * cp.norm(cp.multiply(np.sqrt(shares), part))
        balls += [cp.norm(b) <= radius] if radius else []
    criterion = shares @ LOSSES[loss](y - fitted) + penalty
    return cp.Problem(cp.Minimize(criterion), balls).solve("CLARABEL")


@pytest.mark.parametrize("loss", LOSSES, ids=str)
@pytest.mark.parametrize(
    ("weights", "gamma", "radius", "solver"),
    [
        (np.ones(20), 0.0, None, "auto"),
        (WEIGHTS, 0.02, None, "auto"),
        (WEIGHTS, 0.02, None, "conic"),
        (WEIGHTS, 0.0, 1.0, "auto"),
    ],
)
def test_the_fit_is_the_certified_optimum(loss, weights, gamma, radius, solver):
    model = rgs.RGSRegressor(0.004, gamma, inputs=(0, 1), radius=radius, solver=solver, loss=loss)
    model.fit(X, y, sample_weight=weights)
    assert model.objective_ == pytest.approx(optimum(loss, weights, 0.004, gamma, radius), rel=1e-6)
    assert model.gap_ <= 1e-8
    shares, parts = weights / weights.sum(), model.predict_components(X)
    value = shares @ LOSSES[loss](cp.Constant(y - model.predict(X))).value
    for K, theta in zip(rgs.anova_grams(X, inputs=(0, 1)).values(), model.theta_, strict=True):
        value += 0.004 * np.sqrt(theta @ K @ theta)
    value += gamma * sum(np.sqrt(shares @ part**2) for part in parts.values())
    assert model.objective_ == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_the_default_mu_is_a_share_of_the_least_that_selects_nothing(loss):
    model = rgs.RGSRegressor(inputs=(0, 1), loss=loss)
    top = 64 * model.fit(X, y, WEIGHTS).mu_[0]
    assert model.set_params(mu=0.99 * top).fit(X, y, WEIGHTS).support_
    with pytest.warns(rgs.DataWarning, match="Nothing is selected"):
        model.set_params(mu=1.01 * top).fit(X, y, WEIGHTS)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_other_units_change_nothing(scale):
    for loss, twin in [(rgs.Huber(0.2), rgs.Huber(0.2 * scale)), (rgs.Quantile(0.8),) * 2]:
        first = rgs.RGSRegressor(inputs=(0, 1), loss=loss).fit(X, y)
        second = rgs.RGSRegressor(inputs=(0, 1), loss=twin).fit(X, scale * (y + 100))
        assert_allclose(second.predict(X) / scale - 100, first.predict(X), atol=1e-5)


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("blocks", [None, {"pair": ["a", "b"]}])
def test_whole_weights_are_repeats_of_the_runs_in_the_laws_too(blocks):
    frame, counts = (
        pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "kind": list("pqrs") * 5}),
        np.arange(20) % 3,
    )
    model = rgs.RGSRegressor(0.004, 0.01, blocks=blocks, tol=1e-10)
    repeated = model.fit(frame.loc[frame.index.repeat(counts)], np.repeat(y, counts))
    expected = (
        repeated.predict(frame[counts > 0]),
        repeated.sobol_.total,
        repeated.sobol_empirical_.total,
    )
    model.fit(frame, np.where(counts, y, np.nan), sample_weight=7 * counts)
    found = model.predict(frame[counts > 0]), model.sobol_.total, model.sobol_empirical_.total
    for value, wanted in zip(found, expected, strict=True):
        assert_allclose(value, wanted, atol=1e-5)
    assert all("weighted" in law for law in model.laws_.values())


def test_a_law_that_the_weights_shaped_unasked_is_a_finding():
    with pytest.warns(rgs.DataWarning, match="No law was given for 'x1'"):
        rgs.RGSRegressor(inputs={0: (0, 1)}).fit(X, y, WEIGHTS)
    assert not rgs.RGSRegressor(inputs="empirical").fit(X, y, WEIGHTS).findings_


def test_findings_name_rows_as_they_were_given():
    with pytest.warns(rgs.DataWarning, match="in row 7,"):
        model = rgs.RGSRegressor(inputs=(0, 1)).fit(
            X, np.where(np.arange(20) == 7, -9999, y), np.arange(20) > 2
        )
    assert model.findings_[0].rows == (7,)


def test_a_quantile_leaves_its_share_of_the_runs_above():
    residual = y - rgs.RGSRegressor(0.02, inputs=(0, 1), loss=rgs.Quantile(0.8)).fit(X, y).predict(
        X
    )
    assert np.mean(residual > 1e-6) <= 0.2 <= np.mean(residual > -1e-6) < 0.7


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_an_outlier_does_not_loosen_a_shape():
    spoiled, shape = y + 1e4 * np.eye(20)[3], rgs.Increasing(1)
    model = rgs.RGSRegressor(0.002, inputs=(0, 1), loss=rgs.Huber(0.2), constraints=[shape])
    assert violation(shape, on_grid(model.fit(X, spoiled))) <= model.violation_bounds_[0] < 1e-3
    assert model.gap_ <= 1e-8


@pytest.mark.parametrize(
    ("message", "attempt"),
    [
        ("shape", lambda: rgs.RGSRegressor().fit(X, y, WEIGHTS[1:])),
        (
            "another order",
            lambda: rgs.RGSRegressor().fit(X, pd.Series(y), pd.Series(WEIGHTS)[::-1]),
        ),
        ("0 or more", lambda: rgs.RGSRegressor().fit(X, y, -WEIGHTS)),
        ("NaN", lambda: rgs.RGSRegressor().fit(X, y, WEIGHTS * np.nan)),
        ("zero for nearly every", lambda: rgs.RGSRegressor().fit(X, y, np.eye(20)[0])),
        ("differ by more", lambda: rgs.RGSRegressor().fit(X, y, WEIGHTS**30)),
        ("y has shape", lambda: rgs.RGSRegressor().fit(X, y[1:], np.arange(20))),
        ("Give None for least squares", lambda: rgs.RGSRegressor(loss="huber").fit(X, y)),
        ("descent solver cannot", lambda: rgs.RGSRegressor(solver="descent").fit(X, y, WEIGHTS)),
        ("loss in solve", lambda: rgs.RGSRegressor(loss=rgs.Huber(1)).cvxpy_model(X, y)),
        ("threshold must be positive", lambda: rgs.Huber(0)),
        ("between 0 and 1", lambda: rgs.Quantile(90)),
        (
            "no weights",
            lambda: rgs.RGSRegressorCV(procedure="ridge").fit(X, y, sample_weight=WEIGHTS),
        ),
        (
            "not a quantile",
            lambda: rgs.RGSRegressorCV(procedure="adaptive", loss=rgs.Quantile()).fit(X, y),
        ),
        (
            "around a mean",
            lambda: rgs.RGSRegressorCV(interval_level=0.9, loss=rgs.Quantile()).fit(X, y),
        ),
        (
            "weights or loss",
            lambda: rgs.plot_path(rgs.RGSRegressor(inputs=(0, 1)).fit(X, y, WEIGHTS)),
        ),
    ],
)
def test_what_cannot_be_done_is_an_error(message, attempt):
    with pytest.raises(rgs.InputError, match=message):
        attempt()


class Alternate:
    """A splitter that was made for a table of 24 rows."""

    def split(self, X, y):
        if len(X) != 24:
            raise ValueError("It has another length.")
        return PredefinedSplit(np.arange(24) % 2).split()

    def get_n_splits(self):
        return 2


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_splits_name_the_rows_as_they_were_given_whatever_their_weights():
    (X, y), weights = sample(24, 2), np.r_[0, np.ones(9), 0, np.ones(13)]
    folds, kept = np.arange(24) % 2, weights > 0

    def held_out(cv, X, y, **more):
        model = rgs.RGSRegressorCV(cv=cv, inputs=(0, 1), kernel="matern", guided=False)
        return model.fit(X, y, **more).held_out_

    expected = held_out(PredefinedSplit(folds[kept]), X[kept], y[kept])
    for cv in (PredefinedSplit(folds), list(PredefinedSplit(folds).split()), Alternate()):
        assert held_out(cv, X, y, sample_weight=weights) == pytest.approx(expected)
    # With a test set it is that which is split, and its rows have no weights.
    cv, test = list(PredefinedSplit(folds).split()), {"X_test": X, "y_test": y}
    expected = held_out(cv, X[kept], y[kept], **test)
    assert held_out(cv, X, y, sample_weight=weights, **test) == pytest.approx(expected)

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rgs_cvx as rgs
from rgs_cvx.sensitivity.indices import from_variances
from rgs_cvx.sensitivity.uncertainty import Misfit, make_intervals

SOBOL = from_variances(("a", "b", "c"), {(0,): 3.0, (1,): 1.0, (2,): 0.0, (0, 1): 0.0})


def intervals(misfit, beyond=()):
    return make_intervals(SOBOL, misfit, dict(beyond), {(0,), (1,), (0, 1)}, [((0,),)], 0.9)


def test_with_noise_alone_an_interval_is_that_of_least_squares():
    # Two orthonormal effects, whose coefficients are each known to the noise over sqrt(n).
    coefficients = np.sqrt([3, 1]) + np.random.default_rng(0).normal(0, 0.1, (200_000, 2))
    shares = coefficients[:, 0] ** 2 / (coefficients**2).sum(axis=1)
    errors = np.resize([1.0, -1.0], 100)
    found = intervals(Misfit.of(errors, errors, None))
    assert_allclose(found.first_order[0][:2], np.quantile(shares, [0.05, 0.95]), atol=1e-3)
    assert found.total[2][:2] == (0, 0)


def test_unexplained_variance_lowers_main_effects_and_raises_totals():
    errors = np.resize([1.0, -1.0], 100)
    noise, missed = (intervals(Misfit.of(c * errors, errors, None)) for c in (1, 0))
    assert missed.first_order[0].low < noise.first_order[0].low - 0.05
    assert missed.first_order[0].high < noise.first_order[0].high + 0.01
    assert missed.total[1].high > noise.total[1].high + 0.05
    assert missed.terms[0, 1].high > 0.05 > noise.terms[0, 1].high


def test_copies_of_a_run_add_no_certainty():
    errors = np.random.default_rng(0).normal(size=20)
    copies = Misfit.of(errors.repeat(5) / 2, errors.repeat(5), np.arange(20).repeat(5))
    assert_allclose(copies, Misfit.of(errors / 2, errors, None))


def wave(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 2))
    return X, np.sin(5 * X[:, 0]) + X[:, 1] + 0.2 * rng.normal(size=n)


@pytest.mark.parametrize(
    "model",
    [
        rgs.RGSRegressorCV(inputs=(0, 1)),
        rgs.RGSRegressorCV(inputs=(0, 1), procedure="gs", mus=[0.002], gammas=[0]),
        rgs.RGSRegressor(mu=0.002, inputs=(0, 1)),
        rgs.RGSRegressor(mu=0.03, inputs=(0, 1)),
    ],
)
def test_the_standard_deviation_covers_new_runs(model):
    X, y = wave(2000, 1)
    mean, std = model.fit(*wave(150, 0)).predict(X, return_std=True)
    assert_allclose(mean, model.predict(X))
    assert 0.84 < np.mean(np.abs(y - mean) < 1.645 * std) < 0.97


def test_the_standard_deviation_grows_away_from_the_runs_and_follows_a_new_fit():
    X = np.random.default_rng(0).random((25, 1)) / 2
    model = rgs.RGSRegressorCV(inputs=(0, 1))
    with pytest.warns(rgs.DataWarning, match="stretch"):
        near, far = model.fit(X, np.sin(20 * X[:, 0])).predict([[0.25], [0.95]], True)[1]
        assert near < 0.01 < 0.2 < far
        assert model.fit(X, 1e3 * np.sin(20 * X[:, 0])).predict([[0.95]], True)[1] > 200

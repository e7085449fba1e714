"""A job stays within the memory limit, or is refused before it has used much of it."""

import tracemalloc
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
import pytest
from problems import sample

import rgs_cvx as rgs


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@pytest.fixture
def limit(monkeypatch):
    rgs.RGSRegressorCV, cp.Problem  # noqa: B018 - imports must not count as a job's memory
    return lambda megabytes: monkeypatch.setenv("RGS_CVX_MAX_MEMORY_GB", str(megabytes / 1000))


def tuned(n, d, tested=0, **options):
    test = dict(zip(("X_test", "y_test"), sample(tested, d), strict=True)) if tested else {}
    return rgs.RGSRegressorCV(inputs=(0, 1), **options).fit(*sample(n, d), **test)


def fitted(n, d, **options):
    return rgs.RGSRegressor(inputs=(0, 1), **options).fit(*sample(n, d))


def with_own_loss(n):
    model = rgs.RGSRegressor().cvxpy_model(*sample(n, 3))
    return model.solve(loss=cp.norm1(model.residual))


def proven(n):
    X, y = sample(n, 2)
    problem = rgs.Problem(rgs.anova_grams(X, max_order=1), y, 0.01)
    return rgs.prove(problem, 0, np.zeros((2, n)))


RISING = [rgs.Increasing(0)]
TOO_LARGE = {
    "Tuning with 20 inputs": lambda: tuned(200, 20, max_order=2),
    "Tuning with 6 inputs": lambda: tuned(130, 6, interval_level=0.9),
    "2 processes.*n_jobs": lambda: tuned(150, 6, n_jobs=2),
    "conic model of 5 groups.*descent": lambda: fitted(200, 3, solver="conic"),
    "conic model of 7 groups on 105": lambda: fitted(105, 3, constraints=RISING, solver="conic"),
    "Storing 7 groups on 400": lambda: fitted(400, 3, constraints=RISING),
    "conic model of 7 groups on 110": lambda: with_own_loss(110),
    "exact proof on 260 rows": lambda: proven(260),
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_a_job_that_is_too_large_is_refused_early(limit, message):
    limit(30)
    with within(15), pytest.raises(rgs.InputError, match=f"{message}.*RGS_CVX_MAX_MEMORY_GB"):
        TOO_LARGE[message]()


def test_too_many_groups_are_refused_before_they_are_listed():
    with pytest.raises(rgs.InputError, match=r"1,152,921,504,606,846,975 groups.*GB.*max_order"):
        rgs.anova_grams(np.zeros((100, 60)), max_order=60)


def test_a_fit_that_selects_too_many_groups_is_refused(limit):
    limit(22)
    with pytest.raises(rgs.InputError, match=r"groups in play.*GB.*stronger penalties"):
        rgs.RGSRegressor(mu=1e-6, max_order=3).fit(*sample(n=200, d=12, noise=1.0))


def test_a_search_stops_before_its_predictions_pass_the_limit(limit):
    limit(30)
    with within(30), pytest.raises(rgs.InputError, match=r"Comparing .* fewer test rows"):
        tuned(20, 3, 12_000, procedure="ridge")


def test_many_predictions_take_little_memory(limit):
    model, points = fitted(60, 3), sample(30_000, 3)[0]
    expected = model.predict(points[-50:])
    limit(0.3)
    with within(15):
        assert model.predict(points)[-50:] == pytest.approx(expected, rel=1e-12)
    with pytest.raises(rgs.InputError, match=r"components at 30000 points.*fewer points"):
        model.predict_components(points)


def test_matrices_that_cannot_all_be_stored_are_built_on_request(limit):
    X, points = sample(50, 4)[0], sample(3000, 4)[0]
    stored = rgs.anova_grams(X, inputs=(0, 1), X_new=points)
    limit(15)
    with within(15):
        built = rgs.anova_grams(X, inputs=(0, 1), X_new=points)
    assert all(np.array_equal(built[group], stored[group]) for group in stored)

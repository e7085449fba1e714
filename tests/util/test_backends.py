"""The same answer under every joblib backend and every kind of seed."""

import sys
import warnings

import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config
from numpy.testing import assert_allclose
from problems import sample, simple_problem

import rgs_cvx as rgs

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")


@pytest.fixture
def restless_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    with parallel_config(backend="threading"):
        yield
    sys.setswitchinterval(usual)


def test_threads_can_share_a_fit(restless_threads, monkeypatch):
    monkeypatch.setenv("RGS_CVX_MAX_MEMORY_GB", "0.02")  # so that the caches fill and are cleared
    X, y = sample(30, 12)
    model = rgs.RGSRegressorCV(procedure="gs", mus=[1e-3], gammas=[0.0], cv=10)
    alone = model.fit(X, y).held_out_
    assert_allclose(model.set_params(n_jobs=4).fit(X, y).held_out_, alone, rtol=1e-12)


def test_threads_can_share_a_problem_and_leave_the_warning_filters_alone(restless_threads):
    alone, shared = rgs.solve_conic(simple_problem()), simple_problem()
    estimators, function = {"fixed": rgs.RGSRegressor()}, rgs.KnownFunction.ishigami()
    rgs.run_study(estimators, function, 12, replications=1, verbose=False)
    with warnings.catch_warnings(action="default"):
        before = list(warnings.filters)
        for solution in Parallel(4)(delayed(rgs.solve_conic)(shared) for _ in range(6)):
            assert np.array_equal(solution.theta, alone.theta)
        rgs.run_study(estimators, function, 12, replications=8, n_jobs=4, verbose=False)
        assert warnings.filters == before


def test_a_backend_that_returns_everything_at_once_works():
    X, y = sample(20, 2)
    with parallel_config(backend="multiprocessing"):
        parallel = rgs.RGSRegressorCV(cv=2, n_jobs=2).fit(X, y)
    assert parallel.q2_ == pytest.approx(rgs.RGSRegressorCV(cv=2).fit(X, y).q2_)


def test_a_generator_draws_the_folds():
    X, y = sample(20, 2)
    model = rgs.RGSRegressorCV(cv=2, interval_level=0.9, n_subsamples=1)
    scores = [
        model.set_params(random_state=np.random.default_rng(seed)).fit(X, y).q2_
        for seed in (1, 1, 2)
    ]
    assert scores[0] == scores[1] != scores[2]

"""A function as the solver of an estimator or a path."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import sample

import rgs_cvx as rgs

X, y = sample(30, 2)
GRAMS = rgs.anova_grams(X, inputs=(0, 1))
pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
GRID = {"mus": [0.03, 0.003], "gammas": [0.01]}
ESTIMATORS = {
    "fixed": lambda **more: rgs.RGSRegressor(0.003, 0.01, **more),
    "max_groups": lambda **more: rgs.RGSRegressor(0.003, max_groups=2, **more),
    "robust": lambda **more: rgs.RGSRegressor(0.003, loss=rgs.Huber(0.1), **more),
    "shape": lambda **more: rgs.RGSRegressor(0.003, constraints=[rgs.Increasing(0)], **more),
    "default": lambda **more: rgs.RGSRegressorCV(cv=2, **more),
    "bounded": lambda **more: rgs.RGSRegressorCV(cv=2, constraints=[rgs.Mean(upper=0)], **more),
    "low rank": lambda **more: rgs.RGSRegressorCV(cv=2, max_centres=20, **more),
    "gs": lambda **more: rgs.RGSRegressorCV(cv=2, procedure="gs", **GRID, **more),
    "ridge": lambda **more: rgs.RGSRegressorCV(cv=2, procedure="ridge", **GRID, **more),
}


def sloppy(problem):
    found = rgs.solve(problem, 1e-6)
    return found.intercept, 0.9 * found.theta


@pytest.mark.parametrize("name", ESTIMATORS)
def test_it_gets_the_sparse_problems_and_its_answers_are_judged(name):
    seen = []

    def solver(problem):
        seen.append(problem)
        found = rgs.solve(problem)
        problem.y[:] = 0  # it has a copy of its own
        return found

    ours, theirs = (ESTIMATORS[name](solver=s).fit(X, y) for s in ("auto", solver))
    assert seen and not any(problem.ridge.any() for problem in seen)
    assert_allclose(theirs.predict(X), ours.predict(X), atol=1e-3)
    assert theirs.gap_ <= 1e-8 and theirs.support_ == ours.support_
    with pytest.warns(rgs.ConvergenceWarning) as caught:
        ESTIMATORS[name](solver=sloppy).fit(X, y)
    assert any("your solver" in str(warning.message) for warning in caught)


def test_the_gap_is_that_of_the_answer_and_not_what_the_solver_claims():
    def boasting(problem):
        return rgs.solve(problem.replace(mu=2 * problem.mu))

    with pytest.warns(rgs.ConvergenceWarning, match="Your solver, at mu = 0.01"):
        (found,) = rgs.solve_path(GRAMS, y, [0.01], solver=boasting)
    problem = rgs.Problem(GRAMS, y, 0.01)
    assert_allclose(found.theta, boasting(problem).theta)
    assert found.gap == pytest.approx(1 - rgs.solve_conic(problem).objective / found.objective)


def test_each_warm_start_is_the_answer_before_it_on_the_same_rows():
    starts, answers = [], []

    def solver(problem, warm_start=None):
        starts.append(warm_start)
        answers.append(rgs.solve_descent(problem, warm_start=warm_start))
        return answers[-1]

    path = rgs.solve_path(GRAMS, y, [0.001, 0.01, 0.1], solver=solver)
    assert starts[0] is None and [found.mu for found in path] == [0.001, 0.01, 0.1]
    for (intercept, theta), before in zip(starts[1:], answers[:-1], strict=True):
        assert intercept == before.intercept and np.array_equal(theta, before.theta)
    starts.clear()
    ESTIMATORS["gs"](solver=solver).fit(X, y)
    assert [start is None for start in starts[:4]] == [True, False] * 2
    assert rgs.solve_path(GRAMS, y, [0.1, 0.01], solver=rgs.solve_descent)[1].converged


def test_a_solver_that_ignores_the_limits_is_caught_at_once():
    calls = []

    def careless(problem):
        calls.append(1)
        ends = np.full(len(problem.lower), 1e6)
        return rgs.solve(problem.replace(lower=-ends, upper=ends) if ends.size else problem, 1e-6)

    with pytest.warns(rgs.ConvergenceWarning) as caught:
        model = ESTIMATORS["shape"](solver=careless).fit(X, y)
    assert model.gap_ == np.inf and any("proven to be feasible" in str(w.message) for w in caught)
    assert len(calls) < 10
    with pytest.raises(rgs.InfeasibleError):
        rgs.RGSRegressor(solver=careless, constraints=[rgs.Mean(1), rgs.Mean(upper=0)]).fit(X, y)


def test_a_saved_model_forgets_the_function_and_other_processes_can_call_it(tmp_path):
    model = ESTIMATORS["gs"](solver=lambda problem: rgs.solve(problem), n_jobs=2).fit(X, y)
    rgs.save(model, tmp_path / "model.npz")
    loaded = rgs.load(tmp_path / "model.npz")
    assert loaded.solver == "auto" and callable(model.solver)
    assert_allclose(loaded.predict(X), model.predict(X))


def test_what_a_function_cannot_do_is_refused():
    curved = rgs.Custom(lambda model: [cp.norm(model.fitted) <= 1])
    with pytest.raises(rgs.InputError, match="not affine"):
        rgs.RGSRegressor(solver=rgs.solve, constraints=[curved]).fit(X, y)
    with pytest.raises(rgs.InputError, match="not a function"):
        rgs.RGSRegressor(solver=rgs.solve).cvxpy_model(X, y)
    for returned in (None, (0, np.zeros(3)), (np.nan, np.zeros((3, 30)))):
        with pytest.raises(rgs.SolverError, match="no usable answer"):
            rgs.RGSRegressor(solver=lambda _, returned=returned: returned).fit(X, y)

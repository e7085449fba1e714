import numpy as np
import pytest
from planted_bugs import BUGS, solve
from problems import criterion

import rgs_cvx as rgs

CASES = rgs.battery()


@pytest.mark.parametrize("case", CASES, ids=str)
def test_both_solvers_pass(case):
    for solver in (rgs.solve_descent, rgs.solve_conic):
        result = case.check(solver, tol=1e-8)
        assert result.passed, str(result)
        assert not result.report.missed + result.report.spurious


@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_caught(name):
    solver, code = BUGS[name]
    # Two failures on the merits, not by a crash; stopping there saves time.
    failures = (result for case in CASES if not (result := case.check(solver)).passed)
    assert next(failures).report is not None
    assert next(failures).report is not None
    assert code is None or any(code in f.report.diagnoses for f in failures if f.report is not None)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_planted_optima_are_optimal_by_the_formula_alone(seed):
    rng = np.random.default_rng(seed)
    for case in (case for case in rgs.battery(seed) if case.name.startswith("planted")):
        (intercept, theta), problem = case.optimum, case.problem
        best = criterion(problem, intercept, theta)
        assert rgs.certify(problem, intercept, theta).gap < 1e-9
        for _ in range(20):
            step = rng.normal(size=theta.shape) * (rng.random((len(theta), 1)) < 0.3)
            step[np.isfinite(problem.radius)] = 0
            moved = theta + 1e-4 * problem.y.std() * step
            assert criterion(problem, intercept, moved) >= best * (1 - 1e-12)


def test_the_battery_is_named_seeded_and_does_what_its_names_say():
    by_name = {case.name: case for case in CASES}
    assert len(by_name) == len(CASES) >= 40
    assert not np.array_equal(rgs.battery(1)[0].problem.y, CASES[0].problem.y)
    for name, count in {
        "mu_just_above_max": 0,
        "mu_just_below_max": 1,
        "gamma_removes_all": 0,
    }.items():
        assert by_name[name].optimum[1].any(axis=1).sum() == count
    for name, case in by_name.items():
        problem = case.problem
        if "balls" in case.features:
            on_ball = rgs.solve_descent(problem).hilbert_norms > problem.radius * (1 - 1e-6)
            assert on_ball.any() == (name != "ball_inactive")
        for K in np.array(list(problem.grams.values()))[problem.mu == 0]:
            assert np.linalg.matrix_rank(K, rtol=1e-6) == np.linalg.matrix_rank(K, rtol=1e-13)


def test_a_misbehaving_solver_fails_only_the_cases_where_it_misbehaves():
    def unreliable(problem):
        if problem.n == 80:
            raise RuntimeError("too big")
        intercept, theta = solve(problem)
        if len(problem.groups) == 1:
            return (np.nan, theta) if problem.gamma.any() else (intercept, theta.T)
        problem.y[:] = 0
        problem.grams[problem.groups[0]][:] = 0
        return None if problem.n == 4 else (intercept, theta)

    report = rgs.check_solver(unreliable, unsupported=["balls", "singular"])
    messages = {result.name: result.message for result in report.failures}
    assert list(messages) == ["single_group", "identity_matrix", "four_rows", "eighty_rows"]
    assert "too big" in messages["eighty_rows"]
    assert "NaN" in messages["identity_matrix"]
    assert not report
    assert "4 failed" in str(report)


def test_unsupported_features_and_the_tolerance_are_the_users_choice():
    def rough_group_lasso(problem):
        return solve(problem, mu=1.01 * problem.mu, gamma=0, radius=None)

    lacking = ["gamma", "balls"]
    report = rgs.check_solver(rough_group_lasso, 1e-3, unsupported=lacking)
    assert report.passed
    assert len(report.results) - len(report.skipped) == len(rgs.battery(unsupported=lacking)) >= 15
    strict = rgs.check_solver(rough_group_lasso, unsupported=lacking)
    assert not strict.passed
    assert "1.01 mu" in str(strict)
    with pytest.raises(rgs.InputError, match=r"'ball'.*'balls'"):
        rgs.check_solver(solve, unsupported=["ball"])
    with pytest.raises(rgs.InputError, match="finer than"):
        rgs.check_solver(solve, 1e-12)

import time

import numpy as np
import pytest
from matplotlib.figure import Figure
from planted_bugs import BUGS, solve
from problems import criterion

import rgs_cvx as rgs
from rgs_cvx.verify import solver_check

CASES = rgs.battery()


@pytest.mark.parametrize("case", CASES, ids=str)
def test_both_solvers_pass(case):
    for solver in (rgs.solve_descent, rgs.solve_conic):
        result = case.check(solver, tol=1e-8)
        assert result.passed, str(result)
        assert not result.report.missed + result.report.spurious
        assert not (result.report.rank_limited or result.report.alarm)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_our_answers_are_proven_in_exact_arithmetic(case):
    solution = rgs.solve_descent(case.problem)
    proof = rgs.prove(case.problem, solution.intercept, solution.theta)
    assert proof.gap <= 1e-8
    assert proof.feasible and not (proof.rank_limited or solution.rank_limited)
    assert solution.lower_bound <= proof.upper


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


def test_solvers_are_compared_in_one_table_and_one_figure(monkeypatch):
    def slightly_off(problem):
        intercept, theta = solve(problem)
        time.sleep(0.01)
        # The intercept is optimal, so this raises C by exactly 1e-5 of itself.
        return intercept + (1e-5 * criterion(problem, intercept, theta)) ** 0.5, theta

    monkeypatch.setattr(solver_check, "chosen_cases", lambda *_: CASES[:6])
    solvers = {"exact": lambda p: rgs.solve_descent(p, 1e-10), "_$rough$": slightly_off}
    comparison = rgs.check_solver(solvers, unsupported=["weights"])
    exact, rough = comparison.reports.values()
    assert exact.solved == {1e-3: 1, 1e-6: 1, 1e-9: 1}
    assert rough.solved == {1e-3: 1, 1e-6: 0, 1e-9: 0}
    assert rough.seconds >= 0.05
    assert not comparison.passed
    row = str(comparison).splitlines()[2].split()
    assert row[:-1] == ["_$rough$", "FAIL", "0", "5", "0", "100%", "0%", "0%"]

    ax = rgs.plot_solvers(comparison, Figure().subplots())
    tolerances, shares = ax.lines[1].get_data()
    assert set(shares[tolerances > 1.1e-5]) == {100}
    assert set(shares[tolerances < 0.9e-5]) == {0}
    assert r"_\$rough\$" in ax.get_legend().get_texts()[1].get_text()
    with pytest.raises(rgs.InputError, match="mapping from names"):
        rgs.check_solver({"one": 1})

import subprocess
import sys

import numpy as np
import pytest
from planted_bugs import BUGS, jittered, solve
from problems import criterion, simple_problem

import rgs_cvx as rgs

PROBLEM = simple_problem("brownian", depth=5, gamma=0.03)
CASES = {case.name: case for case in rgs.battery()}


def test_the_figures_of_a_report():
    exact = rgs.solve_conic(PROBLEM)
    report = rgs.check_answer(PROBLEM, exact.intercept + 0.1, exact.theta)
    assert not report.passed
    assert report.objective == pytest.approx(exact.objective + 0.01)
    assert report.excess == pytest.approx(0.01 / exact.objective)
    assert report.distance == pytest.approx(0.1 / PROBLEM.y.std())
    assert report.gap == pytest.approx(0.01 / report.objective)
    assert "FAIL" in str(report)
    good = rgs.check_answer(PROBLEM, exact.intercept, exact.theta)
    assert good.passed
    assert max(good.residuals.values()) < 1e-6 < max(report.residuals.values())
    assert not (good.diagnoses or good.notes or good.missed or good.spurious or good.ties)


def test_missed_and_spurious_groups_are_named():
    exact = rgs.solve_conic(PROBLEM)
    theta = exact.theta.copy()
    assert (0, 1, 2) not in exact.support
    theta[0], theta[6] = 0, 1
    report = rgs.check_answer(PROBLEM, exact.intercept, theta)
    assert (report.missed, report.spurious) == (((0,),), ((0, 1, 2),))
    assert max(report.residuals, key=report.residuals.get) == (0,)


def test_a_ball_violation_fails_despite_a_lower_objective():
    problem = PROBLEM.replace(radius={(0,): 1.0})
    free = rgs.solve_descent(PROBLEM)
    report = rgs.check_answer(problem, free.intercept, free.theta)
    assert report.excess < 0
    assert not report.passed
    assert report.ball_violations == {(0,): pytest.approx(free.hilbert_norms[0] - 1)}


def test_a_near_tie_is_no_failure():
    case = CASES["planted_near_ties"]
    intercept, theta = case.optimum
    theta[1] = 0
    report = case.check_answer(intercept, theta).report
    assert report.passed
    assert (report.ties, report.missed) == (((1,),), ())


def test_either_of_two_equal_matrices_may_carry_the_effect():
    case = CASES["repeated_matrix"]
    intercept, theta = case.optimum
    theta[0], theta[-1] = 0, theta[0] + theta[-1]
    report = case.check_answer(intercept, theta).report
    assert report.passed
    assert report.ties == ((0,),)


def test_theta_may_differ_in_the_null_space():
    problem = simple_problem("linear")
    intercept, theta = solve(problem)
    theta[0] += 100 * np.linalg.eigh(problem.grams[(0,)])[1][:, 3]
    report = rgs.check_answer(problem, intercept, theta)
    assert report.passed
    assert "does not identify" in str(report)


def test_the_dust_of_an_interior_point_solver_is_noted_and_passes():
    intercept, theta = solve(PROBLEM)
    report = rgs.check_answer(PROBLEM, intercept, theta + 1e-9)
    assert report.passed
    assert not report.spurious
    assert "not exactly zero" in str(report)


def test_inverting_tiny_eigenvalues_is_pointed_out():
    full = simple_problem("gaussian", noise=0.3)
    problem = rgs.Problem({0: full.grams[(0,)]}, full.y, 0, 0.01)
    theta = np.linalg.pinv(problem.grams[0], 1e-13, hermitian=True) @ (problem.y - problem.y.mean())
    with pytest.warns(rgs.ConvergenceWarning, match="beats"):
        report = rgs.check_answer(problem, problem.y.mean(), theta[None])
    assert report.status == "undecided"
    assert "rank rule" in report.reason


@pytest.mark.parametrize("name", [name for name, (_, code) in BUGS.items() if code])
def test_each_usual_mistake_gets_its_diagnosis_and_no_other(name):
    solver, code = BUGS[name]
    problem = PROBLEM.replace(y=PROBLEM.y + 1, radius={(0,): 1.5})
    assert list(rgs.check_answer(problem, *solver(problem)).diagnoses) == [code]


def test_diagnoses_give_the_size_of_the_mistake():
    assert "1.05 mu" in str(rgs.check_answer(PROBLEM, *BUGS["mu 5% high"][0](PROBLEM)))
    answer = jittered(PROBLEM, lambda K: 0.003)
    assert "about 0.003 added" in str(rgs.check_answer(PROBLEM, *answer))


@pytest.mark.parametrize("size", [1, 1e8, 1e300])
def test_nonsense_fails_without_a_diagnosis(size):
    theta = size * np.random.default_rng(0).normal(size=(7, 30))
    report = rgs.check_answer(PROBLEM, 0, theta)
    assert not report.passed
    assert not report.diagnoses
    assert report.lower_bound <= criterion(PROBLEM, *solve(PROBLEM))


def test_certify_needs_no_conic_solver():
    script = (
        "import sys, numpy as np, rgs_cvx as rgs;"
        "rgs.certify(rgs.Problem({0: np.eye(3)}, [1, 2, 4], 0.1), 0, np.ones((1, 3)));"
        "print('cvxpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_a_report_leads_with_the_verdict_and_the_groups_at_fault():
    problem = simple_problem("brownian", depth=4, gamma=0.03, d=7)
    intercept, theta = solve(problem)
    theta[0] = 0
    lines = str(rgs.check_answer(problem, intercept, theta)).splitlines()
    assert len(problem.groups) == 28
    assert lines[0] == "FAIL at a tolerance of 1e-06"
    assert lines[1].split() == ["missed", "(0,)"]
    assert len(lines) < 12


def test_differences_at_rounding_level_are_printed_as_such():
    problem = rgs.Problem({"a": np.eye(4)}, [3, -3, 3, -3], mu=1)
    assert "excess at rounding level" in str(rgs.check_answer(problem, 0, [[2, -2, 2, -2]]))

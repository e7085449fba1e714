"""Problems on which a judge that looks through the solvers' eigendecomposition is fooled."""

import numpy as np
import pytest
from problems import unwarned
from true_criterion import true_criterion

import rgs_cvx as rgs

CASES = {case.name: case for case in rgs.battery()}
both_solvers = pytest.mark.parametrize("solve", [rgs.solve_descent, rgs.solve_conic])


def data(n=20):
    rng = np.random.default_rng(0)
    X = rng.random((n, 2))
    return X, np.sin(5 * X[:, 0]) + X[:, 1] + 0.1 * rng.normal(size=n)


def gaussian_problem(scale, share, gamma=0.0):
    X, y = data()
    grams = rgs.anova_grams(X, rgs.Kernel("gaussian", scale), inputs=(0, 1))
    return rgs.Problem(grams, y, share * rgs.mu_max(grams, y), gamma)


def answer(solution):
    return solution.intercept, solution.theta


@pytest.mark.parametrize(("scale", "share"), [(2.0, 1e-9), (2.0, 1e-11)])
def test_the_answer_of_an_unconverged_oracle_does_not_pass(scale, share):
    problem = gaussian_problem(scale, share)
    rough = answer(unwarned(rgs.solve_conic, problem, solver_options={"max_iter": 8}))
    better = answer(unwarned(rgs.solve_descent, problem))
    assert true_criterion(problem, *rough) > 1.001 * true_criterion(problem, *better)
    assert not rgs.check_answer(problem, *rough).passed


@pytest.mark.parametrize("name", ["no mu", "ball"])
def test_junk_along_faint_eigenvectors_counts(name):
    problem = gaussian_problem(1, 0, 0.01) if name == "no mu" else CASES["gaussian_ball"].problem
    solution = unwarned(rgs.solve_descent, problem)
    values, vectors = np.linalg.eigh(problem.grams.matrices[0])
    faint = np.flatnonzero(values < (1e-8 if name == "no mu" else 4e-15) * values[-1])[-1]
    theta = solution.theta.copy()
    theta[0] += 5 * vectors[:, faint] / values[faint]
    truth = float(true_criterion(problem, solution.intercept, theta))
    assert truth > 2 * solution.objective
    report = rgs.check_answer(problem, solution.intercept, theta)
    certificate = rgs.certify(problem, solution.intercept, theta)
    assert report.status == "failed"
    assert certificate.gap > 0.5
    if name == "no mu":
        assert report.objective == certificate.objective == pytest.approx(truth, rel=1e-9)


@both_solvers
def test_the_joint_rule_of_twin_groups_is_reported(solve):
    rng = np.random.default_rng(0)
    a, e, noise = rng.normal(size=(3, 20))
    b, y = a + 1e-5 * e, e + 0.1 * noise
    problem = rgs.Problem({0: np.outer(a, a), 1: np.outer(b, b)}, y, 0, 0)
    intercept, of_a, of_b = np.linalg.lstsq(np.column_stack([np.ones(20), a, b]), y)[0]
    theta = np.array([of_a * a / (a @ a), of_b * b / (b @ b)])
    regression = true_criterion(problem, intercept, theta)
    with pytest.warns(rgs.ConvergenceWarning, match="rank rule"):
        solution = solve(problem)
    assert solution.lower_bound <= regression < solution.objective / 10
    assert solution.rank_limited == (0, 1)
    result = rgs.Case("twins", problem).check_answer(*answer(solution))
    assert result.status == "undecided"
    assert "rank rule" in result.message


def test_an_estimator_says_when_it_depends_on_the_rank_rule(tmp_path):
    with pytest.warns(rgs.ConvergenceWarning, match="rank rule"):
        model = rgs.RGSRegressor(0, 0.01, max_order=1, inputs=(0, 1)).fit(*data(100))
    assert model.rank_limited_ == ((0,), (1,))
    assert model.gap_ > 0.1
    rgs.save(model, tmp_path / "model.npz")
    assert rgs.load(tmp_path / "model.npz").rank_limited_ == model.rank_limited_
    assert model.set_params(mu=0.01).fit(*data(100)).rank_limited_ == ()


def test_an_answer_that_beats_ours_raises_an_alarm_and_does_not_fail():
    X, y = data(100)
    problem = rgs.Problem(rgs.anova_grams(X, max_order=1, inputs=(0, 1)), y, 0, 0.01)
    better = answer(unwarned(rgs.solve_descent, problem.replace(mu=1e-12)))
    with pytest.warns(rgs.ConvergenceWarning, match="beats the supposed optimum"):
        report = rgs.check_answer(problem, *better)
    assert (report.status, report.missed) == ("undecided", ())
    assert report.excess < 0
    assert "ALARM" in str(report)


def test_beating_a_stored_optimum_raises_an_alarm():
    case = CASES["both_penalties"]
    intercept, theta = case.optimum
    with pytest.warns(rgs.ConvergenceWarning, match="beats"):
        result = rgs.Case("x", case.problem, (intercept, 0.9 * theta)).check(rgs.solve_descent)
    assert result.passed
    assert "ALARM" in result.message


@pytest.mark.parametrize("arguments", [(1, 1e-8), (5, 1e-8), (5, 1e-10, 0.01)])
def test_at_a_tiny_mu_the_gap_covers_the_true_criterion(arguments):
    problem = gaussian_problem(*arguments)
    solution = unwarned(rgs.solve_descent, problem)
    truth = true_criterion(problem, *answer(solution))
    assert 0 <= 1 - solution.lower_bound / truth <= solution.gap
    assert solution.converged == (solution.gap <= 1e-8)


@both_solvers
def test_a_negative_eigenvalue_hides_no_positive_one(solve):
    n, random = 12, np.random.default_rng(0).normal(size=(12, 3))
    a, b, c = np.linalg.qr(np.column_stack([np.ones(n), random]))[0].T[1:]
    K = np.outer(a, a) + 5e-11 * (np.outer(b, b) - np.outer(c, c))
    problem = rgs.Problem({0: K}, b + 1.01 * c, 1e-7)
    with pytest.warns(rgs.ConvergenceWarning):
        solution = solve(problem)
    assert solution.support == (0,)
    for point in (b, b - c):
        assert solution.lower_bound <= true_criterion(problem, 0, [0.8 * point / 5e-11])
    assert rgs.check_answer(problem, 0, np.zeros((1, n))).status == "failed"

"""Every bound, gap and verdict against the true criterion, on problems made to break them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import sample, simple_problem, unwarned
from true_criterion import true_values

import rgs_cvx as rgs
from rgs_cvx.optim.checker import exact, floating
from rgs_cvx.optim.checker.claims import Witness
from rgs_cvx.optim.solution import Attempt, finished
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.verify import proof

seeds = st.integers(0, 2**32 - 1)


def hard_matrices(rng, n):
    X, _ = sample(n, 2, rng)
    kind = rng.choice(["gaussian", "near rows", "twins", "indefinite", "low rank"])
    if kind == "gaussian":
        return dict(rgs.anova_grams(X, rgs.Kernel("gaussian", rng.choice([1, 5])), inputs=(0, 1)))
    if kind == "near rows":
        X[0] = X[1] * (1 - rng.choice([0, 1e-12, 1e-6]))
        return dict(rgs.anova_grams(X, inputs=(0, 1)))
    A, B = rng.normal(size=(2, n, 2))
    if kind == "twins":
        B = A + 10.0 ** -rng.integers(3, 9) * B
    elif kind == "low rank":
        A, B = np.rint(4 * A), np.rint(4 * B)
    wobble = rng.normal(size=(n, n)) * 1e-13 * (kind == "indefinite")
    return {0: A @ A.T + wobble + wobble.T, 1: B @ B.T}


def hard_problem(rng):
    n = int(rng.integers(5, 10))
    grams, y = hard_matrices(rng, n), rng.normal(size=n) * 10.0 ** rng.integers(-5, 6)
    count = len(grams)
    mu = rgs.mu_max(grams, y) * 10 ** -rng.uniform(0, 12) * (rng.random(count) > 0.15)
    gamma = y.std() * rng.choice([0, 0, 1e-6, 0.05], count)
    radius = np.where(rng.random(count) < 0.2, y.std() * 10 ** rng.uniform(-1, 5), np.inf)
    return rgs.Problem(grams, y, mu, gamma, radius)


def hostile_answers(problem, solution, rng):
    """Ours; ours with junk along a faint eigenvector; and fits that invert faint eigenvalues."""
    yield solution.intercept, solution.theta
    v = rng.integers(len(problem.groups))
    values, vectors = np.linalg.eigh(problem.grams.matrices[v])
    junk = solution.theta.copy()
    size = problem.y.std() / values[-1] * 10 ** rng.uniform(0, 16)
    junk[v] += size * vectors[:, rng.integers(problem.n - 2)]
    yield solution.intercept, junk
    for cutoff in (1e-11, 1e-17):
        inverse = np.linalg.pinv(problem.grams.matrices[v], cutoff, hermitian=True)
        fit = solution.theta.copy()
        fit[v] += rng.choice([0.1, 1]) * inverse @ (problem.y - solution.fitted)
        yield solution.intercept, fit


@settings(max_examples=20)
@given(seeds)
def test_no_bound_gap_or_verdict_is_false(seed):
    rng = np.random.default_rng(seed)
    problem = hard_problem(rng)
    solutions = [unwarned(solve, problem) for solve in (rgs.solve_descent, rgs.solve_conic)]
    case, tol = rgs.Case("hard", problem), rng.choice([1e-9, 1e-6, 1e-3])
    answers = [*hostile_answers(problem, solutions[0], rng), case.optimum]
    answers.append((solutions[1].intercept, solutions[1].theta))
    truths = [true_values(problem, *answer) for answer in answers]
    best = min(value for value, norms in truths if (norms <= problem.radius).all())
    floor = 1e-6 * problem.y.var() * ((problem.mu == 0) & (problem.gamma == 0)).any()

    for solution, (value, _) in zip(solutions, (truths[0], truths[-1]), strict=True):
        assert solution.lower_bound <= best
        assert value - solution.lower_bound <= solution.gap * max(value, floor) * (1 + 1e-9)
    for answer, (value, norms) in zip(answers[:4], truths, strict=False):
        outside = max(
            norm / radius - 1 for norm, radius in zip(norms, problem.radius.tolist(), strict=True)
        )
        theorem, certificate = rgs.prove(problem, *answer), rgs.certify(problem, *answer)
        assert theorem.lower <= best and value <= theorem.upper
        assert certificate.lower_bound <= best
        assert value - certificate.lower_bound <= certificate.gap * max(value, floor) * (1 + 1e-9)
        assert outside <= 1e-9 or not (theorem.feasible or certificate.feasible)
        result = unwarned(case.check_answer, *answer, tol)
        assert result.report.lower_bound <= best
        assert "at fault" not in result.report.alarm
        is_wrong = value - best > tol * max(best, floor) or outside > tol
        assert result.status in ("failed" if is_wrong else "passed", "undecided")
        assert bool(result.report.reason) == (result.status == "undecided")


@settings(max_examples=40)
@given(seeds)
def test_the_checkers_trust_no_witness(seed):
    rng = np.random.default_rng(seed)
    problem = hard_problem(rng)
    solution = unwarned(rgs.solve_descent, problem)
    ceiling = true_values(problem, solution.intercept, solution.theta)[0]
    residual, count = problem.y - solution.fitted, len(problem.groups)
    for u in (residual, 3 * residual + problem.y.std(), problem.y, np.full(problem.n, np.nan)):
        positions = np.flatnonzero(rng.random(count) < 0.7)
        splits = np.outer(rng.choice([0, 0.5, 1, -2], len(positions)), u - u.mean())
        witness = Witness(u, positions, splits)
        assert 0 <= floating.lower_bound(problem, witness, 1e-11) <= ceiling
        assert 0 <= exact.lower_bound(problem, witness) <= ceiling


def test_an_answer_that_leans_on_faint_directions_ends_inside_its_ball():
    rng = np.random.default_rng(0)
    for _ in range(60):
        X, y = sample(8, 1, rng)
        K = rgs.anova_grams(X, "gaussian", inputs=(0, 1))[0,]
        theta = np.linalg.solve(K + 10 ** -rng.uniform(8, 12) * np.eye(8), y - y.mean())[None]
        norm = float(true_values(rgs.Problem({0: K}, y, 0), 0.0, theta)[1][0])
        problem = rgs.Problem({0: K}, y, 0, 0, norm * (1 - 10 ** -rng.uniform(3, 8)))
        inside = finished(StandardForm(problem), Attempt(theta, None, 0, 0), 1e-12)[0]
        assert 0.99 < true_values(problem, 0.0, inside)[1][0] / problem.radius[0] <= 1


@pytest.mark.parametrize("radius", [np.inf, 1.0])
def test_a_proof_brackets_a_known_optimum(radius):
    # With K = 4 I, the component is y shrunk to a length of 6 - mu - gamma, or of 2 r.
    y, length = np.array([3.0, -3, 3, -3]), min(4.5, 2 * radius)
    problem = rgs.Problem({"a": 4 * np.eye(4)}, y, 1, 0.5, radius)
    optimum, theta = (6 - length) ** 2 / 4 + 1.5 * length / 2, [y * length / 24]
    found = rgs.prove(problem, 0, theta)
    assert found.lower <= optimum <= found.upper
    assert found.gap < 1e-10
    assert rgs.prove(problem, 0.5, theta).upper == pytest.approx(optimum + 0.25, rel=1e-10)


def test_a_proof_past_its_size_limit_is_refused(monkeypatch):
    monkeypatch.setattr(proof, "MAX_ROWS", 29)
    with pytest.raises(rgs.InputError, match="limited to 29 rows"):
        rgs.prove(simple_problem(), 0, np.zeros((7, 30)))

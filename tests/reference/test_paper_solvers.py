"""`rgs.reference` against closed forms, and the production solvers against `rgs.reference`."""

import ast
import doctest
import inspect
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import exactly_low_rank, random_problem, sample

import rgs_cvx as rgs
from rgs_cvx import reference

SOLVERS = [reference.conic, reference.descent]
FUNCTIONS = [reference.criterion, *SOLVERS]
# The production solvers stop at a relative gap of 1e-8, and Clarabel's residuals are 1e-8 too.
OBJECTIVE = 1e-7
# C - min C is at least the mean squared error of the fit, which therefore has half the digits.
FITTED = OBJECTIVE**0.5

INVERTIBLE = [
    "both penalties",
    "gamma = 0",
    "mu = 0",
    "mixed",
    "weights",
    "nothing selected",
    "tiny units",
    "huge units",
    "offset",
]
SINGULAR = ["gaussian", "linear", "repeated rows"]
CONIC_ONLY = ["balls", "balls alone", "unpenalised low rank", "mu = 0 low rank"]


def draw(regime, seed):
    rng = np.random.default_rng([seed, *regime.encode()])
    X, y = sample(n=rng.integers(10, 18), d=2, seed=rng)
    kernel = str(rng.choice(["matern", "brownian"]))
    if regime in ("mu = 0", "mixed"):
        kernel = "brownian"  # well conditioned, so that no rank rule comes into play
    elif regime in ("gaussian", "linear"):
        kernel = regime
    elif "low rank" in regime:
        kernel = "quadratic"
    elif regime == "repeated rows":
        X[:4] = X[-4:]
    y = y * {"tiny units": 1e-7, "huge units": 1e7}.get(regime, 1) + 1e7 * (regime == "offset")
    grams = rgs.anova_grams(X, kernel, inputs=(0, 1))
    grams = exactly_low_rank(grams) if "low rank" in regime else grams
    mu = np.full(3, rgs.mu_max(grams, y) / 2 ** rng.uniform(2, 6))
    gamma = np.full(3, y.std() * rng.uniform(0.01, 0.1))
    radius = y.std() * rng.uniform(0.1, 1, 3)
    changes = {
        "gamma = 0": {"gamma": 0},
        "mu = 0": {"mu": 0, "gamma": gamma * rng.permutation([2, 3, 4])},
        "mixed": {"mu": mu * [1, 1, 0], "gamma": gamma * [0, 1, 8]},
        "weights": {"mu": mu * rng.lognormal(size=3), "gamma": gamma * rng.lognormal(size=3)},
        "nothing selected": {"mu": rgs.mu_max(grams, y) * 1.1},
        "balls": {"radius": radius * [1, np.inf, 1]},
        "balls alone": {"mu": 0, "gamma": 0, "radius": radius},
        "unpenalised low rank": {"mu": mu * [0, 1, 1], "gamma": gamma * [0, 1, 1]},
        "mu = 0 low rank": {"mu": 0},
    }
    return rgs.Problem(grams, y, mu, gamma).replace(**changes.get(regime, {}))


def arguments(problem):
    return list(problem.grams.values()), problem.y, problem.mu, problem.gamma


def components(grams, theta):
    return np.einsum("vij,vj->vi", grams, theta)


def assert_production_agrees(problem, intercept, theta):
    """Compare objectives and fitted values, and return the two production solutions."""
    plain = arguments(problem)
    minimum = reference.criterion(*plain, intercept, theta)
    fitted = intercept + components(plain[0], theta).sum(axis=0)
    solutions = rgs.solve_conic(problem), rgs.solve_descent(problem)
    for solution in solutions:
        objective = reference.criterion(*plain, solution.intercept, solution.theta)
        assert objective == pytest.approx(minimum, rel=OBJECTIVE, abs=0)
        assert solution.objective == pytest.approx(minimum, rel=OBJECTIVE, abs=0)
        assert np.sqrt(np.mean((solution.fitted - fitted) ** 2)) <= FITTED * minimum**0.5
    return solutions


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("regime", INVERTIBLE + SINGULAR + CONIC_ONLY)
def test_production_solvers_agree_with_the_program(regime, seed):
    problem = draw(regime, seed)
    intercept, theta = reference.conic(*arguments(problem), problem.radius)
    assert_production_agrees(problem, intercept, theta)
    assert rgs.certify(problem, intercept, theta).feasible


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("regime", INVERTIBLE + SINGULAR)
def test_production_solvers_agree_with_the_descent(regime, seed):
    problem = draw(regime, seed)
    intercept, theta = reference.descent(*arguments(problem))
    support = tuple(group for group, row in zip(problem.groups, theta, strict=True) if row.any())
    assert bool(support) == (regime != "nothing selected")
    for solution in assert_production_agrees(problem, intercept, theta):
        assert solution.support == support


@pytest.mark.parametrize("seed", range(8))
def test_production_solvers_agree_with_the_program_on_deep_problems(seed):
    problem = random_problem(seed)
    assert_production_agrees(problem, *reference.conic(*arguments(problem), problem.radius))


def test_the_criterion_term_by_term():
    grams, theta = [np.diag([4.0, 1]), np.ones((2, 2))], [[1, 3], [2, -1]]
    # The components are (4, 3) and (1, 1), so the residual is (1, -2).
    expected = 5 / 2 + (0.1 * 5 + 0.2 * 2**0.5) / 2**0.5 + 3 * 13**0.5 + 7 * 1
    value = reference.criterion(grams, [8, 4], [3, 7], [0.1, 0.2], 2, theta)
    assert type(value) is float
    assert value == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("mu", "gamma"), [(0.3, 0.4), (0.3, 0), (0, 0.4), (0, 0), (1, 3), (9, 0)])
@pytest.mark.parametrize("c", [1e-12, 4, 1e12])
def test_a_multiple_of_the_identity_soft_thresholds_y(solver, mu, gamma, c):
    y = np.array([3.0, -1, 4, 1, -5, 9])
    centred = y - y.mean()
    shrinkage = max(1 - (6 * mu + 6**0.5 * gamma) / (2 * np.linalg.norm(centred)), 0)
    intercept, theta = solver([c * np.eye(6)], y, mu * c**0.5, gamma)
    assert_allclose(intercept + c * theta[0], y.mean() + shrinkage * centred, atol=FITTED, rtol=0)


@pytest.mark.parametrize("radius", [0, 1e-3, 1])
def test_a_ball_caps_the_hilbert_norm(radius):
    y = np.array([1.0, -1, 1, -1])
    _, theta = reference.conic([4 * np.eye(4)], 5 * y, 0.1, 0.1, radius)
    assert_allclose(theta[0], radius * y / 4, rtol=FITTED)
    assert 2 * np.linalg.norm(theta) <= radius * (1 + 1e-14)


def test_the_zero_test_switches_at_the_analytic_threshold():
    # With y an eigenvector of eigenvalue 4, the root of J* is 2 ||y|| - mu' / 2.
    y = np.array([1.0, -1, 1, -1])
    K, mu = np.eye(4) + 3 * np.outer(y, y) / 4, 0.5
    threshold = (2 * 2 - 4 * mu / 2) / 2
    assert reference.descent([K], y, mu, threshold * (1 - 1e-9))[1].any()
    assert not reference.descent([K], y, mu, threshold)[1].any()


@pytest.mark.parametrize("seed", range(5))
def test_descent_selects_nothing_from_mu_max_on(seed):
    problem = draw("gamma = 0", seed)
    grams, y, _, _ = arguments(problem)
    top = rgs.mu_max(problem.grams, y)
    assert not reference.descent(grams, y, top, 0)[1].any()
    assert reference.descent(grams, y, top * (1 - 1e-9), 0)[1].any()


def test_descent_solves_the_subgradient_equation():
    grams, y, mu, gamma = arguments(draw("both penalties", 0))
    intercept, theta = reference.descent(grams, y, mu, gamma, tol=1e-12)
    parts, n = components(grams, theta), len(y)
    assert theta.any()
    for v in np.flatnonzero(theta.any(axis=1)):
        rho1 = n**0.5 * gamma[v] / (2 * np.linalg.norm(parts[v]))
        rho2 = n * mu[v] / (2 * np.sqrt(theta[v] @ parts[v]))
        residual = y - intercept - parts.sum(axis=0)
        assert_allclose(rho1 * parts[v] + rho2 * theta[v], residual, atol=1e-10, rtol=0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unpenalised_invertible_group_interpolates(solver):
    problem = draw("mixed", 0)
    problem = problem.replace(gamma=problem.gamma * [1, 1, 0])
    grams, y, mu, gamma = arguments(problem)
    answers = [solver(grams, y, mu, gamma)]
    answers += [
        (s.intercept, s.theta) for s in (rgs.solve_conic(problem), rgs.solve_descent(problem))
    ]
    for answer in answers:
        assert reference.criterion(grams, y, mu, gamma, *answer) <= 1e-9 * y.var()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("mu", [0, 0.1])
def test_a_constant_output_is_its_intercept(solver, mu):
    intercept, theta = solver([np.eye(7), np.zeros((7, 7))], np.full(7, 0.1), [mu, 1], 0.1)
    assert intercept == pytest.approx(0.1, abs=1e-9)
    assert_allclose(theta, 0, atol=1e-9)


def call(function, **changes):
    plain = {"grams": [np.eye(3)] * 2, "y": [1, 2, 4], "mu": 0.1, "gamma": 0.1}
    if function is reference.criterion:
        plain |= {"intercept": 0, "theta": np.ones((2, 3))}
    return function(**plain | changes)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grams": {(0,): np.eye(3)}}, "values"),
        ({"mu": {(0,): 1, (1,): 1}}, "values"),
        ({"grams": []}, "n x n"),
        ({"grams": np.eye(3)}, "n x n"),
        ({"grams": [np.eye(3), np.eye(4)]}, "n x n"),
        ({"y": [[1], [2], [4]]}, "vector"),
        ({"y": [1, 2, np.nan]}, "finite"),
        ({"grams": [np.eye(3), np.full((3, 3), np.inf)]}, "finite"),
        ({"grams": [np.eye(3), np.tri(3)]}, "symmetric"),
        ({"grams": [np.eye(3), np.diag([1, 1, -3])]}, "semidefinite"),
        ({"mu": -1}, "at least 0"),
        ({"gamma": [1, np.nan]}, "at least 0"),
        ({"gamma": np.inf}, "finite"),
        ({"mu": [1, 2, 3]}, "one number or 2"),
    ],
)
def test_bad_input_is_refused(function, changes, message):
    with pytest.raises(ValueError, match=message):
        call(function, **changes)


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        (reference.criterion, {"theta": np.ones(3)}, "shape"),
        (reference.criterion, {"theta": np.full((2, 3), np.nan)}, "finite"),
        (reference.criterion, {"intercept": np.zeros(3)}, "one finite intercept"),
        (reference.conic, {"radius": -1}, "at least 0"),
        (reference.conic, {"radius": [1, np.nan]}, "at least 0"),
        (reference.descent, {"grams": [np.ones((3, 3))], "mu": 0}, "singular"),
    ],
)
def test_input_that_one_function_does_not_cover_is_refused(function, changes, message):
    with pytest.raises(ValueError, match=message):
        call(function, **changes)


@pytest.mark.parametrize(("factor", "sweeps"), [(1, 2), (1e-10, 50)])
def test_descent_raises_if_it_has_not_converged(factor, sweeps):
    # Under a tiny mu, the steps are tiny long before the minimum.
    grams, y, mu, _ = arguments(draw("gamma = 0", 0))
    with pytest.raises(RuntimeError, match=f"sweep {sweeps} still moved"):
        reference.descent(grams, y, mu * factor, 0, max_sweeps=sweeps)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_answer_lost_to_rounding_is_refused(solver):
    rng = np.random.default_rng(0)
    U = np.linalg.qr(rng.normal(size=(8, 8)))[0]
    with pytest.raises(RuntimeError, match="Rounding moves"):
        solver([U * np.logspace(0, -14, 8) @ U.T], rng.normal(size=8), 0, 0.1)


def test_conic_warns_of_a_minimum_below_its_tolerance():
    with pytest.warns(RuntimeWarning, match="may be inaccurate"):
        call(reference.conic, mu=1e-10, gamma=0)


def test_conic_warns_of_a_group_held_only_by_a_very_wide_ball():
    with pytest.warns(RuntimeWarning, match="very wide ball"):
        call(reference.conic, mu=0, radius=1e6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_conic_reports_a_solver_that_stops_early(monkeypatch):
    solve = cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda *a, **options: solve(*a, **options, max_iter=2))
    with pytest.warns(RuntimeWarning, match="status user_limit"):
        call(reference.conic)


def test_conic_reports_a_solver_that_fails(monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    with pytest.raises(RuntimeError, match="no answer"):
        call(reference.conic)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_callers_arrays_are_left_alone(function):
    arrays = {
        "grams": np.array([np.eye(3), 2 * np.eye(3)]),
        "y": np.array([1.0, 2, 4]),
        "mu": np.full(2, 0.1),
        "gamma": np.full(2, 0.1),
    }
    copies = {name: array.copy() for name, array in arrays.items()}
    call(function, **arrays)
    for name, array in arrays.items():
        assert_array_equal(array, copies[name])


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_file_imports_nothing_of_ours(function):
    allowed = {*sys.stdlib_module_names, "numpy", "scipy", "cvxpy"}
    for node in ast.walk(ast.parse(Path(inspect.getfile(function)).read_text())):
        if isinstance(node, ast.Import):
            assert {alias.name.split(".")[0] for alias in node.names} <= allowed
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            assert node.module.split(".")[0] in allowed


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_file_works_when_copied_out_alone(function, tmp_path):
    (tmp_path / "copied.py").write_text(Path(inspect.getfile(function)).read_text())
    # The minimum is at theta = (2, -2), where the three terms of C are 1, 2 and 2.
    arguments = "[[[1, 0], [0, 1]]], [3, -3], 0.5**0.5, 1"
    value, expected = f"copied.{function.__name__}({arguments})[1][0, 0]", 2
    if function is reference.criterion:
        value, expected = f"copied.criterion({arguments}, 0, [[2, -2]])", 5
    script = f"import sys; sys.modules['rgs_cvx'] = None; import copied; print({value})"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert float(output) == pytest.approx(expected, rel=FITTED)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_examples_in_the_docstrings(function):
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize(("mu", "gamma"), [(0.01, 0), (0.01, 0.05), (0, [0.05, 0.8, 0])])
def test_descent_keeps_to_its_balls(mu, gamma):
    X, y = sample(12, 2)
    grams, radius = rgs.anova_grams(X, "brownian", inputs=(0, 1)), [0.7, np.inf, 0]
    problem = rgs.Problem(grams, y, mu, gamma, radius)
    assert rgs.solve_descent(problem).hilbert_norms[0] == pytest.approx(0.7)
    answer = reference.descent(list(grams.values()), y, mu, gamma, radius)
    assert rgs.check_answer(problem, *answer, tol=1e-8).passed

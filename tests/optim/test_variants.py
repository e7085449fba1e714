"""The variants of the problem: both solvers against the formula, each other and invariances."""

import by_the_formula
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import exactly_low_rank, random_variant, sample, simple_problem, site_grams, unwarned

import rgs_cvx as rgs
from rgs_cvx.optim import solve as choice
from rgs_cvx.optim.interior import path

CASES = {case.name: case.problem for case in rgs.battery(suite="variants")}
both_solvers = pytest.mark.parametrize("solve", [rgs.solve, rgs.solve_conic])
PLAIN = simple_problem(n=16, d=2)


@pytest.fixture
def without_the_oracle(monkeypatch):
    monkeypatch.setattr(choice, "Oracle", lambda _: pytest.fail("It fell back on the oracle."))


# The last three have mu = 0 and nearly singular matrices, where dust can pass for a group.
@pytest.mark.parametrize("seed", [*range(25), 319, 1221, 1314])
def test_the_solvers_agree_with_each_other_and_the_formula(seed, without_the_oracle):
    problem = random_variant(seed)
    fast, exact = rgs.solve(problem), rgs.solve_conic(problem)
    assert fast.objective == pytest.approx(exact.objective, rel=2e-8)
    value = by_the_formula.criterion(problem, fast.intercept, fast.theta)
    assert fast.objective == pytest.approx(value, rel=1e-9)
    assert fast.support == exact.support
    sites = problem.n + len(problem.lower)
    assert (fast.fitted.size, fast.dual.size, fast.theta.shape[1]) == (problem.n, sites, sites)


@pytest.mark.parametrize("name", ["everything_huber", "cap_budget_gamma", "monotone_ridge"])
def test_every_way_to_the_cvxpy_model_gives_the_optimum(name):
    problem = CASES[name]
    optimum = by_the_formula.criterion(problem, *by_the_formula.solve(problem))
    assert problem.to_cvxpy().solve() == pytest.approx(optimum, rel=1e-6)
    for options in ({"formulation": "literal"}, {"working_set": False}):
        found = rgs.solve_conic(problem, 1e-6, **options)
        assert found.objective == pytest.approx(optimum, rel=1e-6)


@both_solvers
@pytest.mark.parametrize("name", ["two_sided_limits", "known_values", "everything_quantile"])
def test_a_multiplier_is_the_rate_of_the_optimum_in_its_limit(solve, name):
    problem, step = CASES[name], 1e-5
    dual = solve(problem).dual[problem.n :]
    assert abs(dual).max() > 1e-3
    for j, move in enumerate(step * np.eye(len(dual))):
        up, down = (
            rgs.solve(problem.replace(lower=problem.lower + h, upper=problem.upper + h), 1e-10)
            for h in (move, -move)
        )
        assert dual[j] == pytest.approx((up.objective - down.objective) / (2 * step), abs=2e-5)


@both_solvers
@pytest.mark.parametrize("problem", [PLAIN, CASES["weights_as_counts"], CASES["upper_limits"]])
def test_the_multiplier_of_a_run_is_twice_its_weighted_residual(solve, problem):
    solution = solve(problem)
    expected = 2 * by_the_formula.shares(problem) * (problem.y - solution.fitted)
    assert_allclose(solution.dual[: problem.n], expected, atol=1e-6)


def test_whole_weights_are_repeated_runs():
    (X, y), counts = sample(12, 2), np.arange(12) % 4
    weighted, repeated = (
        rgs.solve(rgs.Problem(rgs.anova_grams(x, inputs=(0, 1)), out, 0.01, 0.02, sample_weight=w))
        for x, out, w in ((X, y, counts), (X.repeat(counts, axis=0), y.repeat(counts), None))
    )
    assert weighted.objective == pytest.approx(repeated.objective, rel=1e-8)
    assert_allclose(weighted.fitted.repeat(counts), repeated.fitted, atol=1e-5)


@both_solvers
@pytest.mark.parametrize(
    "idle",
    [
        {"sample_weight": np.full(16, 7.0)},
        {"loss": rgs.Huber(50)},
        {"budget": 1e3},
        {"caps": {(0,): (np.eye(16), 1e12)}},
        {"constant": np.full(16, 2.0)},
    ],
    ids=lambda idle: next(iter(idle)),
)
def test_an_option_that_does_not_bind_changes_nothing(solve, idle):
    plain, found = rgs.solve_descent(PLAIN), solve(PLAIN.replace(**idle))
    assert found.objective == pytest.approx(plain.objective, rel=2e-8)
    assert found.support == plain.support
    assert_allclose(found.fitted, plain.fitted, atol=1e-4)


@both_solvers
@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_the_units_of_a_site_change_nothing(solve, unit):
    problem = CASES["known_values"]
    scale = np.append(np.ones(problem.n), [unit, 1, 1, 1])
    other = problem.replace(
        grams={group: K * np.outer(scale, scale) for group, K in problem.grams.items()},
        constant=scale,
        lower=problem.lower * scale[problem.n :],
        upper=problem.upper * scale[problem.n :],
    )
    assert solve(other).objective == pytest.approx(rgs.solve(problem).objective, rel=2e-8)


@both_solvers
def test_a_ridge_has_its_closed_form(solve):
    ridge = np.array([0.01, 0.003, 0.02])
    K = sum(K / 16 / each for K, each in zip(PLAIN.grams.values(), ridge, strict=True))
    system = np.block([[K + np.eye(16), np.ones((16, 1))], [np.ones(16), 0]])
    *r, intercept = np.linalg.solve(system, np.append(PLAIN.y, 0))
    solution = solve(PLAIN.replace(mu=0, gamma=0, ridge=ridge))
    assert solution.intercept == pytest.approx(intercept, abs=1e-8)
    assert_allclose(solution.fitted, PLAIN.y - r, atol=1e-8)


@both_solvers
def test_unpenalised_groups_under_equations_are_constrained_least_squares(solve):
    (X, y), points = sample(14, 2), np.array([[0.1, 0.8], [0.7, 0.2]])
    grams = exactly_low_rank(site_grams(X, points, "linear", 1)[0])
    solution = solve(rgs.Problem(grams, y, 0, lower=[2, 0], upper=[2, 0]))
    A, B = (np.column_stack([np.ones(len(x)), x]) for x in (X, points))
    system = np.block([[A.T @ A, B.T], [B, np.zeros((2, 2))]])
    assert_allclose(solution.fitted, A @ np.linalg.solve(system, [*y @ A, 2, 0])[:3], atol=1e-4)


def test_a_cvxpy_problem_in_extreme_units_comes_with_a_warning():
    with pytest.warns(rgs.DataWarning, match="Rescale y"):
        CASES["quantile_tiny"].to_cvxpy()


def test_a_ridge_lifts_the_rank_rule():
    smooth = simple_problem("gaussian", gamma=0, n=16, d=1).replace(mu=0, loss=rgs.Huber(0.1))
    assert unwarned(rgs.solve, smooth).rank_limited
    assert rgs.solve(smooth.replace(ridge=1e-6)).rank_limited == ()


@both_solvers
def test_limits_that_conflict_are_refused(solve):
    X, y = sample(12, 2)
    grams, _ = site_grams(X, [[0.5, 0.5]] * 2)
    with pytest.raises(rgs.InfeasibleError):
        solve(rgs.Problem(grams, y, 0.01, lower=[1, -np.inf], upper=[np.inf, 0]))


def test_a_solver_that_stops_short_says_so_with_a_true_gap(monkeypatch):
    optimum = rgs.solve(problem := CASES["huber"]).objective
    monkeypatch.setattr(path, "MAX_STEPS", 4)
    with pytest.warns(rgs.ConvergenceWarning, match="gap"):
        early = rgs.solve(problem)
    assert early.objective * (1 - early.gap) <= optimum < early.objective


def test_many_groups_are_taken_a_few_at_a_time(without_the_oracle):
    X, y = sample(20, 8)
    grams, constant = site_grams(X, sample(3, 8, seed=1)[0], max_order=3)
    limits = {"lower": [2, -1, 0], "upper": [2, np.inf, 0.1], "constant": constant}
    problem = rgs.Problem(grams, y, 0.01, 0.01, loss=rgs.Huber(0.2), budget=20, **limits)
    exact = rgs.solve_conic(problem)
    assert rgs.solve(problem).objective == pytest.approx(exact.objective, rel=2e-8)


def test_the_arguments_are_kept_as_given():
    weights = np.arange(1.0, 17)
    problem = PLAIN.replace(
        sample_weight=weights, loss=rgs.Huber(0.2), ridge={(0,): 1, (1,): 2, (0, 1): 3}
    )
    assert np.array_equal(problem.sample_weight, weights)
    assert (problem.loss, problem.ridge.tolist()) == (rgs.Huber(0.2), [1, 2, 3])
    assert (PLAIN.loss, PLAIN.sample_weight, PLAIN.budget, PLAIN.caps) == (None, None, np.inf, {})
    assert weights.flags.writeable and not problem.sample_weight.flags.writeable
    assert PLAIN.replace(grams={0: np.eye(3)}, y=[1, 2, 4], mu=1, gamma=0, radius=None).n == 3


@pytest.mark.parametrize(
    ("message", "changes"),
    [
        ("Give None for least squares", {"loss": "huber"}),
        ("one for each of the 16 runs", {"sample_weight": [1, 2]}),
        ("Give 0 or more", {"sample_weight": np.arange(16) - 1}),
        ("zero for every run", {"sample_weight": np.zeros(16)}),
        ("ridge is negative", {"ridge": -1}),
        ("a row for each run", {"lower": [0]}),
        ("has no site", {"upper": 1}),
        ("lower is above upper at index 1", {"y": np.arange(14), "lower": [0, 2], "upper": 1}),
        ("contains NaN", {"y": np.arange(15), "lower": [np.nan]}),
        ("contains NaN or inf", {"y": np.arange(15), "lower": [np.inf]}),
        ("constant has shape", {"constant": [1, 0]}),
        ("budget must be positive", {"budget": -1}),
        ("Unknown group in caps", {"caps": {(5,): (np.eye(16), 1)}}),
        ("must be a pair", {"caps": {(0,): (np.eye(3), 1)}}),
        ("not positive semidefinite", {"caps": {(0,): (-np.eye(16), 1)}}),
        ("radius of 0", {"caps": {(0,): (np.eye(16), 0)}}),
    ],
)
def test_bad_arguments_are_refused(message, changes):
    with pytest.raises(rgs.InputError, match=message):
        PLAIN.replace(**changes)


def test_descent_refuses_a_variant_and_names_the_solver_that_takes_it():
    with pytest.raises(rgs.InputError, match=r"has loss, limits\. Use solve,"):
        rgs.solve_descent(CASES["huber_monotone_huge"])


@pytest.mark.parametrize("name", ["poisson", "logistic", "huber", "quantile"])
@pytest.mark.parametrize("factor", [1e4, 1e8])
def test_penalties_that_dwarf_the_loss_are_solved(name, factor, without_the_oracle):
    problem = CASES[name].replace(mu=factor * CASES[name].mu, gamma=factor * 0.01)
    solution = rgs.solve(problem)
    assert not solution.support
    assert solution.objective == pytest.approx(rgs.solve(problem.replace(radius=0)).objective)


@pytest.mark.parametrize("name", ["limits_inactive", "monotone", "logistic_monotone"])
@pytest.mark.parametrize("far", [1e6, 1e20])
def test_far_limits_change_nothing(name, far, without_the_oracle):
    near, distant = (CASES[name].replace(lower=[-x] * 4, upper=[x] * 4) for x in (100, far))
    assert rgs.solve(distant).objective == pytest.approx(rgs.solve(near).objective, rel=2e-8)

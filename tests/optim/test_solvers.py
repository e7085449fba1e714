import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import criterion, exactly_low_rank, random_problem, sample, simple_problem, unwarned

import rgs_cvx as rgs
from rgs_cvx.reference.coordinate_descent import _minimise_group

both_solvers = pytest.mark.parametrize("solve", [rgs.solve_descent, rgs.solve_conic])
seeds = st.integers(0, 2**32 - 1)


def assert_support_passes_the_papers_zero_test(problem, solution):
    """A group is listed if and only if zero is not its best value, up to the solver's accuracy."""
    n, residual = problem.n, problem.y - solution.fitted
    for v in np.flatnonzero(problem.mu > 0):
        group = problem.groups[v]
        values, vectors = np.linalg.eigh(problem.grams[group])
        partial = vectors.T @ (residual + problem.grams[group] @ solution.theta[v])
        listed = group in solution.support
        best = _minimise_group(
            values.clip(0),
            partial * (1.01 if listed else 0.99),
            n * problem.mu[v],
            np.sqrt(n) * problem.gamma[v],
        )
        assert best.any() == listed == solution.theta[v].any()


def share_left_open_by_rounding(problem, solution):
    """How far eigenvalues at rounding level can move C, to first order."""
    if all(np.linalg.matrix_rank(K) == problem.n for K in problem.grams.values()):
        return 0.0
    n, u = problem.n, problem.y - solution.fitted
    blurs = n * np.finfo(float).eps * np.linalg.norm(problem.grams.matrices, 2, axis=(1, 2))
    norms = np.maximum(solution.hilbert_norms, 1e-100)
    of_norms = blurs * np.sum(solution.theta**2, axis=1) / norms**2
    with np.errstate(divide="ignore", invalid="ignore"):
        in_balls = 2 * problem.radius * np.sqrt(blurs * (u @ u)) / n / solution.objective
        of_conditions = np.minimum(blurs * (u @ u) / (n * problem.mu / 2) ** 2, in_balls)
    return of_norms.sum() + of_conditions[np.isfinite(of_conditions)].sum()


@settings(max_examples=200)
@given(seeds)
def test_the_solvers_agree(seed):
    problem = random_problem(seed)
    fast, exact = unwarned(rgs.solve_descent, problem), unwarned(rgs.solve_conic, problem)
    close = {"rel": 1e-7, "abs": 1e-13 * problem.y.var()}
    assert fast.objective == pytest.approx(exact.objective, **close)
    for solution in (fast, exact):
        assert solution.converged == (solution.gap <= 1e-8)
        if solution.rank_limited:
            assert solution.truncated_gap <= 1e-8
        else:
            assert solution.gap <= 1e-8 + share_left_open_by_rounding(problem, solution)
        assert max(fast.lower_bound, exact.lower_bound) <= solution.objective * (1 + 1e-12)
        assert criterion(problem, solution.intercept, solution.theta) == pytest.approx(
            solution.objective, **close
        )
        assert (solution.hilbert_norms <= problem.radius * (1 + 1e-9)).all()
        assert_support_passes_the_papers_zero_test(problem, solution)
    # Without mu, groups of full rank can stand in for one another.
    if (problem.mu > 0).all():
        for group in set(fast.support) ^ set(exact.support):
            v = problem.groups.index(group)
            share = problem.mu[v] * max(fast.hilbert_norms[v], exact.hilbert_norms[v])
            assert share < 1e-6 * exact.objective


@pytest.mark.parametrize("kernel", ["matern", "brownian", "linear"])
@pytest.mark.parametrize(("gamma", "radius"), [(0, None), (0.02, None), (0.02, 0.8)])
def test_the_two_formulations_agree(kernel, gamma, radius):
    problem = simple_problem(kernel, gamma=gamma, radius=radius, n=20)
    literal, spectral = (rgs.solve_conic(problem, formulation=f) for f in ("literal", "spectral"))
    assert literal.objective == pytest.approx(spectral.objective, rel=1e-8)
    assert literal.support == spectral.support


def test_another_conic_solver_can_be_named():
    problem = simple_problem()
    other = rgs.solve_conic(problem, 1e-7, solver="scs")
    assert other.objective == pytest.approx(rgs.solve_conic(problem).objective, rel=1e-7)


@pytest.mark.parametrize("kernel", ["matern", "brownian", "quadratic"])
@pytest.mark.parametrize("radius", [None, 0.8])
def test_sweeps_alone_reach_the_optimum(kernel, radius):
    problem = simple_problem(kernel, depth=8, radius=radius)
    plain = rgs.solve_descent(problem, newton=False)
    assert plain.objective == pytest.approx(rgs.solve_conic(problem).objective, rel=1e-8)


@both_solvers
@pytest.mark.parametrize("offset", [0, 1e5])
def test_mu_max_is_the_threshold(solve, offset):
    X, y = sample()
    grams, weights = rgs.anova_grams(X), np.linspace(2, 1, 7)
    top = rgs.mu_max(grams, y + offset, weights)
    nothing = solve(rgs.Problem(grams, y + offset, top * weights))
    assert nothing.support == ()
    assert not nothing.theta.any()
    assert nothing.objective == pytest.approx(y.var())
    assert len(solve(rgs.Problem(grams, y + offset, 0.9999 * top * weights)).support) == 1


@both_solvers
def test_the_identity_kernel_soft_thresholds(solve):
    y = np.array([1.0, 4.0, -2.0, 5.0])
    mu, gamma, centred = 0.3, 0.5, y - y.mean()
    length = np.linalg.norm(centred) - (4 * mu + 2 * gamma) / 2
    for radius in (None, 1.5):
        solution = solve(rgs.Problem({"any key": np.eye(4)}, y, mu, gamma, radius))
        expected = min(length, radius or np.inf) * centred / np.linalg.norm(centred)
        assert_allclose(solution.theta[0], expected, atol=1e-6)
        assert solution.support == ("any key",)


@both_solvers
def test_no_penalty_is_least_squares(solve):
    X, y = sample()
    grams, design = rgs.anova_grams(X, "linear", 1, (0, 1)), np.column_stack([np.ones(len(y)), X])
    regression = design @ np.linalg.lstsq(design, y)[0]
    # Rounding gives these matrices full rank, so that a huge theta could fit y exactly.
    with pytest.warns(rgs.ConvergenceWarning, match="rank rule"):
        solution = solve(rgs.Problem(grams, y, 0, 0))
    assert_allclose(solution.fitted, regression, atol=1e-10)
    assert solution.truncated_gap <= 1e-8
    proven = solve(rgs.Problem(exactly_low_rank(grams), y, 0, 0))
    assert_allclose(proven.fitted, regression, atol=1e-5)
    assert (proven.converged, proven.rank_limited, proven.truncated_gap) == (True, (), None)
    interpolant = solve(rgs.Problem(rgs.anova_grams(X, "brownian"), y, 0, 0))
    assert_allclose(interpolant.fitted, y, atol=1e-9)
    assert interpolant.converged


@both_solvers
def test_zero_matrices_and_zero_radii_stay_out(solve):
    base = simple_problem()
    grams = {**base.grams, "zero": np.zeros((30, 30))}
    for mu_of_zero in (0, 1):
        problem = rgs.Problem(grams, base.y, [*base.mu, mu_of_zero], 0, {(0,): 0})
        reduced = rgs.Problem(
            {g: K for g, K in base.grams.items() if g != (0,)}, base.y, base.mu[0]
        )
        assert solve(problem).support == solve(reduced).support


@both_solvers
def test_an_answer_that_depends_on_the_rank_rule_says_so(solve):
    y, values = np.array([3.0, -3.0, 1.0, -1.0]), np.array([1, 1, 1e-10, 1e-10])
    problem = rgs.Problem({"k": np.diag(values)}, y, 0, 0.1)
    with pytest.warns(rgs.ConvergenceWarning, match="rank rule.*'k'"):
        solution = solve(problem)
    # With the faint directions, y is soft-thresholded as a whole.
    assert solution.lower_bound <= 0.1 * y.std() - 0.1**2 / 4 < solution.objective / 2
    assert solution.truncated_gap <= 1e-8
    assert solution.rank_limited == rgs.certify(problem, 0, solution.theta).rank_limited == ("k",)
    assert_allclose(solution.fitted[2:], 0, atol=1e-6)
    assert solve(problem.replace(mu=0.01)).rank_limited == ()


@both_solvers
@pytest.mark.parametrize("name", ["mu", "gamma", "radius"])
def test_extreme_settings_act_as_their_limits(solve, name):
    base = simple_problem("brownian")
    nothing = pytest.approx(base.y.var())
    tiny, huge = (solve(base.replace(**{name: value})).objective for value in (1e-300, 1e300))
    assert tiny == pytest.approx(solve(base.replace(**{name: 0})).objective)
    assert huge == (pytest.approx(solve(base).objective) if name == "radius" else nothing)


def test_active_groups_satisfy_the_system_of_the_paper():
    problem = simple_problem("brownian", gamma=0.02)
    solution, n = rgs.solve_descent(problem, 1e-13), problem.n
    for group in solution.support:
        K, theta = problem.grams[group], solution.theta[problem.groups.index(group)]
        rho1 = np.sqrt(n) * problem.gamma[0] / (2 * np.linalg.norm(K @ theta))
        rho2 = n * problem.mu[0] / (2 * np.sqrt(theta @ K @ theta))
        partial = problem.y - solution.fitted + K @ theta
        assert_allclose(np.linalg.solve(K + rho1 * K + rho2 * np.eye(n), partial), theta, atol=1e-6)


@both_solvers
@pytest.mark.parametrize(("scale", "offset"), [(1e-7, 0), (1e7, 0), (1, 1e5), (-1, 0)])
def test_units_of_y_do_not_matter(solve, scale, offset):
    base = simple_problem(radius=2.0)
    changed = {name: abs(scale) * getattr(base, name) for name in ("mu", "gamma", "radius")}
    one, other = solve(base), solve(base.replace(y=scale * base.y + offset, **changed))
    assert other.support == one.support
    assert other.objective / scale**2 == pytest.approx(one.objective, rel=1e-8)


def test_more_groups_than_the_first_working_set():
    problem = simple_problem(depth=9, gamma=0.001, n=20, d=6, noise=0.5)
    assert len(problem.groups) == 41
    assert rgs.solve_descent(problem).support == rgs.solve_conic(problem).support


def test_a_warm_start_saves_work_and_a_bad_one_does_no_harm():
    problem = simple_problem(depth=10)
    cold = rgs.solve_descent(problem, newton=False)
    assert rgs.solve_descent(problem, 1e-6, warm_start=cold, newton=False).n_iter < cold.n_iter / 10
    wild = rgs.solve_descent(problem, warm_start=np.full((7, 30), 1e200))
    assert wild.objective == pytest.approx(cold.objective, rel=1e-8)


def test_a_path_matches_separate_solves():
    base = simple_problem()
    mus, gammas, weights = [0.01, 0.1, 0.001], [0.0, 0.05], np.arange(1, 8)
    path = rgs.solve_path(base.grams, base.y, mus=mus, gammas=gammas, mu_weights=weights, radius=3)
    assert [(s.mu, s.gamma) for s in path] == [(mu, gamma) for mu in mus for gamma in gammas]
    for solution in path:
        exact = rgs.solve_conic(
            base.replace(mu=solution.mu * weights, gamma=solution.gamma, radius=3)
        )
        assert solution.objective == pytest.approx(exact.objective, rel=1e-8)


@pytest.mark.parametrize(
    "stopped_early",
    [
        lambda problem: rgs.solve_descent(problem, max_iter=2),
        lambda problem: rgs.solve_conic(problem, solver_options={"max_iter": 4}),
    ],
)
def test_a_missed_tolerance_is_reported_with_a_true_gap(stopped_early):
    problem = simple_problem(depth=12)
    with pytest.warns(rgs.ConvergenceWarning) as caught:
        solution = stopped_early(problem)
    assert not solution.converged
    assert f"{solution.gap:.2e}" in str(caught[0].message)
    assert solution.lower_bound <= rgs.solve_conic(problem).objective < solution.objective


def test_an_unreachable_tolerance_ends_early():
    problem = simple_problem("gaussian", depth=20, gamma=0)
    solution = unwarned(rgs.solve_descent, problem, 1e-300)
    assert solution.n_iter < 200
    assert solution.gap < 1e-8

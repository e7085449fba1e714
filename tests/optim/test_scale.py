"""What makes large problems affordable must not change their answers."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import criterion, sample, simple_problem, unwarned
from threadpoolctl import threadpool_info, threadpool_limits

import rgs_cvx as rgs
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim import grams, standard
from rgs_cvx.optim.bounds import screening
from rgs_cvx.optim.bounds.duality import Gradients, dual_norms
from rgs_cvx.optim.checker import matrices
from rgs_cvx.optim.conic import model, oracle
from rgs_cvx.optim.descent import solver
from rgs_cvx.optim.spectrum import decompose
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.space import anova, products


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(anova, "MAX_STORED_BYTES", 0)
    monkeypatch.setattr(grams, "FLOATS_WORTH_STORING", 0)
    monkeypatch.setattr(screening, "WORK_WORTH_AVOIDING", 0)
    monkeypatch.setattr(products, "FLOATS_PER_CHUNK", 900)
    monkeypatch.setattr(matrices, "FLOATS_PER_CHUNK", 900)


@pytest.mark.parametrize(
    "options", [{"max_order": 5}, {"groups": [(4,), (1, 3), (0, 2, 3, 4)], "jitter": 0.1}]
)
def test_matrices_built_on_request_equal_stored_ones(as_if_large, options):
    X, y = sample(n=40, d=5)
    lazy = rgs.anova_grams(X, **options)
    singles = rgs.anova_grams(X, max_order=1)
    stored = np.array([np.prod([singles[a,] for a in group], axis=0) for group in lazy])
    stored += options.get("jitter", 0) * np.eye(40)
    checked = rgs.Problem(lazy, y, 1.0).grams
    assert_allclose(checked.matrices, stored, atol=1e-15)
    assert_allclose(checked.quadratic_forms(y), stored @ y @ y, rtol=1e-10)
    some = np.arange(len(lazy))[::-2]
    assert_allclose(matrices.forms(checked, some, y), stored[some] @ y @ y, rtol=1e-10)
    assert (matrices.ceilings(checked)[0] >= np.linalg.norm(stored, axis=(1, 2))).all()
    assert_allclose(checked.traces, np.einsum("vii->v", stored))
    rows = np.arange(0, 40, 3)
    assert_allclose(checked.on_rows(rows).matrices, stored[:, rows][:, :, rows], atol=1e-15)
    with pytest.raises(ValueError, match="read-only"):
        lazy[1, 3][0, 0] = 1
    assert (9,) not in lazy


@pytest.mark.parametrize("kernel", ["matern", "gaussian", "linear"])
@pytest.mark.parametrize("gamma", [0.003, 0.03, 0.3])
def test_screening_never_clears_a_group_that_violates_its_condition(as_if_large, kernel, gamma):
    X, y = sample(n=40, d=6, noise=0.5)
    lazy = rgs.anova_grams(X, kernel)
    for depth in (3, 6, 9):
        form = StandardForm(rgs.Problem(lazy, y, rgs.mu_max(lazy, y) / 2**depth, gamma))
        doubtful, _ = screening.unproven_groups(form, form.y)
        assert not form.problem.grams.spectra
        stack = form.stack(np.arange(len(lazy)))
        norms = dual_norms(Gradients.of(stack, stack.coordinates(form.y)))
        assert set(np.flatnonzero(norms > 1)) <= set(doubtful) <= set(np.flatnonzero(norms > 0.7))


def test_a_screened_path_matches_the_full_oracle_and_decomposes_few_groups(as_if_large):
    X, y = sample(n=30, d=7, noise=0.1)
    base = rgs.Problem(rgs.anova_grams(X, max_order=3), y, 0.0)
    mus = rgs.mu_max(base.grams, y) / 2.0 ** np.arange(1, 6)
    path = rgs.solve_path(base.grams, y, mus, [0.01, 0.05])
    assert len(base.grams.spectra) < len(base.groups) / 2
    for solution in path[-2:]:
        problem = rgs.Problem(dict(base.grams), y, solution.mu, solution.gamma)
        exact = rgs.solve_conic(problem, working_set=False)
        assert solution.support == exact.support
        assert solution.lower_bound <= exact.objective * (1 + 1e-12)
        assert criterion(problem, solution.intercept, solution.theta) == pytest.approx(
            exact.objective, rel=1e-8
        )


def test_stopping_early_still_bounds_the_groups_never_looked_at(as_if_large):
    problem = simple_problem(depth=9, gamma=0.001, n=20, d=6, noise=0.5)
    full = rgs.solve_descent(problem)
    for max_iter in range(1, full.n_iter):
        with pytest.warns(rgs.ConvergenceWarning):
            early = rgs.solve_descent(problem, 1e-15, max_iter=max_iter)
        assert early.lower_bound <= full.objective * (1 + 1e-12)


@pytest.mark.parametrize("kernel", ["gaussian", "linear", "quadratic", "matern"])
def test_low_rank_spectra_match_the_full_decomposition(kernel):
    for K in rgs.anova_grams(sample(n=240, d=2)[0], kernel).values():
        values, vectors = decompose(K)
        rounding = 2 * len(K) * np.finfo(float).eps * values[0]
        assert_allclose(values, np.linalg.eigvalsh(K)[::-1][: len(values)], atol=rounding)
        assert np.linalg.norm(K - (vectors.T * values) @ vectors, 2) <= rounding
        assert_allclose(vectors @ vectors.T, np.eye(len(values)), atol=1e-13)


@pytest.mark.parametrize("radius", [None, 0.8])
def test_the_plain_algorithm_reaches_the_optimum(radius):
    problem = simple_problem("brownian", radius=radius)
    plain, exact = rgs.solve_descent(problem, plain=True), rgs.solve_conic(problem)
    assert plain.objective == pytest.approx(exact.objective, rel=1e-8)
    assert plain.support == exact.support


def test_slow_sweeps_go_on_where_the_interior_method_lacks_memory(monkeypatch):
    problem, asked = simple_problem(depth=8, radius=50.0), []
    exact = rgs.solve_conic(problem)

    def refuse(*job):
        asked.append(job)
        raise rgs.InputError("too large")

    monkeypatch.setattr(standard, "require_stored", refuse)
    solution = rgs.solve_descent(problem)
    assert asked and solution.objective == pytest.approx(exact.objective, rel=1e-8)


@pytest.mark.parametrize("kernel", ["matern", "gaussian"])
def test_newton_alone_certifies_a_deep_path(monkeypatch, kernel):
    monkeypatch.delattr(solver, "_safeguarded")
    X, y = sample(n=50, d=5, noise=0.2)
    kernels = rgs.anova_grams(X, kernel)
    mus = rgs.mu_max(kernels, y) / 2.0 ** np.arange(1, 17)
    path = rgs.solve_path(kernels, y, mus, [0, 0.01])
    exact = rgs.solve_conic(rgs.Problem(kernels, y, mus[-1], 0.01))
    assert path[-1].objective == pytest.approx(exact.objective, rel=1e-8)
    assert max(solution.n_iter for solution in path) < 30


def test_the_oracle_reuses_its_models_along_a_path(monkeypatch):
    built = []

    def counted(form, index, variables):
        built.append(len(index))
        return model.Model(form, index, variables)

    monkeypatch.setattr(oracle, "Model", counted)
    problem = simple_problem(d=5, n=25)
    arguments = problem.grams, problem.y, problem.mu[0] * np.geomspace(16, 0.1, 12), [0.01]
    exact = rgs.solve_path(*arguments, solver="conic")
    assert built[0] < 10
    assert len(built) <= 6
    for one, other in zip(exact, rgs.solve_path(*arguments), strict=True):
        assert one.support == other.support
        assert one.objective == pytest.approx(other.objective, rel=1e-8)


def test_thousands_of_groups_are_never_stored():
    X, y = sample(n=80, d=30)
    tracemalloc.start()
    model = rgs.RGSRegressor(max_order=3, mu=0.02, gamma=0.01, inputs=(0, 1)).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(model.groups_) == 4525
    assert model.gap_ <= 1e-8
    assert peak < 4525 * 80**2 * 8 / 4


def test_the_thread_limit_is_lifted_afterwards():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        before = counts()
        with threads_for(10):
            rgs.solve_descent(simple_problem())
            assert counts() == {1}
        assert counts() == before


@pytest.mark.parametrize("solve", [rgs.solve_descent, rgs.solve_conic])
@pytest.mark.parametrize("large", [False, True])
def test_an_answer_does_not_depend_on_what_was_solved_before(request, solve, large):
    if large:
        request.getfixturevalue("as_if_large")
    fresh, used = (simple_problem(depth=6, gamma=0.1, d=5) for _ in range(2))
    unwarned(rgs.solve_descent, used.replace(mu=used.mu / 1000, gamma=0), plain=True, max_iter=5)
    assert len(used.grams.spectra) == len(used.groups)
    one, other = solve(fresh), solve(used)
    assert (one.n_iter, one.gap) == (other.n_iter, other.gap)
    assert np.array_equal(one.theta, other.theta)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import criterion, random_problem, sample, simple_problem, unwarned

import rgs_cvx as rgs
from rgs_cvx.optim.bounds.screening import lower_bound
from rgs_cvx.optim.checker import floating
from rgs_cvx.optim.descent.sweeps import update_group
from rgs_cvx.optim.standard import StandardForm


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1), st.sampled_from([1e-9, 1e-3, 1, 1e6]))
def test_the_bound_holds_for_any_theta_and_any_dual_vector(seed, size):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    optimum = unwarned(rgs.solve_conic, problem)
    ceiling = optimum.objective * (1 + 1e-9) + 1e-15 * problem.y.var()
    theta = optimum.theta + size * problem.y.std() * rng.normal(size=optimum.theta.shape)
    certificate = rgs.certify(problem, optimum.intercept, theta)
    if optimum.converged:
        assert optimum.objective * (1 - 1e-7) - 1e-13 * problem.y.var() <= certificate.lower_bound
    assert certificate.lower_bound <= ceiling

    form = StandardForm(problem)
    u = (problem.y - optimum.fitted) / form.scale + size * rng.normal(size=problem.n)
    claim, witness = lower_bound(form, u)
    assert 0 <= claim * form.to_criterion <= ceiling
    assert 0 <= floating.lower_bound(problem, witness, 1e-11) <= ceiling


def test_the_objective_is_the_formula_and_the_gap_is_the_true_excess():
    problem = simple_problem(depth=10)
    optimum = rgs.solve_conic(problem)
    answer = (optimum.intercept + 0.001, 1.001 * optimum.theta)
    certificate = rgs.certify(problem, *answer)
    assert certificate.objective == pytest.approx(criterion(problem, *answer), rel=1e-11)
    assert certificate.gap == pytest.approx(1 - optimum.objective / certificate.objective, rel=1e-4)
    assert rgs.certify(problem, optimum.intercept, optimum.theta).gap <= 1e-8


def test_an_answer_outside_a_ball_gets_no_gap():
    problem = simple_problem(radius=1.0)
    free = rgs.solve_descent(problem.replace(radius=None))
    certificate = rgs.certify(problem, free.intercept, free.theta)
    assert not certificate.feasible
    assert certificate.gap == np.inf
    assert certificate.objective < certificate.lower_bound


def test_an_overflowing_answer_still_gets_a_bound():
    problem = simple_problem()
    certificate = rgs.certify(problem, 0.0, np.full((7, 30), 1e300))
    assert certificate.gap == np.inf
    assert certificate.lower_bound == pytest.approx(rgs.solve_conic(problem).objective)


@pytest.mark.parametrize("radius", [None, 0.5])
@pytest.mark.parametrize(("mu", "gamma"), [(0.002, 0.05), (0, 0.05), (0.002, 0)])
def test_a_block_update_is_the_optimum_of_its_group_alone(mu, gamma, radius):
    K = simple_problem("brownian", n=12).grams[0,]
    centring = np.eye(12) - 1 / 12  # so that the intercept plays no part
    problem = rgs.Problem({0: centring @ K @ centring}, sample(12)[1], mu, gamma, radius)
    form = StandardForm(problem)
    stack = form.stack(np.arange(1))
    g = update_group(stack, 0, stack.coordinates(form.y)[0], 0.0)[0]
    expected = unwarned(rgs.solve_conic, problem).fitted - form.mean
    assert_allclose(form.scale * stack.combine(g[None]), expected, atol=1e-5)

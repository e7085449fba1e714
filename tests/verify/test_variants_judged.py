"""The judge on the variants: true bounds, breaches, and the usual bugs."""

from fractions import Fraction
from functools import partial

import by_the_formula
import numpy as np
import pytest

import rgs_cvx as rgs
from rgs_cvx.optim.checker import exact, floating
from rgs_cvx.optim.interior.path import solve_interior
from rgs_cvx.optim.standard import StandardForm

CASES = {case.name: case for case in rgs.battery(suite="variants")}


@pytest.mark.parametrize("case", CASES.values(), ids=str)
def test_correct_solvers_pass_and_are_proven(case):
    problem, solution = case.problem, rgs.solve(case.problem)
    result = case.check_answer(solution.intercept, solution.theta, 1e-8)
    assert result.passed, str(result)
    assert not (result.report.missed or result.report.spurious or result.report.alarm)
    proof = rgs.prove(problem, solution.intercept, solution.theta)
    assert proof.feasible and proof.gap <= 1e-8
    assert solution.lower_bound <= proof.upper
    assert case.check(rgs.solve_conic, 1e-8).passed
    if "extreme_scale" not in case.features:
        assert case.check(by_the_formula.solve).passed


@pytest.mark.parametrize("name", [n for n in CASES if CASES[n].features & {"limits", "budget"}])
def test_each_constraint_binds_unless_its_name_says_otherwise(name):
    problem = CASES[name].problem
    none = np.full(len(problem.lower), np.inf)
    free = problem.replace(**({"lower": -none, "upper": none} if none.size else {"budget": None}))
    gain = 1 - rgs.solve(free).objective / rgs.solve(problem).objective
    assert abs(gain) < 1e-8 if "inactive" in name else gain > 1e-4


@pytest.mark.parametrize(
    ("bug", "name", "code"),
    [
        ("weights not normalised", "weights_with_gamma", "weights_mean"),
        ("weights left out of the empirical norm", "weights_with_gamma", None),
        ("a limit ignored", "lower_limits", None),
        ("Huber's factor of two", "huber_with_gamma", "half_loss"),
        ("the quantile's sides swapped", "quantile", "quantile_swapped"),
    ],
)
def test_a_planted_bug_is_caught(bug, name, code):
    result = CASES[name].check(partial(by_the_formula.solve, bug=bug))
    assert result.status == "failed" and result.report is not None
    assert code is None or code in result.report.diagnoses


def test_the_suite_is_only_run_on_request():
    variants = {"loss", "sample_weight", "ridge", "limits", "constant", "budget", "caps"}
    assert not any(case.features & variants for case in rgs.battery())
    assert [name for name in CASES if not CASES[name].features & variants] == ["symmetric"]
    report = rgs.check_solver(rgs.solve, suite="variants", unsupported=variants - {"caps"})
    assert [result.name for result in report.results if result.passed] == ["cap", "symmetric"]
    with pytest.raises(rgs.InputError, match="Unknown suite"):
        rgs.battery(suite="all")


@pytest.mark.parametrize(
    ("name", "removed", "broken"),
    [
        ("monotone", {"lower": np.full(4, -np.inf)}, "limit"),
        ("budget", {"budget": None}, "budget"),
        ("cap", {"caps": None}, "cap of (0,)"),
    ],
)
def test_a_breach_is_reported_and_gives_no_gap(name, removed, broken):
    problem = CASES[name].problem
    free, optimum = rgs.solve(problem.replace(**removed)), rgs.solve(problem)
    certificate, proof = (
        judge(problem, free.intercept, free.theta) for judge in (rgs.certify, rgs.prove)
    )
    for judged in (certificate, proof):
        assert (judged.feasible, judged.gap) == (False, np.inf)
        assert judged.breach == pytest.approx(certificate.breach) and judged.breach > 0.01
    assert certificate.objective < certificate.lower_bound <= optimum.objective
    assert proof.lower <= optimum.objective * (1 + 1e-12) and optimum.lower_bound <= proof.upper
    report = CASES[name].check_answer(free.intercept, free.theta).report
    assert report.status == "failed" and f"breaks          {broken}" in str(report)
    assert any(code.endswith("_ignored") for code in report.diagnoses)


def test_a_breach_passes_only_within_the_tolerance():
    case = CASES["lower_limits"]
    problem, slack = case.problem, 1e-5 * case.problem.y.std()
    near = rgs.solve(problem.replace(lower=problem.lower - slack))
    failed, passed = (case.check_answer(near.intercept, near.theta, tol) for tol in (1e-6, 1e-4))
    assert (failed.status, passed.status) == ("failed", "passed")
    assert max(failed.report.breaches.values()) == pytest.approx(1e-5, rel=1e-3)


def test_a_proof_brackets_an_optimum_that_no_double_attains():
    """With 3 f0 = 1 as the only freedom, the optimum is the mean of (y - 1/3)^2."""
    y, constant = [0, 1, 3], [1, 1, 1, 3]
    problem = rgs.Problem({0: np.zeros((4, 4))}, y, 1, lower=[1], upper=[1], constant=constant)
    optimum = sum((value - Fraction(1, 3)) ** 2 for value in y) / 3
    proof = rgs.prove(problem, 1 / 3 + 1e-9, np.zeros((1, 4)))  # it gains by its breach
    assert proof.lower <= optimum <= proof.upper
    assert proof.feasible and proof.gap < 1e-8


@pytest.mark.parametrize(
    "name",
    [
        "everything_huber",
        "everything_quantile",
        "cap_budget_gamma",
        "weights_as_counts",
        "logistic_shares",
        "poisson_limits_budget",
    ],
)
def test_no_witness_gives_a_bound_above_the_optimum(name):
    problem, rng = CASES[name].problem, np.random.default_rng(0)
    optimum = by_the_formula.criterion(problem, *by_the_formula.solve(problem))
    best = solve_interior(StandardForm(problem), 1e-9).witness
    assert floating.lower_bound(problem, best, 1e-11) == pytest.approx(optimum, rel=1e-7)
    for size in np.tile([1e-6, 1e-3, 0.1, 10], 5):

        def moved(value, size=size):
            noise = rng.normal(size=np.shape(value)) * np.abs(value).max(initial=0)
            return value + size * noise * (rng.random() < 0.5)

        caps = {v: moved(a) for v, a in best.caps.items()}
        other = best._replace(
            u=moved(best.u), splits=moved(best.splits), price=moved(best.price), caps=caps
        )
        assert 0 <= floating.lower_bound(problem, other, 1e-11) <= optimum * (1 + 1e-8)
        assert 0 <= exact.lower_bound(problem, other) <= optimum * (1 + 1e-8)

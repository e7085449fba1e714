"""A bug in a part that both solvers share never ends in a pass, or in a small gap."""

import by_the_formula
import numpy as np
import pytest
from problems import criterion, simple_problem, unwarned

import rgs_cvx as rgs
from rgs_cvx.optim import grams, point, rounds
from rgs_cvx.optim.bounds import duality, screening
from rgs_cvx.optim.descent import solver
from rgs_cvx.optim.features import Features
from rgs_cvx.optim.interior import path
from rgs_cvx.optim.spectrum import Spectrum
from rgs_cvx.optim.stack import GroupStack
from rgs_cvx.optim.standard import StandardForm


def spoil(owner, name, change):
    """Pass what a function returns through ``change``."""

    def plant(monkeypatch):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, **named: change(real(*given, **named)))

    return plant


def rescaled(name, factor):
    def plant(monkeypatch):
        real = StandardForm.__init__

        def wrong(form, problem):
            real(form, problem)
            setattr(form, name, factor * getattr(form, name))

        monkeypatch.setattr(StandardForm, "__init__", wrong)

    return plant


def blind_screening(monkeypatch):
    real = screening.unproven_groups

    def without_the_first(*arguments, **named):
        doubtful, splits = real(*arguments, **named)
        return doubtful[doubtful > 0], splits

    for module in (screening, solver, point):
        monkeypatch.setattr(module, "unproven_groups", without_the_first)
    monkeypatch.setattr(solver, "SMALL_STRIDE", 3)
    monkeypatch.setattr(path, "STRIDE", 3)
    monkeypatch.setattr(rounds.Rounds, "_grown", lambda self, form, index: np.sort(index))


def lenient_conditions(monkeypatch):
    spoil(duality, "best_splits", lambda found: (found[0] / 3, found[1]))(monkeypatch)


FAULTS = {
    "eigenvalues dropped": spoil(grams, "decompose", lambda s: s.above(1e-2 * s.largest)),
    "eigenvalues too large": spoil(grams, "decompose", lambda s: s._replace(values=1.2 * s.values)),
    "eigenvectors out of step": spoil(
        grams, "decompose", lambda s: Spectrum(s.values, np.roll(s.vectors, 1, axis=0))
    ),
    "mu too strong": rescaled("p", 1.5),
    "mu too weak": rescaled("p", 0.5),
    "gamma too strong": rescaled("q", 3),
    "y stretched": rescaled("y", 1.05),
    "theta in other units": spoil(StandardForm, "to_theta", lambda theta: 1.05 * theta),
    "a group screened out": blind_screening,
    "quadratic forms too small": spoil(grams.Grams, "quadratic_forms", lambda forms: forms / 1e7),
    "penalty not counted": spoil(GroupStack, "penalty", lambda penalty: 0.0),
    "own gap always closed": spoil(StandardForm, "relative_gap", lambda gap: 0.0),
    "conditions too lenient": lenient_conditions,
}


# Newton's method needs a problem without balls. It recovers from two faults, and the interior-point
# method from the last.
@pytest.mark.parametrize(
    ("fault", "radius"),
    [(fault, {(1,): 1.0}) for fault in list(FAULTS)[:-1]]
    + [(fault, None) for fault in [*list(FAULTS)[:-3], "conditions too lenient"]],
    ids=str,
)
def test_a_shared_fault_is_exposed(monkeypatch, fault, radius):
    problem, excesses = simple_problem(depth=9, gamma=0.003, radius=radius, n=20, d=4), []
    optimum = criterion(problem, *rgs.reference.conic(*plain(problem)))
    FAULTS[fault](monkeypatch)
    for solve in (rgs.solve_descent, rgs.solve_conic):
        solution = unwarned(solve, problem)
        answer = solution.intercept, solution.theta
        value = criterion(problem, *answer)
        excess = 1 - optimum / value
        excesses.append(excess)
        assert solution.objective == pytest.approx(value, rel=1e-10)
        report = unwarned(rgs.check_answer, problem, *answer)
        for judged in (solution, report, rgs.certify(problem, *answer)):
            assert judged.lower_bound <= optimum * (1 + 1e-9)
            assert judged.gap >= excess - 1e-9
        assert rgs.prove(problem, *answer).lower <= optimum * (1 + 1e-9)
        assert report.status != ("passed" if excess > 1e-6 else "failed")
    assert max(excesses) > 1e-5, "the fault must do harm, or this test shows nothing"


def plain(problem):
    return list(problem.grams.values()), problem.y, problem.mu, problem.gamma, problem.radius


def test_the_battery_fails_with_a_shared_fault(monkeypatch):
    planted = next(case for case in rgs.battery() if case.name == "planted_small_residual")
    FAULTS["eigenvalues dropped"](monkeypatch)
    problem = planted.problem.replace(grams=dict(planted.problem.grams))
    case = rgs.Case("fresh", problem, planted.optimum)
    assert case.check(lambda p: unwarned(rgs.solve_descent, p)).status == "failed"


VARIANT_FAULTS = {
    "weights too strong": rescaled("weights", 1.3),
    "empirical weights too strong": rescaled("shares", 2),
    "ridge too weak": rescaled("ridge", 0.1),
    "budget too small": rescaled("budget", 0.2),
    "features too short": spoil(Features, "turned", lambda f: Features(*(a[8:] for a in f))),
}


@pytest.mark.parametrize("fault", VARIANT_FAULTS)
def test_a_shared_fault_is_exposed_on_a_variant(monkeypatch, fault):
    problem = next(c for c in rgs.battery(suite="variants") if c.name == "everything_huber").problem
    problem = problem.replace(radius=None, ridge=0.02, budget=0.5)
    optimum = by_the_formula.criterion(problem, *by_the_formula.solve(problem))
    VARIANT_FAULTS[fault](monkeypatch)
    for solve in (rgs.solve, rgs.solve_conic):
        solution = unwarned(solve, problem)
        answer = solution.intercept, solution.theta
        excess = 1 - optimum / by_the_formula.criterion(problem, *answer)
        assert excess > 1e-6, "the fault must do harm, or this test shows nothing"
        for judged in (solution, rgs.certify(problem, *answer)):
            assert judged.lower_bound <= optimum * (1 + 1e-8)
            assert judged.gap >= excess - 1e-8

"""Solving a constrained problem, and judging the answer by its own duality gap."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.display import ROUNDING_LEVEL
from rgs_cvx._util.errors import InfeasibleError, InputError, SolverError
from rgs_cvx.constraints.problem import FEASIBILITY, ConstrainedProblem
from rgs_cvx.constraints.program import NEGLIGIBLE_GROUP, ConstrainedProgram, Extension
from rgs_cvx.optim.bounds.duality import dual_norms_at
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.oracle import Oracle
from rgs_cvx.optim.solution import make_solution
from rgs_cvx.optim.standard import StandardForm

# In sd(y). A rough answer only guides the search, whose default tolerance is 50 times larger.
ROUGH_FEASIBILITY = 1e-5
# A bound above the objective by more than this share is not explained by rounding.
CROSSING_ALLOWANCE = 1e-8


@dataclass(frozen=True)
class ConstrainedSolution:
    """An answer in standard units. ``gap`` is None under a user's loss or constraints."""

    intercept: float
    theta: Array  # (groups, sites)
    hilbert_norms: Array
    objective: float
    gap: float | None
    infeasibility: float
    slacks: Array
    dual_norms: Array
    status: str | None
    rank_limited: tuple[GroupKey, ...] = ()


def solve_in_balls(form: StandardForm, tol: float, backend: Backend) -> ConstrainedSolution:
    """The oracle's answer, for a problem whose only constraints are balls."""
    solution = make_solution(form, Oracle(backend).solve(form, tol), tol)
    residual = (form.problem.y - solution.fitted) / form.scale
    return ConstrainedSolution(
        intercept=(solution.intercept - form.mean) / form.scale,
        theta=solution.theta / form.scale,
        hilbert_norms=solution.hilbert_norms / form.scale,
        objective=solution.objective / form.to_criterion,
        gap=solution.gap,
        infeasibility=0.0,
        slacks=np.empty(0),
        dual_norms=dual_norms_at(form.stack(np.arange(len(form.p))), residual),
        status=None,
        rank_limited=solution.rank_limited,
    )


def solve_program(
    problem: ConstrainedProblem, tol: float, backend: Backend, extension: Extension | None = None
) -> ConstrainedSolution:
    """Try the solver's settings in turn until an answer is feasible and within ``tol``.

    An infinite ``tol`` asks for a quick, rough answer.
    """
    answers: list[ConstrainedSolution] = []
    failure = SolverError(f"{backend.name} returned no iterate.")
    bound, unit = 0.0, 1.0 if extension is None else extension.size
    rough = [backend.rough] if tol == np.inf else []
    for settings in [*rough, *backend.attempts]:
        try:
            answer, attempt_bound = _attempt(problem, backend, settings, unit, extension)
        except SolverError as error:
            failure = error
            continue
        answers.append(answer)
        bound = max(bound, attempt_bound)
        if extension is None:
            answers = [_judged(problem, answer, bound) for answer in answers]
        best = min(answers, key=_shortcoming)
        if (
            best.infeasibility <= (ROUGH_FEASIBILITY if rough else FEASIBILITY)
            and _inaccuracy(best) <= tol
        ):
            break
        if extension is None:
            # The floor keeps a near-exact fit from blowing up the scaled objective.
            unit = max(2 * best.objective / problem.form.n, 1e-8)
    if not answers:
        raise failure
    return best


def _inaccuracy(answer: ConstrainedSolution) -> float:
    return float(answer.status != cp.OPTIMAL) if answer.gap is None else answer.gap


def _shortcoming(answer: ConstrainedSolution) -> tuple[float, float]:
    return max(answer.infeasibility, FEASIBILITY), _inaccuracy(answer)


def _judged(
    problem: ConstrainedProblem, answer: ConstrainedSolution, bound: float
) -> ConstrainedSolution:
    form = problem.form
    if bound - answer.objective > CROSSING_ALLOWANCE * max(answer.objective, form.floor):
        bound = 0.0  # the answer contradicts it, and only C >= 0 still holds
    return replace(answer, gap=max(form.relative_gap(answer.objective, bound), ROUNDING_LEVEL))


def _attempt(
    problem: ConstrainedProblem,
    backend: Backend,
    settings: dict[str, Any],
    unit: float,
    extension: Extension | None,
) -> tuple[ConstrainedSolution, float]:
    """One answer with exact zeros, and a lower bound for the problem without ``extension``."""
    program = ConstrainedProgram(problem, extension)
    status, value = _run(program, backend, settings, unit, extension)
    bound, dual_norms = problem.lower_bound(program.multipliers(unit))
    b, zero, intercept = program.coordinates(), program.zero_groups(), program.intercept.value
    kept = [v for v in b if v not in zero]
    if max(zero.values(), default=0.0) > NEGLIGIBLE_GROUP:
        reduced = ConstrainedProgram(problem.restricted_to(kept), extension)
        try:
            reduced_status, reduced_value = _run(reduced, backend, settings, unit, extension)
        except (InfeasibleError, SolverError):
            reduced_value = np.inf
        # Equal up to the error of two solves; the floor covers an optimum of 0.
        if reduced_value <= value + 1e-7 * max(abs(value), 1e-6):
            b, intercept = reduced.coordinates(), reduced.intercept.value
            program, status = reduced, reduced_status
            bound = max(bound, problem.lower_bound(reduced.multipliers(unit))[0])
        else:  # they were small, not zero
            kept = [v for v in b if zero.get(v, np.inf) > NEGLIGIBLE_GROUP]
            if extension is not None:  # puts the user's expressions back at this answer
                status, _ = _run(program, backend, settings, unit, extension)

    theta = np.zeros((len(problem.form.p), problem.form.n + len(problem.limits)))
    for v in kept:
        theta[v] = problem.features[v].to_theta @ b[v]
    # Judge the very theta that is returned.
    b = {v: theta[v] @ problem.features[v].at_sites for v in kept}
    intercept = float(intercept)
    objective = problem.objective(intercept, b)
    infeasibility = problem.infeasibility(intercept, b)
    if program.loss is not None:
        objective = float(program.loss.value) + problem.penalty(b)
    if extension is not None:
        infeasibility = max(infeasibility, extension.infeasibility())
    answer = ConstrainedSolution(
        intercept=intercept,
        theta=theta,
        hilbert_norms=np.array([np.linalg.norm(b.get(v, 0.0)) for v in range(len(theta))]),
        objective=objective,
        gap=None,
        infeasibility=infeasibility,
        slacks=-problem.excesses(intercept, b),
        dual_norms=dual_norms,
        status=status,
    )
    return answer, bound


def _run(
    program: ConstrainedProgram,
    backend: Backend,
    settings: dict[str, Any],
    unit: float,
    extension: Extension | None,
) -> tuple[str, float]:
    posed = cp.Problem(cp.Minimize(program.objective / unit), program.constraints)
    # With no gap of our own, the status is all there is, so it must be one a solver can earn.
    status = backend.run(posed, settings, judged=extension is None)
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError("The constraints are infeasible.")
    if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE) and extension is not None:
        raise InputError("The loss is unbounded below. Give a loss that has a minimum.")
    if status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(posed.value):
        raise SolverError(f"{backend.name} returned no iterate (status: {status}).")
    return status, float(posed.value)

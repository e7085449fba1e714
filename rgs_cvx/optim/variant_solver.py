"""Solving a variant, and judging the answer by a gap computed for that variant."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from rgs_cvx.checks import Array
from rgs_cvx.errors import InfeasibleError, InputError, SolverError
from rgs_cvx.optim.backend import Backend
from rgs_cvx.optim.solution import reconciled
from rgs_cvx.optim.variant import FEASIBILITY, Variant
from rgs_cvx.optim.variant_program import NEGLIGIBLE_GROUP, Extension, VariantProgram

ROUGH_FEASIBILITY = 1e-5


@dataclass(frozen=True)
class VariantSolution:
    """An answer in standard units. ``gap`` is None under a user's loss or constraints."""

    intercept: float
    theta: Array  # (groups, sites)
    hilbert_norms: Array
    objective: float
    gap: float | None
    infeasibility: float
    slacks: Array
    dual_norms: Array
    status: str


def solve_variant(
    variant: Variant, tol: float, backend: Backend, extension: Extension | None = None
) -> VariantSolution:
    """Try the solver's settings in turn until an answer is feasible and within ``tol``.

    An infinite ``tol`` asks for a quick, rough answer.
    """
    answers: list[VariantSolution] = []
    failure = SolverError(f"{backend.name} returned no iterate.")
    bound, unit = 0.0, 1.0 if extension is None else extension.size
    rough = [backend.rough] if tol == np.inf else []
    for settings in [*rough, *backend.attempts]:
        try:
            answer, attempt_bound = _attempt(variant, backend, settings, unit, extension)
        except SolverError as error:
            failure = error
            continue
        answers.append(answer)
        bound = max(bound, attempt_bound)
        if extension is None:
            answers = [_judged(variant, answer, bound) for answer in answers]
        best = min(answers, key=_shortcoming)
        if (
            best.infeasibility <= (ROUGH_FEASIBILITY if rough else FEASIBILITY)
            and _inaccuracy(best) <= tol
        ):
            break
        if extension is None:
            unit = max(2 * best.objective / variant.form.n, 1e-8)
    if not answers:
        raise failure
    return best


def _inaccuracy(answer: VariantSolution) -> float:
    return float(answer.status != cp.OPTIMAL) if answer.gap is None else answer.gap


def _shortcoming(answer: VariantSolution) -> tuple[float, float]:
    return max(answer.infeasibility, FEASIBILITY), _inaccuracy(answer)


def _judged(variant: Variant, answer: VariantSolution, bound: float) -> VariantSolution:
    form = variant.form
    bound = reconciled(bound, answer.objective, form.floor)
    return replace(answer, gap=form.relative_gap(answer.objective, bound))


def _attempt(
    variant: Variant,
    backend: Backend,
    settings: dict[str, Any],
    unit: float,
    extension: Extension | None,
) -> tuple[VariantSolution, float]:
    """One answer with exact zeros, and a lower bound for the variant without ``extension``."""
    program = VariantProgram(variant, extension)
    status, value = _run(program, backend, settings, unit, extension)
    bound, dual_norms = variant.lower_bound(program.multipliers(unit))
    b, zero, intercept = program.coordinates(), program.zero_groups(), program.intercept.value
    kept = [v for v in b if v not in zero]
    if max(zero.values(), default=0.0) > NEGLIGIBLE_GROUP:
        reduced = VariantProgram(variant.restricted_to(kept), extension)
        try:
            reduced_status, reduced_value = _run(reduced, backend, settings, unit, extension)
        except (InfeasibleError, SolverError):
            reduced_value = np.inf
        if reduced_value <= value + 1e-7 * max(abs(value), 1e-6):
            b, intercept = reduced.coordinates(), reduced.intercept.value
            program, status = reduced, reduced_status
            bound = max(bound, variant.lower_bound(reduced.multipliers(unit))[0])
        else:  # they were small, not zero
            kept = [v for v in b if zero.get(v, np.inf) > NEGLIGIBLE_GROUP]
            if extension is not None:  # puts the user's expressions back at this answer
                status, _ = _run(program, backend, settings, unit, extension)

    theta = np.zeros((len(variant.form.p), variant.form.n + len(variant.limits)))
    for v in kept:
        theta[v] = variant.features[v].to_theta @ b[v]
    # Judge the very theta that is returned.
    b = {v: theta[v] @ variant.features[v].at_sites for v in kept}
    intercept = float(intercept)
    objective = variant.objective(intercept, b)
    infeasibility = variant.infeasibility(intercept, b)
    if program.loss is not None:
        objective = float(program.loss.value) + variant.penalty(b)
    if extension is not None:
        infeasibility = max(infeasibility, extension.infeasibility())
    answer = VariantSolution(
        intercept=intercept,
        theta=theta,
        hilbert_norms=np.array([np.linalg.norm(b.get(v, 0.0)) for v in range(len(theta))]),
        objective=objective,
        gap=None,
        infeasibility=infeasibility,
        slacks=-variant.excesses(intercept, b),
        dual_norms=dual_norms,
        status=status,
    )
    return answer, bound


def _run(
    program: VariantProgram,
    backend: Backend,
    settings: dict[str, Any],
    unit: float,
    extension: Extension | None,
) -> tuple[str, float]:
    problem = cp.Problem(cp.Minimize(program.objective / unit), program.constraints)
    # With no gap of our own, the status is all there is, so it must be one a solver can earn.
    status = backend.run(problem, settings, judged=extension is None)
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError("The constraints are infeasible.")
    if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE) and extension is not None:
        raise InputError("The loss is unbounded below. Give a loss that has a minimum.")
    if status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(problem.value):
        raise SolverError(f"{backend.name} returned no iterate (status: {status}).")
    return status, float(problem.value)

"""Solving a constrained problem, and judging the answer by its own duality gap."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx._util.display import ROUNDING_LEVEL
from rgs_cvx._util.errors import InfeasibleError, SolverError
from rgs_cvx._util.memory import FLOATS_PER_CONSTRAINED_ENTRY, require_floats
from rgs_cvx.constraints.interior.path import applies_to, solve_interior
from rgs_cvx.constraints.problem import FEASIBILITY, ConstrainedProblem, Iterate
from rgs_cvx.constraints.program import NEGLIGIBLE_GROUP, ConstrainedProgram, Extension
from rgs_cvx.optim.bounds.duality import dual_norms_at
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.oracle import Oracle
from rgs_cvx.optim.descent.solver import MAX_ITER, descend
from rgs_cvx.optim.solution import make_solution
from rgs_cvx.optim.standard import StandardForm

# What the interior-point method is asked for: as a share of the tolerance, and for a rough answer.
ACCURACY_SHARE, ROUGH_ACCURACY = 1e-2, 1e-5
# Beyond this many entries a conic solve takes minutes, and is tried only to prove a conflict.
MAX_FALLBACK_ENTRIES = 400_000
# In sd(y). A rough answer only guides the search, whose default tolerance is 50 times larger.
ROUGH_FEASIBILITY = 1e-5
# A bound above the objective by more than this share is not explained by rounding.
CROSSING_ALLOWANCE = 1e-8

Run = Callable[[ConstrainedProblem], Iterate]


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
    has_exact_zeros: bool = True

    def is_within(self, tol: float) -> bool:
        return self.has_exact_zeros and self.gap is not None and _is_accurate(self, tol)


def solve_in_balls(form: StandardForm, tol: float, backend: Backend | None) -> ConstrainedSolution:
    """The answer of the oracle, or else of descent, if the only constraints are balls."""
    found = Oracle(backend).solve(form, tol) if backend else descend(form, None, tol, MAX_ITER)
    solution = make_solution(form, found, tol)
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
    problem: ConstrainedProblem,
    tol: float,
    backend: Backend | None,
    extension: Extension | None = None,
    *,
    is_rough: bool,
) -> ConstrainedSolution:
    """Try solvers and settings in turn until an answer is feasible and within ``tol``.

    A rough answer aims at ``tol``, but need only be nearly feasible. Without a ``backend``, the
    interior-point method comes first, and then Clarabel.
    """
    answers: list[ConstrainedSolution] = []
    failure, bound = SolverError("No solver returned an iterate."), 0.0
    for run in _runs(problem, tol, backend, extension, answers):
        try:
            answer, attempt_bound = _attempt(problem, run, extension, is_rough=is_rough)
        except SolverError as error:
            failure = error
            continue
        answers.append(answer)
        bound = max(bound, attempt_bound)
        if extension is None:
            answers[:] = [_judged(problem, answer, bound) for answer in answers]
        best = min(answers, key=_shortcoming)
        if _is_near(best) if is_rough else _is_accurate(best, tol):
            break
    if not answers:
        raise failure
    return best


def _runs(
    problem: ConstrainedProblem,
    tol: float,
    backend: Backend | None,
    extension: Extension | None,
    answers: list[ConstrainedSolution],
) -> Iterator[Run]:
    """The ways to solve it, each chosen in the light of the ``answers`` so far."""
    entries = sum(features.at_sites.size for features in problem.features.values())
    if backend is None and extension is None and applies_to(problem):
        yield partial(solve_interior, accuracy=min(ACCURACY_SHARE * tol, ROUGH_ACCURACY))
        if (
            entries > MAX_FALLBACK_ENTRIES
            and answers
            and (_is_near(answers[0]) or problem.admits_a_constant())
        ):
            return
    job = f"A conic model of {len(problem.features)} groups on {len(problem.targets)} points"
    require_floats(FLOATS_PER_CONSTRAINED_ENTRY * entries, job)
    conic = backend or Backend()

    def run(posed: ConstrainedProblem, settings: dict[str, Any], unit: float) -> Iterate:
        return ConstrainedProgram(posed, extension).solve(conic, settings, unit)

    for settings in [*[conic.rough] * (tol == np.inf), *conic.attempts]:
        unit = 1.0 if extension is None else extension.size
        if extension is None and (near := [a for a in answers if _is_near(a)]):
            # The floor keeps a near-exact fit from blowing up the scaled objective.
            unit = max(2 * min(near, key=_shortcoming).objective / problem.form.n, 1e-8)
        yield partial(run, settings=settings, unit=unit)


def _is_near(answer: ConstrainedSolution) -> bool:
    return answer.infeasibility <= ROUGH_FEASIBILITY


def _is_accurate(answer: ConstrainedSolution, tol: float) -> bool:
    return answer.infeasibility <= FEASIBILITY and _inaccuracy(answer) <= tol


def _inaccuracy(answer: ConstrainedSolution) -> float:
    return float(answer.status != "optimal") if answer.gap is None else answer.gap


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
    problem: ConstrainedProblem, run: Run, extension: Extension | None, *, is_rough: bool
) -> tuple[ConstrainedSolution, float]:
    """One answer with exact zeros, and a lower bound for the problem without ``extension``."""
    found = run(problem)
    bound, dual_norms = problem.lower_bound(found.multipliers)
    b = {v: b_v for v, b_v in found.b.items() if found.zero.get(v, np.inf) > NEGLIGIBLE_GROUP}
    has_exact_zeros = sum(found.zero.values()) <= NEGLIGIBLE_GROUP
    if not is_rough and not has_exact_zeros:
        try:
            reduced = run(problem.restricted_to([v for v in b if v not in found.zero]))
        except (InfeasibleError, SolverError):
            reduced = found._replace(value=np.inf)
        # Equal up to the error of two solves; the floor covers an optimum of 0. Otherwise the
        # groups were small, and not zero.
        is_equal = reduced.value <= found.value + 1e-7 * max(abs(found.value), 1e-6)
        if is_equal and problem.infeasibility(reduced.intercept, reduced.b) <= FEASIBILITY:
            found, b = reduced, reduced.b
            bound = max(bound, problem.lower_bound(reduced.multipliers)[0])
        elif extension is not None:  # puts the user's expressions back at this answer
            found = run(problem)

    theta = np.zeros((len(problem.form.p), len(problem.targets)))
    for v, b_v in b.items():
        theta[v] = problem.features[v].theta(b_v)
    # Judge the very theta that is returned.
    b = {v: theta[v] @ problem.features[v].at_sites for v in b}
    objective = problem.objective(found.intercept, b)
    infeasibility = problem.infeasibility(found.intercept, b)
    if extension is not None:
        infeasibility = max(infeasibility, extension.infeasibility())
        if extension.loss is not None:
            objective = float(extension.loss.value) + problem.penalty(b)
    answer = ConstrainedSolution(
        intercept=found.intercept,
        theta=theta,
        hilbert_norms=np.array([np.linalg.norm(b.get(v, 0.0)) for v in range(len(theta))]),
        objective=objective,
        gap=None,
        infeasibility=infeasibility,
        slacks=-problem.excesses(found.intercept, b),
        dual_norms=dual_norms,
        status=found.status,
        has_exact_zeros=has_exact_zeros or not is_rough,
    )
    return answer, bound

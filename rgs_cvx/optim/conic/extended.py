"""The CVXPY model with a user's own loss or constraints, for which the checker has no bound."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.errors import InfeasibleError, InputError, SolverError
from rgs_cvx.optim.checker.claims import FEASIBILITY
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.model import Model
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.standard import StandardForm

# In sd(y). Smaller groups are taken to be zero if the optimum is as low without them.
SUSPECT_GROUP = 1e-5
# Two solves of one problem agree to this share.
SOLVER_ERROR = 1e-7
RESCALE = "Write your terms in units that keep their numbers near 1."
Values = list[tuple[Any, Any]]  # CVXPY variables, each with its value


class Extension(Protocol):
    """A user's own loss and constraints."""

    size: float  # of the loss, relative to least squares

    def tied(self, form: StandardForm, model: Model) -> tuple[Any, list[cp.Constraint]]: ...

    def infeasibility(self) -> float: ...

    def values(self, unit: float) -> tuple[Values, Values]: ...


class Extended(NamedTuple):
    """An answer in the user's units. ``sizes`` are those of the groups in the model, in sd(y).

    Objectives that differ by less than ``error`` count as equal.
    """

    answer: tuple[float, Array]
    objective: float
    error: float
    status: str
    infeasibility: float
    dual: Array
    hilbert_norms: Array
    sizes: Array
    variables: Values  # the user's own
    multipliers: Values  # of the user's constraints

    def is_beaten_by(self, other: Extended) -> bool:
        is_lower = other.objective < self.objective - max(self.error, other.error)
        return is_lower and other.infeasibility <= FEASIBILITY


def solve_extended(framed: Sequence[tuple[Problem, Extension]], backend: Backend) -> Extended:
    """The best answer from some scalings of one problem.

    For each, the backend's settings are tried in turn, until an answer is feasible, is called
    optimal, and is beaten by no other. The others include the best fit without penalised groups.
    """
    found, rivals, failures = list[Extended](), list[Extended](), list[Exception]()

    def shortcoming(answer: Extended) -> tuple[float, bool, bool]:
        is_beaten = any(map(answer.is_beaten_by, found + rivals))
        return max(answer.infeasibility, FEASIBILITY), is_beaten, answer.status != cp.OPTIMAL

    for problem, extension in framed:
        form = StandardForm(problem)
        with suppress(InfeasibleError, InputError, SolverError):
            flat = _solved(form, np.empty(0, np.intp), backend, {}, extension)
            rivals.append(flat._replace(status=cp.OPTIMAL_INACCURATE))
        for settings in backend.unjudged_attempts:
            try:
                found.append(_with_exact_zeros(form, backend, settings, extension))
            except (InfeasibleError, InputError, SolverError) as error:
                failures.append(error)
                if not isinstance(error, SolverError):
                    break
            if found and shortcoming(found[-1]) == (FEASIBILITY, False, False):
                break
    if not found:
        is_feasible = any(rival.infeasibility <= FEASIBILITY for rival in rivals)
        if is_feasible and isinstance(failures[0], InfeasibleError):
            raise SolverError(f"{backend.name} calls the terms infeasible, wrongly. {RESCALE}")
        raise failures[0]
    best = min(found + rivals, key=shortcoming)
    for variable, value in best.variables + best.multipliers:
        variable.save_value(value)
    return best


def _with_exact_zeros(
    form: StandardForm, backend: Backend, settings: dict[str, Any], extension: Extension
) -> Extended:
    every = np.flatnonzero(form.penalised & (form.traces > 0))
    whole = _solved(form, every, backend, settings, extension)
    if (whole.sizes > SUSPECT_GROUP).all():
        return whole
    with suppress(InfeasibleError, SolverError):
        fewer = _solved(form, every[whole.sizes > SUSPECT_GROUP], backend, settings, extension)
        if fewer.objective <= whole.objective + whole.error and fewer.infeasibility <= FEASIBILITY:
            # Without the groups at zero, the multipliers of limits on them would be arbitrary.
            return fewer._replace(dual=whole.dual, multipliers=whole.multipliers)
    return whole


def _solved(
    form: StandardForm,
    index: Indices,
    backend: Backend,
    settings: dict[str, Any],
    extension: Extension,
) -> Extended:
    model = Model(form, index)
    loss, own = extension.tied(form, model)
    criterion = (model.loss if loss is None else loss) + model.penalty
    program = cp.Problem(cp.Minimize(criterion / extension.size), [*model.constraints, *own])
    # With no gap of our own, the status is all there is, so it must be one a solver can earn.
    status = backend.run(program, {"ignore_dpp": True, **settings}, judged=False)
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError("The constraints are infeasible.")
    if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        raise InputError("The loss is unbounded below. Give a loss that has a minimum.")
    if status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(criterion.value):
        raise SolverError(f"{backend.name} returned no iterate (status: {status}). {RESCALE}")
    point, norms = model.point(form, extension.size, 0).inside(), np.zeros(len(form.p))
    norms[index] = [np.linalg.norm(b) for b in point.b.values()]
    objective, unit = criterion.value.item() * form.to_criterion, extension.size * form.to_criterion
    return Extended(
        point.answer(),
        objective,
        SOLVER_ERROR * max(abs(objective), 1e-6 * unit),
        status,
        max(point.breach, extension.infeasibility()),
        point.u * form.to_dual,
        norms * form.scale,
        np.array([np.abs(f.at_sites.value / form.sizes).max() for f in model.f.values()]),
        *extension.values(unit),
    )

"""The CVXPY model with a user's own loss or constraints, for which the checker has no bound."""

from __future__ import annotations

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


class Extension(Protocol):
    """A user's own loss and constraints, tied to the variables of a model."""

    loss: cp.Expression | None  # in standard units; None stands for the built-in one
    size: float  # of the loss, relative to least squares

    def constraints(self, model: Model) -> list[cp.Constraint]: ...

    def infeasibility(self) -> float: ...


class Extended(NamedTuple):
    """An answer in the user's units. ``sizes`` are those of the groups in the model, in sd(y)."""

    answer: tuple[float, Array]
    objective: float
    status: str
    infeasibility: float
    dual: Array
    hilbert_norms: Array
    sizes: Array

    def shortcoming(self) -> tuple[float, bool]:
        return max(self.infeasibility, FEASIBILITY), self.status != cp.OPTIMAL


def solve_extended(problem: Problem, backend: Backend, extension: Extension) -> Extended:
    """Try the backend's settings in turn, until an answer is feasible and called optimal."""
    form, found, failure = StandardForm(problem), list[Extended](), SolverError()
    for settings in backend.attempts:
        try:
            found.append(_with_exact_zeros(form, backend, settings, extension))
        except SolverError as error:
            failure = error
        if found and found[-1].shortcoming() == (FEASIBILITY, False):
            break
    if not found:
        raise failure
    return min(found, key=Extended.shortcoming)


def _with_exact_zeros(
    form: StandardForm, backend: Backend, settings: dict[str, Any], extension: Extension
) -> Extended:
    every = np.flatnonzero(form.penalised & (form.traces > 0))
    whole = _solved(form, every, backend, settings, extension)
    if (whole.sizes > SUSPECT_GROUP).all():
        return whole
    with suppress(InfeasibleError, SolverError):
        fewer = _solved(form, every[whole.sizes > SUSPECT_GROUP], backend, settings, extension)
        allowed = SOLVER_ERROR * max(
            abs(whole.objective), 1e-6 * extension.size * form.to_criterion
        )
        if fewer.objective <= whole.objective + allowed and fewer.infeasibility <= FEASIBILITY:
            return fewer
    # This puts the user's expressions back at the answer.
    return _solved(form, every, backend, settings, extension)


def _solved(
    form: StandardForm,
    index: Indices,
    backend: Backend,
    settings: dict[str, Any],
    extension: Extension,
) -> Extended:
    model = Model(form, index)
    criterion = (model.loss if extension.loss is None else extension.loss) + model.penalty
    constraints = [*model.constraints, *extension.constraints(model)]
    program = cp.Problem(cp.Minimize(criterion / extension.size), constraints)
    # With no gap of our own, the status is all there is, so it must be one a solver can earn.
    status = backend.run(program, {"ignore_dpp": True, **settings}, judged=False)
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError("The constraints are infeasible.")
    if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        raise InputError("The loss is unbounded below. Give a loss that has a minimum.")
    if status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(program.value):
        raise SolverError(f"{backend.name} returned no iterate (status: {status}).")
    point, norms = model.point(form, extension.size, 0).inside(), np.zeros(len(form.p))
    norms[index] = [np.linalg.norm(b) for b in point.b.values()]
    return Extended(
        point.answer(),
        float(criterion.value) * form.to_criterion,
        status,
        max(point.breach, extension.infeasibility()),
        point.u * form.to_dual,
        norms * form.scale,
        np.array([np.abs(f.at_sites.value).max() for f in model.f.values()]),
    )

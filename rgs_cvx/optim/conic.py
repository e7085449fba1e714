"""The oracle: the criterion in CVXPY, solved by a conic solver and judged by our own gap."""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from rgs_cvx.checks import Array, Indices, positive_number
from rgs_cvx.errors import SolverError, unknown_name
from rgs_cvx.optim.backend import Backend
from rgs_cvx.optim.duality import Gradients, dual_norms, dual_norms_at, lower_bound
from rgs_cvx.optim.formulations import FORMULATIONS, Formulation
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.solution import Solution, make_solution, warn_of_gap
from rgs_cvx.optim.standard import Blocks, StandardForm

TIE = 1 + 1e-12


def solve_conic(
    problem: Problem,
    tol: float = 1e-8,
    *,
    solver: str = "CLARABEL",
    formulation: str = "spectral",
    solver_options: Mapping[str, Any] | None = None,
) -> Solution:
    """Minimise the criterion C of `Problem` with CVXPY.

    The solver's status is not trusted. Groups that the optimality conditions put at zero are
    set to exactly zero, and the answer is judged by its duality gap.

    Parameters
    ----------
    problem : Problem
    tol : float
        The relative duality gap to reach. Missing it gives a `ConvergenceWarning`.
    solver : str
        Any installed CVXPY solver for second-order cones.
    formulation : {"spectral", "literal"}
    solver_options : mapping
        Passed to the solver, on top of our tight tolerances.
    """
    tol = positive_number(tol, "tol")
    if formulation not in FORMULATIONS:
        raise unknown_name("formulation", formulation, FORMULATIONS)
    backend = Backend(solver, solver_options)
    solution = conic_solution(StandardForm(problem), tol, backend, FORMULATIONS[formulation])
    cure = "The spectral formulation with CLARABEL and default options is the most accurate."
    warn_of_gap(f"solve_conic ({backend.name}, {formulation})", solution.gap, tol, cure)
    return solution


def conic_solution(
    form: StandardForm,
    tol: float,
    backend: Backend,
    formulate: Callable[[StandardForm, Blocks], Formulation] = FORMULATIONS["spectral"],
) -> Solution:
    """`solve_conic` on checked arguments, without the warning."""
    candidates = [v for v in np.flatnonzero(form.penalised) if form.spectrum(v).values.size]
    everything = form.blocks(np.array(candidates, dtype=np.intp))
    zero = np.zeros_like(everything.values)
    best_theta, best_objective = form.to_theta(everything, zero), form.objective(everything, zero)
    bound, n_iter = lower_bound(form, form.y), 0
    solution = make_solution(form, best_theta, bound, tol, n_iter)
    if not _selected(everything, zero, form.project(form.y)).any():
        return solution

    failures, index = [], everything.index
    size = 1.0
    for settings in backend.attempts:
        blocks = form.blocks(index)
        try:
            g, u, steps = _solve(form, blocks, formulate(form, blocks), size, backend, settings)
        except SolverError as error:
            failures.append(error)
            continue
        n_iter += steps
        g = blocks.into_balls(g)
        g[~_selected(blocks, g, u)] = 0
        bound = max(bound, lower_bound(form, u))
        objective = form.objective(blocks, g)
        if objective < best_objective:
            best_theta, best_objective = form.to_theta(blocks, g), objective
        solution = make_solution(form, best_theta, bound, tol, n_iter)
        if solution.converged:
            break
        # Without the groups that are clearly zero, the next solve is better conditioned.
        index = _not_clearly_zero(everything, u)
        size = max(2 * best_objective / form.n, 1e-8)
    if len(failures) == len(backend.attempts):
        raise failures[0]
    return solution


def _solve(
    form: StandardForm,
    blocks: Blocks,
    model: Formulation,
    size: float,
    backend: Backend,
    settings: dict[str, Any],
) -> tuple[Array, Array, int]:
    """The coordinates, the dual vector and the iteration count; ``size`` estimates min C."""
    program = cp.Problem(cp.Minimize(model.criterion * form.n / (2 * size)), model.constraints)
    status = backend.run(program, settings)
    if status not in cp.settings.SOLUTION_PRESENT:
        raise SolverError(f"{backend.name} returned no iterate (status: {status}).")
    g, u = model.coordinates(), -size * model.constraints[0].dual_value
    if not (np.isfinite(g).all() and np.isfinite(u).all()):
        raise SolverError(f"{backend.name} returned an iterate that is not finite.")
    return g, form.project(u), int(program.solver_stats.num_iters or 0)


def _selected(blocks: Blocks, g: Array, u: Array) -> np.ndarray:
    """Whether zero fails each group's optimality condition at its partial residual."""
    return dual_norms(Gradients.of(blocks, blocks.coordinates(u) + g)) > TIE


def _not_clearly_zero(blocks: Blocks, u: Array) -> Indices:
    norms = dual_norms_at(blocks, u)
    return blocks.index[norms >= 0.99 * min(norms.max(), 1.0)]

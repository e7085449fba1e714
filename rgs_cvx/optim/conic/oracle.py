"""The oracle: the criterion in CVXPY, solved by a conic solver and judged by our own gap."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array, Indices, positive_number
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.errors import SolverError, unknown_name
from rgs_cvx._util.memory import require_conic
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.bounds.duality import Gradients, dual_norms, dual_norms_at
from rgs_cvx.optim.bounds.screening import lower_bound, unproven_groups
from rgs_cvx.optim.checker.claims import Witness
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.formulations import FORMULATIONS, Formulation
from rgs_cvx.optim.problem import Problem, require_problem
from rgs_cvx.optim.solution import Attempt, Solution, make_solution, warn_of_gap
from rgs_cvx.optim.stack import GroupStack
from rgs_cvx.optim.standard import StandardForm

# A dual norm within rounding of 1 counts as zero, so that mu = mu_max selects nothing.
TIE = 1 + 1e-12
# Fewer groups make each model cheaper, and take more rounds. The certificate covers them all.
FIRST_WORKING_SET = 5


def solve_conic(
    problem: Problem,
    tol: float = 1e-8,
    *,
    solver: str = "CLARABEL",
    formulation: str = "spectral",
    solver_options: Mapping[str, object] | None = None,
    working_set: bool = True,
) -> Solution:
    r"""Minimise the paper's criterion with CVXPY and a conic solver.

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    Any balls of the problem apply. This is the oracle against which other solvers are judged:
    slower than `solve_descent`, and independent of it. The conic solver's status is not trusted.
    Groups that the optimality conditions put at zero are set to exactly zero, and the answer is
    judged by its duality gap.

    Parameters
    ----------
    problem : Problem
        The matrices, the output and the penalties.
    tol : float, default 1e-8
        The relative duality gap to reach: the answer is then proven to be within this share of the
        minimum.
    solver : str, default "CLARABEL"
        Any installed CVXPY solver for second-order cones.
    formulation : {"spectral", "literal"}, default "spectral"
        "spectral" works in the eigenbasis of each matrix, and is the more accurate. "literal" is
        written in theta, but on matrices rebuilt from the eigenvalues that are kept.
        `rgs_cvx.reference.conic` starts from the raw matrices.
    solver_options : mapping, optional
        Passed to the solver. They override our tight tolerances.
    working_set : bool, default True
        Model a few groups, and add others until the certificate covers them all. False models every
        group from the start.

    Returns
    -------
    Solution
        The answer, with its gap.

    Raises
    ------
    SolverError
        If the conic solver returns no iterate.
    InputError
        If the solver is not installed or refuses its options, or the model is past the memory
        limit.

    Warns
    -----
    ConvergenceWarning
        If the gap is above ``tol``. The answer is still returned, with the gap that it reached.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Equation (17), with the balls of (16).

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> grams = rgs.anova_grams(X, inputs=(0, 1))
    >>> solution = rgs.solve_conic(rgs.Problem(grams, y, mu=0.01))
    >>> solution.support, solution.converged
    (((0,), (2,)), True)
    """
    require_problem(problem)
    tol = positive_number(tol, "tol")
    if formulation not in FORMULATIONS:
        raise unknown_name("formulation", formulation, FORMULATIONS)
    backend = Backend(solver, solver_options)
    oracle = Oracle(backend, FORMULATIONS[formulation], working_set=working_set)
    with threads_for(problem.n):
        form = StandardForm(problem)
        solution = make_solution(form, oracle.solve(form, tol), tol)
    cure = "Raise mu or tol, or use the spectral formulation with CLARABEL's default options."
    warn_of_gap(
        f"solve_conic ({backend.name}, {formulation})",
        solution.gap,
        tol,
        cure,
        solution.rank_limited,
    )
    return solution


class Oracle:
    """Solves problems that differ only in their penalties, compiling each model once."""

    def __init__(
        self,
        backend: Backend,
        formulate: Callable[[StandardForm, GroupStack], Formulation] = FORMULATIONS["spectral"],
        *,
        working_set: bool = True,
        along_path: bool = False,
    ) -> None:
        self.backend, self.formulate = backend, formulate
        self.working_set, self.along_path = working_set, along_path
        self.index: Indices = np.empty(0, dtype=np.intp)
        self._compiled: tuple[object, Formulation, cp.Problem] | None = None

    def solve(self, form: StandardForm, tol: float) -> Attempt:
        """`solve_conic` on checked arguments, before its answer is checked."""
        require_conic(min(int(form.penalised.sum()), FIRST_WORKING_SET), form.n)
        nothing = form.stack(self.index[:0])
        best_theta = form.to_theta(nothing, nothing.values)
        best_objective = form.objective(nothing, nothing.values)
        entering = _violators(form, form.project(form.y), nothing.index, FIRST_WORKING_SET)
        if not entering.size:
            bound, witness = lower_bound(form, form.y)
            return Attempt(best_theta, witness, bound, 0)
        index = self.index[form.penalised[self.index]]
        index = self.index = self._grown(form, index, entering[:0] if index.size else entering)

        attempts, failures = list(self.backend.attempts), []
        bound, witness, n_iter, size = 0.0, Witness.none(form.n), 0, 1.0
        while attempts:
            stack = form.stack(index)
            try:
                g, u, steps = self._run(form, stack, size, attempts[0])
            except SolverError as error:
                failures.append(error)
                attempts.pop(0)
                continue
            n_iter += steps
            g = stack.into_balls(g)
            g[~_selected(stack, g, u)] = 0
            objective = form.objective(stack, g)
            if objective < best_objective:
                best_theta, best_objective = form.to_theta(stack, g), objective
            entering = _violators(form, u, self.index, max(FIRST_WORKING_SET, len(self.index)))
            if entering.size:
                index = self.index = self._grown(form, self.index, entering)
                continue
            watched = form.stack(self.index)
            bound, witness = max((bound, witness), lower_bound(form, u), key=lambda pair: pair[0])
            # Half the tolerance is left for rounding.
            if form.relative_gap(best_objective, bound) <= tol / 2:
                break
            # Without the groups that are clearly zero, the next solve is better conditioned.
            # Its objective is divided by size, whose floor keeps a near-exact fit from blowing it
            # up.
            index, size = _not_clearly_zero(watched, u), max(2 * best_objective / form.n, 1e-8)
            attempts.pop(0)
        if len(failures) == len(self.backend.attempts) and not n_iter:
            raise failures[0]
        return Attempt(best_theta, witness, bound, n_iter)

    def _grown(self, form: StandardForm, index: Indices, entering: Indices) -> Indices:
        """The next working set; past half of the groups, all of them."""
        grown = np.union1d(index, entering)
        if not self.working_set or 2 * len(grown) > np.count_nonzero(form.penalised):
            grown = np.flatnonzero(form.penalised)
        require_conic(len(grown), form.n)
        return np.array([v for v in grown if form.spectrum(v).values.size], dtype=np.intp)

    def _run(
        self, form: StandardForm, stack: GroupStack, size: float, settings: dict[str, Any]
    ) -> tuple[Array, Array, int]:
        """The coordinates, the dual vector and the iteration count; ``size`` estimates min C."""
        shape = [stack.index, stack.p > 0, stack.q > 0, stack.radius, form.free, form.y]
        key = size, [array.tobytes() for array in shape]
        if self._compiled is None or self._compiled[0] != key:
            model = self.formulate(form, stack)
            objective = cp.Minimize(model.criterion * form.n / (2 * size))
            self._compiled = key, model, cp.Problem(objective, model.constraints)
        _, model, program = self._compiled
        model.mu.value = form.problem.mu[stack.index] / form.scale
        model.gamma.value = form.problem.gamma[stack.index] / form.scale
        entries = form.n * sum(len(basis) for basis in stack.bases)
        settings = {**self.backend.for_size(entries), "ignore_dpp": not self.along_path, **settings}
        status, name = self.backend.run(program, settings), self.backend.name
        if status not in cp.settings.SOLUTION_PRESENT:
            raise SolverError(f"{name} returned no iterate (status: {status}).")
        g, u = model.coordinates(), -size * model.constraints[0].dual_value
        if not (np.isfinite(g).all() and np.isfinite(u).all()):
            raise SolverError(f"{name} returned an iterate that is not finite.")
        return g, form.project(u), int(program.solver_stats.num_iters or 0)


def _violators(form: StandardForm, u: Array, skipped: Indices, most: int) -> Indices:
    """Up to ``most`` groups for which zero is not optimal at ``u``, the worst first."""
    found = skipped[:0]
    while not found.size and (doubtful := unproven_groups(form, u, skipped, 2 * most)[0]).size:
        norms = dual_norms_at(form.stack(doubtful), u)
        order = np.argsort(-norms, kind="stable")
        found, skipped = doubtful[order[norms[order] > TIE]], np.union1d(skipped, doubtful)
    return found[:most]


def _selected(stack: GroupStack, g: Array, u: Array) -> np.ndarray:
    """Whether zero fails each group's optimality condition at its partial residual."""
    return dual_norms(Gradients.of(stack, stack.coordinates(u) + g)) > TIE


def _not_clearly_zero(stack: GroupStack, u: Array) -> Indices:
    norms = dual_norms_at(stack, u)
    # Selected groups have a dual norm of 1; the 1% allows for an inexact u.
    return stack.index[norms >= 0.99 * min(norms.max(), 1.0)]

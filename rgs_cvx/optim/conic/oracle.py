"""The oracle: the criterion in CVXPY, solved by a conic solver and judged by our own gap."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Indices, positive_number
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.errors import InfeasibleError, SolverError, unknown_name
from rgs_cvx._util.memory import require_conic
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.model import FORMULATIONS, Model, Variables, spectral
from rgs_cvx.optim.point import Point
from rgs_cvx.optim.problem import Problem, require_problem
from rgs_cvx.optim.rounds import Rounds
from rgs_cvx.optim.solution import Attempt, Solution, make_solution, warn_of_gap
from rgs_cvx.optim.standard import StandardForm

# Fewer groups make each model cheaper, and take more rounds. The certificate covers them all.
FIRST_WORKING_SET = 5
# The objective is divided by its estimate. This floor keeps a near-exact fit from blowing it up.
LEAST_SIZE = 1e-8


def solve_conic(
    problem: Problem,
    tol: float = 1e-8,
    *,
    solver: str = "CLARABEL",
    formulation: str = "spectral",
    solver_options: Mapping[str, object] | None = None,
    working_set: bool = True,
) -> Solution:
    r"""Minimise the paper's criterion, or any variant, with CVXPY and a conic solver.

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    `Problem` describes the variants. This is the oracle against which other solvers are judged:
    slower than `solve`, and independent of its methods. The conic solver's status is not trusted.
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
        The variables of the model. "spectral" makes both norms of each group diagonal, and is the
        more accurate. "literal" uses theta, on matrices rebuilt without their rounding noise.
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
    InfeasibleError
        If no function meets the limits.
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
    with threads_for(problem.grams.n_rows):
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
        variables: Variables = spectral,
        *,
        working_set: bool = True,
        along_path: bool = False,
    ) -> None:
        self.backend, self.variables = backend, variables
        self.working_set, self.along_path = working_set, along_path
        self.rounds = Rounds([partial(self._run, s) for s in backend.attempts], FIRST_WORKING_SET)
        self._compiled: tuple[object, Model, cp.Problem] | None = None

    def solve(self, form: StandardForm, tol: float) -> Attempt:
        """`solve_conic` on checked arguments, before its answer is checked."""
        require_conic(min(int(form.penalised.sum()), FIRST_WORKING_SET), form.n_sites)
        if not self.working_set:
            self.rounds.index = np.flatnonzero(form.penalised)
        return self.rounds.solve(form, tol)

    def _run(
        self, settings: dict[str, Any], form: StandardForm, index: Indices, size: float
    ) -> Point:
        size = max(size, LEAST_SIZE)
        key = size, [array.tobytes() for array in (index, form.p > 0, form.q > 0)]
        if self._compiled is None or self._compiled[0] != key:
            model = Model(form, index, self.variables)
            objective = cp.Minimize((model.loss + model.penalty) / size)
            self._compiled = key, model, cp.Problem(objective, model.constraints)
        _, model, program = self._compiled
        model.penalise(form)
        entries = sum(form.features(v).at_sites.size for v in model.f)
        settings = {**self.backend.for_size(entries), "ignore_dpp": not self.along_path, **settings}
        status, name = self.backend.run(program, settings), self.backend.name
        if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE) and form.lower.size:
            raise InfeasibleError(
                "No function meets all the limits. Loosen them, or any balls, budget and caps."
            )
        if status not in cp.settings.SOLUTION_PRESENT:
            raise SolverError(f"{name} returned no iterate (status: {status}).")
        point = model.point(form, size, int(program.solver_stats.num_iters or 0))
        if not np.isfinite(point.values + point.u).all():
            raise SolverError(f"{name} returned an iterate that is not finite.")
        return point

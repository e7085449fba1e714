"""The choice of a solver."""

from __future__ import annotations

import numpy as np

from rgs_cvx._util.checks import Array, positive_number
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.checker import floating
from rgs_cvx.optim.checker.claims import breaches
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.oracle import Oracle
from rgs_cvx.optim.descent.solver import MAX_ITER, descend
from rgs_cvx.optim.interior.path import solve_interior
from rgs_cvx.optim.outside import Answer, OutsideSolver
from rgs_cvx.optim.problem import Problem, require_problem
from rgs_cvx.optim.solution import (
    ROUNDING_IS_THE_LIMIT,
    Attempt,
    Solution,
    make_solution,
    warn_of_gap,
)
from rgs_cvx.optim.standard import StandardForm

# A breach up to this size is blamed on rounding, which the oracle could not mend.
NEARLY_FEASIBLE = 1e-5
# The bound for another's answer is sought to this share of the tolerance, so as not to cost it.
BOUND_SHARE = 0.01

# Who solves: a conic solver, the user's function, or with None our fastest.
Engine = Backend | OutsideSolver | None


def solve(problem: Problem, tol: float = 1e-8) -> Solution:
    """Minimise the criterion of any `Problem`, with our fastest solver for it.

    The paper's problem, with or without balls, goes to `solve_descent`. Every variant goes to an
    interior-point method. Where that finds no feasible answer, `solve_conic` takes over, since it
    can prove that there is none.

    Parameters
    ----------
    problem : Problem
        The matrices, the output, the penalties and any limits.
    tol : float, default 1e-8
        The relative duality gap to reach: the answer is then proven to be within this share of the
        minimum.

    Returns
    -------
    Solution
        The answer, with its gap.

    Raises
    ------
    InfeasibleError
        If no function meets the limits.

    Warns
    -----
    ConvergenceWarning
        If the gap is above ``tol``. The answer is still returned, with the gap that it reached.

    Examples
    --------
    The mean of three runs, weighted, and then held below 2 at a fourth site:

    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> grams = {"none": np.zeros((4, 4))}
    >>> problem = rgs.Problem(grams, [0, 2, 5], mu=1, sample_weight=[1, 1, 2], upper=[2])
    >>> solution = rgs.solve(problem)
    >>> round(solution.intercept, 6), solution.dual.round(6) + 0
    (2.0, array([-1.,  0.,  3., -2.]))
    """
    require_problem(problem)
    tol = positive_number(tol, "tol")
    with threads_for(problem.grams.n_rows):
        solution = solved(problem, tol)
    warn_of_gap("solve", solution.gap, tol, ROUNDING_IS_THE_LIMIT, solution.rank_limited)
    return solution


def fastest(
    form: StandardForm, tol: float, start: Array | None = None, max_iter: int = MAX_ITER
) -> Attempt:
    """The unchecked answer of our own solvers. Only descent can use a ``start``."""
    return (
        descend(form, start, tol, max_iter)
        if form.is_plain
        else solve_interior(form, tol, max_iter)
    )


def solved(problem: Problem, tol: float, backend: Engine = None) -> Solution:
    """The judged answer of any engine, on checked arguments and without a warning."""
    form = StandardForm(problem)
    if isinstance(backend, OutsideSolver):
        solution = judged(form, backend(problem), tol)
        if solution.gap == np.inf:
            solved(problem, tol)  # raises if no answer could have been feasible
        return solution
    if backend is None:
        solution = make_solution(form, fastest(form, tol), tol)
        if solution.gap < np.inf or _is_nearly_feasible(problem, solution):
            return solution
    return make_solution(form, Oracle(backend or Backend()).solve(form, tol), tol)


def judged(form: StandardForm, answer: Answer, tol: float) -> Solution:
    """An answer from elsewhere, against a bound that our own solvers find."""
    intercept, theta = answer
    ours = fastest(form, BOUND_SHARE * tol, theta)
    return make_solution(form, ours._replace(theta=theta, intercept=intercept, n_iter=0), tol)


def _is_nearly_feasible(problem: Problem, solution: Solution) -> bool:
    found = floating.bracket(problem, solution.intercept, solution.theta, NEARLY_FEASIBLE)[0]
    return bool(breaches(problem, found.high_excesses).max() <= NEARLY_FEASIBLE)

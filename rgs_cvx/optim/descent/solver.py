"""The descent solver: a growing working set, solved by Newton steps or by sweeps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array, positive_number, whole_number
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.bounds.duality import Dual, bound_on_stack
from rgs_cvx.optim.bounds.screening import is_small, lower_bound, unproven_groups
from rgs_cvx.optim.descent.lasso import is_lasso, solve_lasso
from rgs_cvx.optim.descent.newton import applies_to, newton_steps
from rgs_cvx.optim.descent.plain import plain_descent
from rgs_cvx.optim.descent.sweeps import HISTORY, sweeps
from rgs_cvx.optim.descent.working_set import starting_point, widened
from rgs_cvx.optim.interior.path import solve_interior
from rgs_cvx.optim.outside import Answer
from rgs_cvx.optim.problem import Problem, checked_theta, require_problem, variants_of
from rgs_cvx.optim.solution import (
    ROUNDING_IS_THE_LIMIT,
    Attempt,
    Solution,
    make_solution,
    warn_of_gap,
)
from rgs_cvx.optim.stack import GroupStack
from rgs_cvx.optim.standard import StandardForm

# Only a guard against a solve that never ends: reaching it with an open gap gives a warning.
MAX_ITER = 20_000
# The working set grows by at least this many groups, where decompositions are cheap and where not.
SMALL_STRIDE, LARGE_STRIDE = 30, 10


class _StalledError(Exception):
    """Sweeps would take longer than the interior-point method."""


def solve_descent(
    problem: Problem,
    tol: float = 1e-8,
    *,
    max_iter: int = MAX_ITER,
    warm_start: Solution | Answer | ArrayLike | None = None,
    newton: bool = True,
    plain: bool = False,
) -> Solution:
    r"""Minimise the paper's criterion with our fast solver.

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    Any balls of the problem apply. The solver works on a growing set of groups, and mostly takes
    Newton steps on the dual problem; at gamma = 0 these need no eigendecomposition. Where those do
    not apply (balls, or mu = 0) or stall, it falls back on sweeps, which minimise over one group at
    a time, and then on the interior-point method of `solve`. So by default it is not the paper's
    algorithm, though it has the same optimum.
    `rgs_cvx.reference.descent` is the paper's own.

    Parameters
    ----------
    problem : Problem
        The matrices, the output and the penalties.
    tol : float, default 1e-8
        The relative duality gap to reach: the answer is then proven to be within this share of the
        minimum.
    max_iter : int, default 20000
        The most sweeps and steps, together.
    warm_start : Solution, (intercept, theta) or array of shape (groups, n), optional
        The theta to start from, such as the solution at nearby penalties.
    newton : bool, default True
        False runs sweeps alone, with extrapolation.
    plain : bool, default False
        True runs the paper's sweeps over all the groups, with no acceleration. Each update is still
        ours, which solves for one scalar where the paper solves for two.

    Returns
    -------
    Solution
        The answer, with its gap.

    Raises
    ------
    InputError
        If the problem is a variant of the paper's. `solve` takes those.

    Warns
    -----
    ConvergenceWarning
        If the gap is above ``tol``. The answer is still returned, with the gap that it reached.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Equation (17), and section 5.1 for the sweeps.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> grams = rgs.anova_grams(X, inputs=(0, 1))
    >>> solution = rgs.solve_descent(rgs.Problem(grams, y, mu=0.01))
    >>> solution.support, solution.converged
    (((0,), (2,)), True)
    """
    require_problem(problem)
    if variants := variants_of(problem):
        raise InputError(
            f"solve_descent solves the paper's problem, and this one has {', '.join(variants)}. "
            "Use solve, or solve_conic."
        )
    tol = positive_number(tol, "tol")
    max_iter = whole_number(max_iter, "max_iter", 1)
    start: Any = warm_start.theta if isinstance(warm_start, Solution) else warm_start
    if isinstance(start, tuple) and len(start) == 2 and np.isscalar(start[0]):
        start = start[1]
    theta = None if start is None else checked_theta(problem, start, "warm_start")
    with threads_for(problem.n):
        form = StandardForm(problem)
        if plain:
            attempt = plain_descent(form, theta, tol, max_iter)
        else:
            attempt = descend(form, theta, tol, max_iter, newton)
        solution = make_solution(form, attempt, tol)
    cure = "Raise max_iter." if solution.n_iter >= max_iter else ROUNDING_IS_THE_LIMIT
    warn_of_gap("solve_descent", solution.gap, tol, cure, solution.rank_limited)
    return solution


def descend(
    form: StandardForm, theta: Array | None, tol: float, max_iter: int, newton: bool = True
) -> Attempt:
    """`solve_descent` on checked arguments, before its answer is checked."""
    n_iter, dual = 0, None
    if newton and is_lasso(form):
        attempt, n_iter = solve_lasso(form, theta, tol / 2, max_iter // 2)
        if attempt:
            return attempt
    stack, g, u = starting_point(form, theta)
    small = is_small(form, len(form.p))
    if small and len(g) and len(form.p) <= SMALL_STRIDE:
        # A warm start is a step along a path, where screening so few groups does not pay.
        stack, g = widened(form, stack, g, np.flatnonzero(form.penalised))
    first = n_iter
    while n_iter < max_iter:
        # The residual of a warm start overstates which groups enter, so solve on its support first.
        if small or n_iter > first or not len(g):
            stride = max(SMALL_STRIDE if small else LARGE_STRIDE, len(g))
            entering, splits = unproven_groups(form, u, stack.index, stride)
            if n_iter > first and not entering.size:
                break
            stack, g = widened(form, stack, g, entering)
        # Half the tolerance is left for rounding.
        iterates = _iterates(form, stack, g, u, tol / 2, newton)
        try:
            for iterate in islice(iterates, max_iter - n_iter):
                g, u, dual = iterate
                n_iter += 1
        except _StalledError:
            try:
                other = solve_interior(StandardForm(form.problem), tol, max_iter - n_iter)
            except InputError:  # it needs more memory than the sweeps
                other = descend(form, form.to_theta(stack, g), tol, max_iter - n_iter, False)
            found = (stack, g), starting_point(form, other.theta)[:2]
            stack, g = min(found, key=lambda point: form.objective(*point))
            bound, witness = max(
                lower_bound(form, u), (other.bound, other.witness), key=itemgetter(0)
            )
            return Attempt(
                form.to_theta(stack, stack.into_balls(g)), witness, bound, n_iter + other.n_iter
            )
    # A bound on the working set holds for the whole problem only if no other group is in doubt.
    if dual is None or n_iter == max_iter:
        bound, witness = lower_bound(form, u)
    else:
        bound, witness = dual.bound, dual.witness(form.to_dual, splits)
    return Attempt(form.to_theta(stack, stack.into_balls(g)), witness, bound, n_iter)


def _iterates(
    form: StandardForm, stack: GroupStack, g: Array, u: Array, tol: float, newton: bool
) -> Iterator[tuple[Array, Array, Dual | None]]:
    """Yield the coordinates, a dual vector and its bound if known, until the set is solved."""
    for prune in (True, False) if newton and applies_to(stack) else ():
        last = None
        for last in newton_steps(form, stack, g, u, tol, prune=prune):
            yield last.g, last.u, last.dual
            # tol is half of the user's, so this still leaves a quarter of that for rounding.
            if last.dual and form.relative_gap(last.objective, last.dual.bound) <= 1.5 * tol:
                return
        if last and last.objective < form.objective(stack, g):
            g, u = last.g, last.u
    for iterate in _safeguarded(form, stack, g, tol, newton):
        yield *iterate, None


def _safeguarded(
    form: StandardForm, stack: GroupStack, g: Array, tol: float, newton: bool
) -> Iterator[tuple[Array, Array]]:
    """Sweeps, which converge on every problem. With ``newton``, they are given up if slow."""
    best_bound, best_u, gap = -math.inf, form.y, math.inf
    # An interior-point solve costs about this many sweeps.
    affordable = max(HISTORY, form.n / 4)
    for count, (swept, u) in enumerate(sweeps(form, stack, g)):
        if not count % HISTORY and (bound := bound_on_stack(form, stack, u).bound) > best_bound:
            best_bound, best_u = bound, u
        yield swept, best_u
        if count % HISTORY:
            continue
        previous, gap = gap, form.relative_gap(form.objective(stack, swept), best_bound)
        if gap <= tol:
            return
        progress = math.log(previous / gap) / HISTORY
        is_slow = math.log(gap / tol) > affordable * progress or count > 2 * affordable
        if newton and is_slow:
            raise _StalledError

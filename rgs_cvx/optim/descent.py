"""The descent solver: sweeps over a growing working set, then Newton steps if they are slow."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx.checks import Array, finite_array, positive_number, whole_number
from rgs_cvx.errors import InputError
from rgs_cvx.optim.duality import bound_on_blocks, lower_bound
from rgs_cvx.optim.newton import proximal_steps
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.solution import Solution, make_solution, warn_of_gap
from rgs_cvx.optim.standard import Blocks, StandardForm
from rgs_cvx.optim.sweeps import HISTORY, sweeps

MAX_ITER = 20_000
FIRST_WORKING_SET = 30
# Proximal steps in a row that fail to narrow the gap before it counts as the rounding limit.
PATIENCE = 12


def solve_descent(
    problem: Problem,
    tol: float = 1e-8,
    *,
    max_iter: int = MAX_ITER,
    warm_start: Solution | ArrayLike | None = None,
    newton: bool = True,
) -> Solution:
    """Minimise the criterion C of `Problem` by block coordinate descent.

    Parameters
    ----------
    problem : Problem
    tol : float
        Stop at this relative duality gap. Missing it gives a `ConvergenceWarning`.
    max_iter : int
        The most sweeps and proximal steps, together.
    warm_start : Solution, or theta of shape (groups, n)
    newton : bool
        Switch to Newton's method when sweeps are slow. False runs sweeps alone.
    """
    tol = positive_number(tol, "tol")
    max_iter = whole_number(max_iter, "max_iter", 1)
    start = warm_start.theta if isinstance(warm_start, Solution) else warm_start
    theta = None if start is None else checked_theta(problem, start, "warm_start")
    solution = descend(StandardForm(problem), theta, tol, max_iter, newton)
    cure = "Raise max_iter." if solution.n_iter >= max_iter else "Rounding error is the limit."
    warn_of_gap("solve_descent", solution.gap, tol, cure)
    return solution


def checked_theta(problem: Problem, theta: ArrayLike, name: str = "theta") -> Array:
    """A finite copy of ``theta`` with one row per group."""
    array, shape = finite_array(theta, name), (len(problem.groups), problem.n)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; give one row per group: {shape}.")
    return array


def descend(
    form: StandardForm, theta: Array | None, tol: float, max_iter: int, newton: bool = True
) -> Solution:
    """`solve_descent` on checked arguments, without the warning."""
    blocks, g = _starting_point(form, theta)
    u = form.project(form.y - blocks.combine(g))
    n_iter, solved = 0, False
    while n_iter < max_iter:
        screen = form.screen(u)
        screen[blocks.index] = 0
        entering = np.argsort(-screen, kind="stable")[: max(FIRST_WORKING_SET, len(g))]
        entering = entering[screen[entering] > 1]
        if solved and not entering.size:
            break
        if entering.size:
            blocks, g = _widened(form, blocks, g, entering)
        # Half the tolerance is left for the rounding of theta.
        iterates = _iterates(form, blocks, g, tol / 2, newton)
        for iterate in islice(iterates, max_iter - n_iter):
            g, u = iterate
            n_iter += 1
        solved = True
    theta = form.to_theta(blocks, blocks.into_balls(g))
    return make_solution(form, theta, lower_bound(form, u), tol, n_iter)


def _starting_point(form: StandardForm, theta: Array | None) -> tuple[Blocks, Array]:
    """``theta`` in block coordinates, or zero where that is better."""
    if theta is not None:
        blocks = form.blocks(np.flatnonzero(theta.any(axis=1) & form.penalised))
        with np.errstate(over="ignore", invalid="ignore"):
            g = blocks.into_balls(form.from_theta(blocks, theta))
            if form.objective(blocks, g) <= form.objective(blocks, np.zeros_like(g)):
                return blocks, g
    blocks = form.blocks(np.empty(0, dtype=np.intp))
    return blocks, np.zeros_like(blocks.values)


def _widened(
    form: StandardForm, blocks: Blocks, g: Array, entering: np.ndarray
) -> tuple[Blocks, Array]:
    wider = form.blocks(np.union1d(blocks.index, entering))
    padded = np.zeros_like(wider.values)
    padded[np.searchsorted(wider.index, blocks.index), : g.shape[1]] = g
    return wider, padded


def _iterates(
    form: StandardForm, blocks: Blocks, g: Array, tol: float, newton: bool
) -> Iterator[tuple[Array, Array]]:
    """Yield the coordinates and the best dual vector so far, until the working set is solved."""
    best_bound, best_u = -math.inf, form.y

    def gap_at(g: Array, u: Array) -> float:
        nonlocal best_bound, best_u
        bound = bound_on_blocks(form, blocks, u)
        if bound > best_bound:
            best_bound, best_u = bound, u
        return form.relative_gap(form.objective(blocks, g), best_bound)

    # A Newton solve costs about this many sweeps.
    affordable = max(HISTORY, form.n / 4)
    gap = math.inf
    for count, iterate in enumerate(sweeps(form, blocks, g)):
        g, u = iterate
        if count % HISTORY:
            yield g, best_u
            continue
        previous, gap = gap, gap_at(g, u)
        yield g, best_u
        if gap <= tol:
            return
        progress = math.log(previous / gap) / HISTORY
        if newton and (math.log(gap / tol) > affordable * progress or count > 2 * affordable):
            break

    narrowest, idle = gap, 0
    for iterate in proximal_steps(form, blocks, g, u):
        gap = gap_at(*iterate)
        yield iterate[0], best_u
        narrowest, idle = (gap, 0) if gap < 0.99 * narrowest else (narrowest, idle + 1)
        if gap <= tol or idle >= PATIENCE:
            return

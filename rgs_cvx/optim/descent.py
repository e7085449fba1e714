"""The descent solver: a growing working set, solved by Newton steps or by sweeps."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx.checks import Array, finite_array, positive_number, whole_number
from rgs_cvx.errors import InputError
from rgs_cvx.optim.duality import bound_on_blocks
from rgs_cvx.optim.newton import applies_to, newton_steps
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.proximal import proximal_steps
from rgs_cvx.optim.screening import is_small, lower_bound, unproven_groups
from rgs_cvx.optim.solution import Solution, make_solution, warn_of_gap
from rgs_cvx.optim.standard import Blocks, StandardForm
from rgs_cvx.optim.sweeps import HISTORY, sweeps
from rgs_cvx.threads import threads_for

MAX_ITER = 20_000
# The working set grows by at least this many groups, where decompositions are cheap and where not.
SMALL_STRIDE, LARGE_STRIDE = 30, 10
# Proximal steps in a row that fail to narrow the gap before it counts as the rounding limit.
PATIENCE = 12


def solve_descent(
    problem: Problem,
    tol: float = 1e-8,
    *,
    max_iter: int = MAX_ITER,
    warm_start: Solution | ArrayLike | None = None,
    newton: bool = True,
    plain: bool = False,
) -> Solution:
    """Minimise the criterion C of `Problem` by block coordinate descent and Newton steps.

    Parameters
    ----------
    problem : Problem
    tol : float
        Stop at this relative duality gap. Missing it gives a `ConvergenceWarning`.
    max_iter : int
        The most sweeps and Newton steps, together.
    warm_start : Solution, or theta of shape (groups, n)
    newton : bool
        False runs sweeps alone, with extrapolation.
    plain : bool
        Run the paper's algorithm: sweeps over all the groups, with no acceleration.
    """
    tol = positive_number(tol, "tol")
    max_iter = whole_number(max_iter, "max_iter", 1)
    start = warm_start.theta if isinstance(warm_start, Solution) else warm_start
    theta = None if start is None else checked_theta(problem, start, "warm_start")
    with threads_for(problem.n):
        if plain:
            solution = _plain_descent(StandardForm(problem), theta, tol, max_iter)
        else:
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
    blocks, g, u = _starting_point(form, theta)
    small = is_small(form, len(form.p))
    if len(form.problem.grams.spectra) == len(form.p) <= SMALL_STRIDE:  # nothing left to save
        blocks, g = _widened(form, blocks, g, np.flatnonzero(form.penalised))
    n_iter, bound = 0, None
    while n_iter < max_iter:
        # The residual of a warm start overstates which groups enter, so solve on its support first.
        if small or n_iter or not len(g):
            stride = max(SMALL_STRIDE if small else LARGE_STRIDE, len(g))
            entering = unproven_groups(form, u, blocks.index, stride)
            if n_iter and not entering.size:
                break
            blocks, g = _widened(form, blocks, g, entering)
        # Half the tolerance is left for the rounding of theta.
        iterates = _iterates(form, blocks, g, u, tol / 2, newton)
        for iterate in islice(iterates, max_iter - n_iter):
            g, u, bound = iterate
            n_iter += 1
    # A bound on the working set holds for the whole problem only if no other group is in doubt.
    if bound is None or n_iter == max_iter:
        bound = lower_bound(form, u)
    return make_solution(form, form.to_theta(blocks, blocks.into_balls(g)), bound, tol, n_iter)


def _plain_descent(form: StandardForm, theta: Array | None, tol: float, max_iter: int) -> Solution:
    """Minimise exactly over each group in turn, until the gap is closed."""
    blocks, g, _ = _starting_point(form, theta)
    blocks, g = _widened(form, blocks, g, np.flatnonzero(form.penalised))
    for n_iter, iterate in enumerate(sweeps(form, blocks, g, extrapolate=False), 1):
        g, u = iterate
        if n_iter % HISTORY == 0 or n_iter == max_iter:
            bound = bound_on_blocks(form, blocks, u)
            if form.relative_gap(form.objective(blocks, g), bound) <= tol / 2 or n_iter == max_iter:
                break
    return make_solution(form, form.to_theta(blocks, blocks.into_balls(g)), bound, tol, n_iter)


def _starting_point(form: StandardForm, theta: Array | None) -> tuple[Blocks, Array, Array]:
    """``theta`` in block coordinates, or zero where that is better; and the residual there."""
    y = form.project(form.y)
    if theta is not None:
        blocks = form.blocks(np.flatnonzero(theta.any(axis=1) & form.penalised))
        with np.errstate(over="ignore", invalid="ignore"):
            given, vectors = blocks.components(theta[blocks.index] / form.scale)
            g = blocks.into_balls(given)
            residual = form.project(y - vectors.sum(axis=0) - blocks.combine(g - given))
            if residual @ residual + 2 * blocks.penalty(g) <= y @ y:
                return blocks, g, residual
    blocks = form.blocks(np.empty(0, dtype=np.intp))
    return blocks, np.zeros_like(blocks.values), y


def _widened(
    form: StandardForm, blocks: Blocks, g: Array, entering: np.ndarray
) -> tuple[Blocks, Array]:
    if not entering.size:
        return blocks, g
    wider = form.blocks(np.array(sorted({*blocks.index.tolist(), *entering.tolist()})))
    padded = np.zeros_like(wider.values)
    padded[np.searchsorted(wider.index, blocks.index), : g.shape[1]] = g
    return wider, padded


def _iterates(
    form: StandardForm, blocks: Blocks, g: Array, u: Array, tol: float, newton: bool
) -> Iterator[tuple[Array, Array, float | None]]:
    """Yield the coordinates, a dual vector and its bound if known, until the set is solved."""
    for prune in (True, False) if newton and applies_to(blocks) else ():
        last = None
        for last in newton_steps(form, blocks, g, u, tol, prune=prune):
            yield last.g, last.u, last.bound
            if (
                last.bound is not None
                and form.relative_gap(last.objective, last.bound) <= 1.5 * tol
            ):
                return
        if last and last.objective < form.objective(blocks, g):
            g, u = last.g, last.u
    for iterate in _safeguarded(form, blocks, g, tol, newton):
        yield *iterate, None


def _safeguarded(
    form: StandardForm, blocks: Blocks, g: Array, tol: float, newton: bool
) -> Iterator[tuple[Array, Array]]:
    """Sweeps, then proximal steps if they are slow. These converge on every problem."""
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

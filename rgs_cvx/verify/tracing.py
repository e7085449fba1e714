"""The proven progress of a solver that yields its iterates."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rgs_cvx._util.checks import positive_number, real_array, whole_number
from rgs_cvx._util.deferred import pd
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.checker.claims import Witness
from rgs_cvx.optim.outside import answer_in, pair_in, scratch_copy
from rgs_cvx.optim.problem import Problem, require_problem
from rgs_cvx.optim.solution import make_solution
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.verify.certificate import certified
from rgs_cvx.verify.optimum import REFERENCE_GAP, SHARPNESS, Optimum, sharp_attempt

MAX_ITER, MAX_SECONDS = 10_000, 60.0


class Step(NamedTuple):
    iteration: int
    seconds: float
    objective: float
    gap: float


class Run:
    """One call of a solver, on a clock that runs only while the solver does."""

    def __init__(self, solver: Callable[[Problem], Any], problem: Problem) -> None:
        self.solver, self.problem, self.seconds = solver, problem, 0.0
        self.answer: Any = None
        self.stopped = "solver"

    def steps(
        self,
        lower: float,
        witness: Witness,
        tol: float | None,
        max_iter: int = MAX_ITER,
        max_seconds: float = MAX_SECONDS,
    ) -> Iterator[Step]:
        """Each iterate against the ``lower`` bound. ``stopped`` then names what ended them."""
        for iteration, answer in enumerate(self._answers(), start=1):
            self.answer = answer
            objective, gap = self._judged(lower, witness)
            yield Step(iteration, self.seconds, objective, gap)
            ends = {
                "diverged": math.isnan(objective),
                "tol": tol is not None and gap <= tol,
                "max_iter": iteration >= max_iter,
                "max_seconds": self.seconds >= max_seconds,
            }
            if reasons := [reason for reason, holds in ends.items() if holds]:
                self.stopped = reasons[0]
                return

    def _answers(self) -> Iterator[object]:
        returned = self._timed(self.solver, scratch_copy(self.problem))
        iterates = returned if isinstance(returned, Iterator) else iter([returned])
        while (answer := self._timed(next, iterates, self)) is not self:
            yield answer

    def _timed(self, function: Callable[..., Any], *arguments: object) -> Any:
        start = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            self.seconds += time.perf_counter() - start

    def _judged(self, lower: float, witness: Witness) -> tuple[float, float]:
        """The objective and the gap. Without a usable answer, they are NaN and infinite."""
        try:
            answer = answer_in(self.problem, self.answer)
        except InputError:
            return math.nan, math.inf
        with threads_for(self.problem.grams.n_rows), np.errstate(all="ignore"):
            found = certified(self.problem, answer, lower, witness)
        return found.objective, found.gap


def trace_solver(
    solver: Callable[[Problem], Any],
    problem: Problem,
    tol: float | None = None,
    *,
    max_iter: int = MAX_ITER,
    max_seconds: float = MAX_SECONDS,
) -> pd.DataFrame:
    """Follow a solver, with a proven gap at each of its iterates.

    All the gaps rest on one lower bound, the best that our solvers find. So they show the distance
    from the optimum, and do not depend on the solver's own residual.

    Parameters
    ----------
    solver : callable
        Takes a `Problem`, and yields ``(intercept, theta)`` or a `Solution` after each iteration.
        If it returns one instead, the trace has one row.
    problem : Problem
        The problem. The solver gets a writable copy, which holds none of our work.
    tol : float, optional
        Stop at the first iterate whose gap is within this.
    max_iter : int, default 10000
        Stop after this many iterates.
    max_seconds : float, default 60
        Stop at the first iterate after this much of the solver's time.

    Returns
    -------
    DataFrame
        ``iteration``, from 1; ``seconds``, the solver's time so far, without that of judging; and
        ``objective`` and ``gap``, as in `Certificate`. An infeasible iterate has an infinite gap.
        One that is not finite ends the trace, with NaN as its objective. ``attrs["stopped"]`` is
        "solver", "diverged", "tol", "max_iter" or "max_seconds".

    Examples
    --------
    >>> import itertools
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> problem = rgs.Problem({"a": np.eye(4)}, [3, -3, 3, -3], mu=1)
    >>> def halving(problem):
    ...     for k in itertools.count(1):
    ...         yield 0, (1 - 2.0**-k) * np.array([[2, -2, 2, -2]])
    >>> trace = rgs.trace_solver(halving, problem, tol=0.02)
    >>> trace["objective"].round(4).tolist(), trace.attrs["stopped"]
    ([6.0, 5.25, 5.0625], 'tol')
    """
    require_problem(problem)
    if not callable(solver):
        raise InputError("solver must be a function that takes a Problem and yields its iterates.")
    limits = whole_number(max_iter, "max_iter", 1), positive_number(max_seconds, "max_seconds")
    tol, run = None if tol is None else positive_number(tol, "tol"), Run(solver, problem)
    steps = list(run.steps(*_best_bound(problem), tol, *limits))
    if not steps:
        raise InputError("The solver yielded nothing. Yield (intercept, theta) at each iteration.")
    if run.stopped == "diverged":
        try:
            answer_in(problem, [np.nan_to_num(real_array(x, "It")) for x in pair_in(run.answer)])
        except InputError as error:
            raise InputError(f"At iteration {len(steps)} of the solver: {error}") from None
    trace = pd.DataFrame(steps)
    trace.attrs["stopped"] = run.stopped
    return trace


def _best_bound(problem: Problem) -> tuple[float, Witness]:
    """The oracle is slow on large problems, so it is asked only where our fast solver stalls."""
    with threads_for(problem.grams.n_rows):
        attempt = sharp_attempt(form := StandardForm(problem), None)
        if (ours := make_solution(form, attempt, SHARPNESS)).gap <= REFERENCE_GAP:
            return ours.lower_bound, attempt.witness
        known = Optimum(problem)
        return known.limits(exactly=False).lower, known.witness

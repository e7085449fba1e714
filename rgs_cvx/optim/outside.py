"""A solver that the user wrote: what it is handed, and what it must hand back."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError, SolverError
from rgs_cvx.optim.problem import Problem, checked_intercept, checked_theta
from rgs_cvx.optim.solution import ROUNDING_IS_THE_LIMIT

Answer = tuple[float, Array]


@dataclass
class OutsideSolver:
    """Calls ``function``, with its last answer as ``warm_start`` if it has that keyword."""

    function: Callable[..., object]
    last: Answer | None = None

    def __call__(self, problem: Problem) -> Answer:
        shape, options = (len(problem.groups), problem.grams.n_rows), dict[str, Answer | None]()
        if _takes_start(self.function):
            options["warm_start"] = self.last if self.last and self.last[1].shape == shape else None
        returned = self.function(scratch_copy(problem), **options)
        try:
            intercept, theta = answer_in(problem, returned)
        except InputError as error:
            raise SolverError(f"Your solver gave no usable answer: {error}") from None
        self.last = intercept, theta.copy()
        return intercept, theta


def _takes_start(function: Callable[..., object]) -> bool:
    try:
        return "warm_start" in inspect.signature(function).parameters
    except ValueError:  # a compiled function may not tell
        return False


def scratch_copy(problem: Problem) -> Problem:
    """A writable copy: compiled solvers refuse read-only arrays, and may write into them."""
    copy = problem.replace(grams=dict(problem.grams))
    for array in (copy.grams.matrices, *vars(copy).values(), *(c[0] for c in copy.caps.values())):
        if isinstance(array, np.ndarray):
            array.flags.writeable = True
    return copy


def pair_in(returned: Any) -> tuple[Any, Any]:
    """The unchecked intercept and theta in a pair or a `Solution`."""
    if hasattr(returned, "intercept") and hasattr(returned, "theta"):
        return returned.intercept, returned.theta
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise InputError("did not return (intercept, theta)")
    return returned[0], returned[1]


def answer_in(problem: Problem, returned: object) -> Answer:
    intercept, theta = pair_in(returned)
    return checked_intercept(intercept), checked_theta(problem, theta)


def cure_for(solver: object) -> str:
    """What to do about a gap that this value of ``solver`` leaves."""
    if callable(solver):
        return "Let your solver run longer, or raise tol. check_solver looks for its mistakes."
    return ROUNDING_IS_THE_LIMIT

"""What is known of a problem's optimum: our best point, and a bound that the checker accepts."""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import SolverError
from rgs_cvx.optim.checker import exact, floating
from rgs_cvx.optim.checker.claims import Bracket, Witness, charged, outside_balls, safe_norms
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.oracle import Oracle
from rgs_cvx.optim.outside import Answer
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.solution import Attempt, finished, proven_bound
from rgs_cvx.optim.solve import fastest
from rgs_cvx.optim.standard import StandardForm

# An optimum is sought to this gap, so no finer tolerance can be judged.
REFERENCE_GAP = 1e-9
# The gap to seek for the bound, and the accuracy of the checker: well below the finest tolerance.
SHARPNESS = 1e-11
# Stopping early loosens the bound, and never makes it wrong.
MAX_SHARPENING_STEPS = 2000
# An exact repair of the limits moves the norms a little. Theta shrinks by these shares to allow it.
MARGINS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6)


def sharp_attempt(form: StandardForm, start: Array | None) -> Attempt:
    """A run of our own solvers whose witness is as good as it can be."""
    return fastest(form, SHARPNESS, start, MAX_SHARPENING_STEPS)


def bracket(problem: Problem, answer: Answer, *, exactly: bool) -> Bracket:
    """The criterion at an answer, by either checker."""
    if exactly:
        return exact.bracket(problem, *answer)
    return floating.bracket(problem, *answer, SHARPNESS)[0]


def upper_bound(
    problem: Problem, answer: Answer, found: Bracket, witness: Witness, *, exactly: bool
) -> float:
    """A value that min C cannot exceed: C at the answer, once it is made feasible.

    Balls are met by scaling. The other constraints are met ``exactly``, or else `charged` for.
    """
    intercept, theta = answer
    if outside_balls(problem, found.high_norms).any():
        with np.errstate(all="ignore"):  # a norm may be 0 or infinite
            theta = np.fmin(problem.radius / safe_norms(found), 1)[:, None] * theta
        found = bracket(problem, (intercept, theta), exactly=exactly)
    if not exactly:
        is_outside = outside_balls(problem, found.high_norms).any()
        return math.inf if is_outside else charged(problem, found, witness)
    for margin in MARGINS:
        if not (found.high_excesses.any() or outside_balls(problem, found.high_norms).any()):
            return found.high
        found = exact.bracket(problem, *exact.repaired(problem, intercept, (1 - margin) * theta))
    return math.inf


class Limits(NamedTuple):
    """lower <= min C <= upper; and C at the supposed optimum is at least ``supposed``."""

    lower: float
    upper: float
    supposed: float


class Optimum:
    """Our fast answer, beside a ``given`` optimum or else the oracle's. Neither is trusted."""

    def __init__(self, problem: Problem, given: Answer | None = None) -> None:
        self.problem, self.form = problem, StandardForm(problem)
        self._attempts = [sharp_attempt(self.form, None)]
        if given is None:
            with suppress(SolverError):  # the other answer is still there to be checked
                self._attempts.insert(0, Oracle(Backend()).solve(self.form, REFERENCE_GAP))
        self._points = [] if given is None else [given]
        for attempt in self._attempts:
            theta, _, intercept, _ = finished(self.form, attempt, SHARPNESS)
            self._points.append((intercept, theta))
        (self._lower, self.rank_limited), self.witness = max(
            (
                (proven_bound(self.form, found, SHARPNESS), found.witness)
                for found in self._attempts
            ),
            key=lambda pair: pair[0][0],
        )
        found = [bracket(problem, point, exactly=False) for point in self._points]
        values = [
            each.objective + (charged(problem, each, self.witness) - each.high) for each in found
        ]
        # The first has exact zeros from a solver that is independent of the one behind the bound.
        best = 0 if values[0] <= min(values) * (1 + REFERENCE_GAP) else values.index(min(values))
        self.point, self.value = self._points[best], values[best]
        self._supposed = given or self.point

    def limits(self, *, exactly: bool) -> Limits:
        return self._exact_limits if exactly else self._floating_limits

    @cached_property
    def _floating_limits(self) -> Limits:
        return self._limits(self._lower, exactly=False)

    @cached_property
    def _exact_limits(self) -> Limits:
        lower = max(exact.lower_bound(self.problem, attempt.witness) for attempt in self._attempts)
        return self._limits(lower, exactly=True)

    def _limits(self, lower: float, *, exactly: bool) -> Limits:
        problem = self.problem
        upper = min(
            upper_bound(
                problem,
                point,
                bracket(problem, point, exactly=exactly),
                self.witness,
                exactly=exactly,
            )
            for point in self._points
        )
        return Limits(lower, upper, bracket(problem, self._supposed, exactly=exactly).low)

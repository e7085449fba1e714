"""One named problem of the battery, and the verdict on a solver's answer to it."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import listed, printable, relative
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.links import LOSSES
from rgs_cvx.optim.outside import pair_in
from rgs_cvx.optim.problem import VARIANTS, Problem, checked_intercept, checked_theta
from rgs_cvx.optim.solution import Solution
from rgs_cvx.verify.answer_check import DEFAULT_TOLERANCE, AnswerReport, checked_tolerance, judge
from rgs_cvx.verify.optimum import Optimum
from rgs_cvx.verify.proof import require_provable
from rgs_cvx.verify.tracing import Run
from rgs_cvx.verify.verdict import decide

Returned: TypeAlias = tuple[float, ArrayLike] | Solution
Solver: TypeAlias = Callable[[Problem], Returned | Iterator[Returned]]


def _has_loss(kind: type, problem: Problem) -> bool:
    return isinstance(problem.loss, kind)


# The limits in "singular" and "extreme_scale" only label cases, so that a user can skip them.
FEATURES: dict[str, Callable[[Problem], object]] = {
    "gamma": lambda problem: problem.gamma.any(),
    "mu_zero": lambda problem: (problem.mu == 0).any(),
    "unpenalised": lambda problem: ((problem.mu == 0) & (problem.gamma + problem.ridge == 0)).any(),
    "balls": lambda problem: np.isfinite(problem.radius).any(),
    "weights": lambda problem: np.ptp(problem.mu) or np.ptp(problem.gamma),
    "singular": lambda problem: any(
        np.linalg.matrix_rank(K, hermitian=True, rtol=1e-10) < len(K)
        for K in problem.grams.values()
    ),
    "extreme_scale": lambda problem: (
        not 1e-3 < problem.y.std() < 1e3
        or abs(problem.y.mean()) > 1e3 * problem.y.std()
        or any(K.any() and not 1e-5 < K.max() < 1e5 for K in problem.grams.values())
    ),
    **{name: partial(_has_loss, kind) for name, kind in LOSSES.items()},
    **VARIANTS,
}


def checked_features(names: Collection[str]) -> frozenset[str]:
    """A user's list of features, or a single one."""
    given = frozenset([names] if isinstance(names, str) else names)
    for name in given - set(FEATURES):
        raise unknown_name("feature", name, FEATURES)
    return given


@dataclass(frozen=True)
class CaseResult:
    """The outcome of one case.

    Attributes
    ----------
    name : str
        The name of the case.
    status : {"passed", "failed", "undecided", "skipped"}
        The verdict.
    message : str
        One line on why.
    report : AnswerReport or None
        The details. None if the case was skipped or there was no usable answer.
    seconds : float or None
        The time that the solver took, if it was run here.
    """

    name: str
    status: str
    message: str
    report: AnswerReport | None = field(default=None, repr=False)
    seconds: float | None = field(default=None, compare=False)

    @property
    def passed(self) -> bool:
        """Whether the status is "passed"."""
        return self.status == "passed"

    @property
    def accuracy(self) -> float:
        """The finest tolerance within which the answer is proven; ``inf`` without an answer."""
        return math.inf if self.report is None else self.report.accuracy

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        details = "" if self.report is None else f"\n{self.report}"
        return f"{printable(self.name)}: {self.status}, {printable(self.message)}{details}"


class Case:
    """A named problem on which to judge solvers. ``str(case)`` is its name.

    Parameters
    ----------
    name : str
        Its label in reports.
    problem : Problem
        What a solver is given.
    optimum : (float, array of shape (groups, n + m)), optional
        An optimal intercept and theta. They are checked, not trusted. By default our solvers find
        them when they are needed.
    """

    def __init__(
        self, name: str, problem: Problem, optimum: tuple[float, Array] | None = None
    ) -> None:
        self.name, self.problem, self._optimum = name, problem, optimum

    def __repr__(self) -> str:
        return self.name

    @cached_property
    def features(self) -> frozenset[str]:
        """What a solver must support to attempt it, among the features of `check_solver`."""
        return frozenset(name for name, present in FEATURES.items() if present(self.problem))

    @property
    def optimum(self) -> tuple[float, Array]:
        """An optimal intercept and theta: those given, or else the best that our solvers find."""
        intercept, theta = self._optimum or self._known.point
        return intercept, theta.copy()

    @cached_property
    def _known(self) -> Optimum:
        with threads_for(self.problem.n):
            return Optimum(self.problem, self._optimum)

    def check(self, solver: Solver, tol: float = DEFAULT_TOLERANCE) -> CaseResult:
        """Run a solver on this case, and judge its answer.

        Parameters
        ----------
        solver : callable
            Takes a `Problem` and returns ``(intercept, theta)`` or a `Solution`. Or it yields them,
            and is followed until one is within ``tol``, or to the default limits of `trace_solver`.
        tol : float, default 1e-6
            The share by which the objective may exceed the optimum, as in `check_answer`.

        Returns
        -------
        CaseResult
            The verdict. An exception in the solver counts as a failure.
        """
        tol, run, known = checked_tolerance(tol), Run(solver, self.problem), self._known
        try:
            deque(run.steps(known.limits(exactly=False).lower, known.witness, tol), maxlen=0)
        except Exception as error:  # whatever goes wrong in there fails this case alone
            message = f"raised {type(error).__name__}: {error}"
            return CaseResult(self.name, "failed", message, seconds=run.seconds)
        try:
            intercept, theta = pair_in(run.answer)
        except InputError as error:
            return CaseResult(self.name, "failed", str(error), seconds=run.seconds)
        return replace(self.check_answer(intercept, theta, tol), seconds=run.seconds)

    def check_answer(
        self,
        intercept: float,
        theta: ArrayLike,
        tol: float = DEFAULT_TOLERANCE,
        *,
        prove: bool = False,
    ) -> CaseResult:
        """Judge an answer that was computed elsewhere.

        Parameters
        ----------
        intercept : float
            The constant of the answer.
        theta : array of shape (groups, n + m)
            Its coefficients, one row per group.
        tol : float, default 1e-6
            The share by which the objective may exceed the optimum, as in `check_answer`.
        prove : bool, default False
            Reach the verdict in exact arithmetic, as `prove` does.

        Returns
        -------
        CaseResult
            The verdict. A wrong shape or a NaN counts as a failure.
        """
        tol = checked_tolerance(tol)
        if prove:
            require_provable(self.problem)
        try:
            answer = checked_intercept(intercept), checked_theta(self.problem, theta)
        except InputError as error:
            return CaseResult(self.name, "failed", str(error))
        with threads_for(self.problem.n):
            report = judge(self._known, answer, tol, exactly=prove)
        return CaseResult(self.name, report.status, _one_line(report), report)


Cases: TypeAlias = Iterable[Problem | Case] | Mapping[str, Problem]


def cases_of(given: object) -> list[Case]:
    """A user's problems or cases. Problems are named by their keys, or else numbered from 1."""
    given = [given] if isinstance(given, Problem | Case) else given
    if isinstance(given, Iterable) and not isinstance(given, Mapping):
        given = {f"problem_{k}": entry for k, entry in enumerate(given, start=1)}
    entries = given.items() if isinstance(given, Mapping) else ()
    cases = [Case(str(name), p) if isinstance(p, Problem) else p for name, p in entries]
    if not cases or not all(isinstance(case, Case) for case in cases):
        raise InputError("cases must list Problem or Case objects, or map names to problems.")
    # Some file systems ignore the case of letters.
    name, count = Counter(case.name.lower() for case in cases).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} cases are named {name!r}. Give each a name of its own.")
    return cases


def is_refuted(case: Case, tol: float) -> bool:
    """Whether the case's own optimum fails."""
    return decide(case._known, case.optimum, tol, exactly=False).status == "failed"


def _one_line(report: AnswerReport) -> str:
    facts = [f"excess {relative(report.excess)}"]
    if (outside := max(report.ball_violations.values(), default=0.0)) > report.tol:
        facts.append(f"outside a ball by {outside:.1e}")
    facts += [f"breaks {name} by {x:.1e}" for name, x in report.breaches.items() if x > report.tol][
        :1
    ]
    counted = {"missed": report.missed, "spurious": report.spurious, "tied": report.ties}
    facts += [f"{len(groups)} {kind}" for kind, groups in counted.items() if groups]
    if report.status == "undecided":
        facts.append(f"proven only to {report.accuracy:.1e}")
    if report.rank_limited:
        facts.append(f"the optimum depends on the rank rule in {listed(report.rank_limited)}")
    return ", ".join(facts) + f". ALARM: {report.alarm}" * bool(report.alarm)

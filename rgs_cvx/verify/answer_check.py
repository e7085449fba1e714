"""The verdict on one answer to one problem."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import EPS, Array, GroupKey, positive_number
from rgs_cvx._util.display import listed, relative
from rgs_cvx._util.errors import ConvergenceWarning, InputError
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.checker import floating
from rgs_cvx.optim.checker.claims import breaches, outside_balls, unit_of_gap
from rgs_cvx.optim.outside import Answer
from rgs_cvx.optim.problem import Problem, checked_intercept, checked_theta
from rgs_cvx.optim.solution import rank_rule_warning
from rgs_cvx.optim.stack import row_norms
from rgs_cvx.verify.certificate import BALL_ALLOWANCE, gap_and_feasibility
from rgs_cvx.verify.diagnosis import diagnose, group_residuals
from rgs_cvx.verify.evaluation import evaluate
from rgs_cvx.verify.optimum import REFERENCE_GAP, SHARPNESS, Optimum, upper_bound
from rgs_cvx.verify.supports import support_differences
from rgs_cvx.verify.verdict import decide

# A hundred times our solvers' own default, so that a correct but less exact solver passes.
DEFAULT_TOLERANCE = 1e-6
# In sd(y), and far above the rounding of an ordinary K @ theta. It only decides on a note.
FAINT_EFFECT = 1e-5
HEADLINES = {"passed": "PASS", "failed": "FAIL", "undecided": "UNDECIDED"}
# The residuals of a wrong answer fall off quickly, so a few show where it is wrong.
WORST_SHOWN = 3


@dataclass(frozen=True, eq=False)
class AnswerReport:
    """How an answer compares with the optimum. Print it.

    Attributes
    ----------
    passed : bool
        Whether the answer is proven to be within ``tol`` of the optimum and of every constraint.
    tol : float
        The tolerance that was applied.
    objective, lower_bound, gap : float
        As in `Certificate`.
    optimum, excess : float
        The criterion at the best point we know, and by what share of it the objective is higher.
    distance : float
        The root mean square difference from the optimal fitted values, over sd(y).
    ball_violations : dict
        Group -> the share of its radius by which it lies outside its ball.
    missed, spurious : tuple of groups
        Wrongly zero, and wrongly non-zero.
    ties : tuple of groups
        On the other side than at the optimum, where either side is optimal within ``tol``.
    residuals : dict
        Group -> distance from its component to the best one given the rest, over sd(y). For a
        variant, to that of the best point we know.
    diagnoses : dict
        Code -> explanation, for each usual mistake that accounts for a failure.
    notes : tuple of str
        Remarks that do not affect the verdict.
    reason : str
        Why the status is "undecided". Otherwise it is empty.
    alarm : str
        Empty, unless the answer beats what we took for the optimum.
    rank_limited : tuple of groups
        As in `Solution`. If there are any, ``optimum`` may be above the true one.
    accuracy : float
        The finest tolerance within which the answer is proven.
    is_exact : bool
        Whether the verdict was reached in exact arithmetic, as by `prove`.
    breaches : dict
        "limit j" (counted from 0), "budget" or "cap of group" -> by how much it is surely broken,
        as the share that `Certificate` describes. The worst comes first.
    """

    passed: bool
    tol: float
    objective: float
    lower_bound: float
    gap: float
    optimum: float
    excess: float
    distance: float
    ball_violations: dict[GroupKey, float]
    missed: tuple[GroupKey, ...]
    spurious: tuple[GroupKey, ...]
    ties: tuple[GroupKey, ...]
    residuals: dict[GroupKey, float] = field(repr=False)
    diagnoses: dict[str, str]
    notes: tuple[str, ...]
    reason: str = ""
    alarm: str = ""
    rank_limited: tuple[GroupKey, ...] = ()
    accuracy: float = math.inf
    is_exact: bool = False
    breaches: dict[str, float] = field(default_factory=dict)

    @property
    def status(self) -> str:
        """The verdict: "passed", "failed" or "undecided".

        An answer fails only if a point is in hand that is better by more than ``tol``, or if it is
        outside a ball or a constraint by more than that.
        """
        return "passed" if self.passed else "undecided" if self.reason else "failed"

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        arithmetic = ", in exact arithmetic" * self.is_exact
        lines = [f"{HEADLINES[self.status]} at a tolerance of {self.tol:g}{arithmetic}"]
        lines += [f"ALARM: {self.alarm}"] * bool(self.alarm) + [self.reason] * bool(self.reason)
        outside = [f"{g!r} by {share:.1e}" for g, share in self.ball_violations.items()]
        broken = [f"{name} by {share:.1e}" for name, share in self.breaches.items()]
        worst = sorted(self.residuals, key=lambda group: -self.residuals[group])[:WORST_SHOWN]
        furthest = ", ".join(f"{group!r} by {self.residuals[group]:.1e}" for group in worst)
        facts = {
            "outside a ball": ", ".join(outside[:WORST_SHOWN])
            + ", ..." * bool(outside[WORST_SHOWN:]),
            "breaks": ", ".join(broken[:WORST_SHOWN]) + ", ..." * bool(broken[WORST_SHOWN:]),
            "missed": listed(self.missed),
            "spurious": listed(self.spurious),
            "furthest off": f"{furthest} of sd(y)" * (self.status == "failed"),
            "tied": listed(self.ties),
            "objective": f"{self.objective:.12g}",
            "best known": f"{self.optimum:.12g}, excess {relative(self.excess)}",
            "lower bound": f"{self.lower_bound:.12g}, proven gap {relative(self.gap)}",
            "fitted values": f"{relative(self.distance)} of sd(y) from the best known",
        }
        lines += [f"  {label:15} {text}" for label, text in facts.items() if text]
        return "\n".join([*lines, *self.diagnoses.values(), *self.notes])


def check_answer(
    problem: Problem, intercept: float, theta: ArrayLike, tol: float = DEFAULT_TOLERANCE
) -> AnswerReport:
    """Judge an answer, and explain a failure where possible.

    Both of our solvers look for the optimum, but neither is trusted. The verdict rests on a checker
    that computes the criterion and a lower bound from the matrices as given.

    Parameters
    ----------
    problem : Problem
        The problem that was solved.
    intercept : float
        The constant of the answer.
    theta : array of shape (groups, n + m)
        Its coefficients, one row per group.
    tol : float, default 1e-6
        The share by which the objective may exceed the optimum, a Hilbert norm its radius, and a
        site its limit, as in `Certificate`. At least 1e-9.

    Returns
    -------
    AnswerReport
        The verdict and its reasons.

    Warns
    -----
    ConvergenceWarning
        If the answer beats what we took for the optimum.
    """
    tol = checked_tolerance(tol)
    answer = checked_intercept(intercept), checked_theta(problem, theta)
    with threads_for(problem.grams.n_rows):
        return judge(Optimum(problem), answer, tol)


def checked_tolerance(tol: float) -> float:
    if positive_number(tol, "tol") < REFERENCE_GAP:
        raise InputError(
            f"tol is {tol:g}, finer than optima are known. Give {REFERENCE_GAP:g} or more."
        )
    return float(tol)


def judge(optimum: Optimum, answer: Answer, tol: float, *, exactly: bool = False) -> AnswerReport:
    """The report on a checked answer. Only its explanations use the solvers' view of it."""
    problem, form, groups = optimum.problem, optimum.form, optimum.problem.groups
    verdict = decide(optimum, answer, tol, exactly=exactly)
    found, lower, passed = verdict.found, verdict.limits.lower, verdict.status == "passed"
    if verdict.alarm:
        warnings.warn(verdict.alarm, ConvergenceWarning, stacklevel=3)
    unit, outside = unit_of_gap(problem, optimum.value), outside_balls(problem, found.low_norms)
    # A diverged solver's answer overflows.
    with np.errstate(all="ignore"):
        excess = float(np.divide(found.objective - optimum.value, unit))
        fitted, best_fitted = (
            floating.bracket(problem, *point, SHARPNESS)[2][: form.n]
            for point in (answer, optimum.point)
        )
        distance = float(np.sqrt(np.mean((fitted - best_fitted) ** 2))) / form.scale
        point, best = evaluate(form, *answer), evaluate(form, *optimum.point)
        kinds: dict[str, list[GroupKey]] = {"missed": [], "spurious": [], "tie": [], "dust": []}
        # Against a point that may not be optimal, no group can be called wrong.
        if verdict.status != "undecided" and not verdict.alarm:
            allowance = tol * unit / form.to_criterion
            kinds = support_differences(optimum, point, best, allowance, passed)
        unseen = np.abs(fitted - problem.y + form.scale * point.residual).max() / form.scale
        notes = _notes(answer[1], optimum.point[1], kinds["dust"], unseen, passed)
        residuals = row_norms(point.components - best.components) / np.sqrt(form.n)
        residuals = group_residuals(form, *answer) if form.is_plain else residuals
        upper = upper_bound(problem, answer, found, optimum.witness, exactly=verdict.is_exact)
        upper = min(upper, verdict.limits.upper) if found.high_excesses.any() else upper
        lower, gap, *_ = gap_and_feasibility(problem, found, upper, lower)
    if optimum.rank_limited and verdict.status != "undecided":
        notes.append(rank_rule_warning(optimum.rank_limited))
    # Beside a larger excess the optimum is lost in rounding, and no guess can be tested.
    explainable = verdict.status == "failed" and excess < 1 / EPS
    return AnswerReport(
        passed=passed,
        tol=tol,
        objective=found.objective,
        lower_bound=lower,
        gap=gap,
        optimum=optimum.value,
        excess=excess,
        distance=distance,
        ball_violations={
            groups[v]: float(outside[v]) for v in np.flatnonzero(outside > BALL_ALLOWANCE)
        },
        missed=tuple(kinds["missed"]),
        spurious=tuple(kinds["spurious"]),
        ties=tuple(kinds["tie"]),
        residuals=dict(zip(groups, residuals.tolist(), strict=True)),
        diagnoses=diagnose(problem, *answer, tol) if explainable else {},
        notes=tuple(notes),
        reason=verdict.reason,
        alarm=verdict.alarm,
        rank_limited=optimum.rank_limited,
        accuracy=verdict.accuracy,
        is_exact=verdict.is_exact,
        breaches=_named(problem, breaches(problem, found.low_excesses)),
    )


def _named(problem: Problem, shares: Array) -> dict[str, float]:
    limits = (f"limit {j}" for j in range(len(problem.lower)))
    names = [*limits, "budget", *(f"cap of {group!r}" for group in problem.caps)]
    return {names[k]: float(shares[k]) for k in np.argsort(-shares) if shares[k] > BALL_ALLOWANCE}


def _notes(
    theta: Array, optimal: Array, dust: list[GroupKey], unseen: float, passed: bool
) -> list[str]:
    notes = []
    if dust:
        notes.append(f"Negligible but not exactly zero: {listed(dust)}.")
    # A difference of 1% is one that a user comparing coefficients would notice.
    if passed and np.linalg.norm(theta - optimal) > 0.01 * np.linalg.norm(optimal) > 0:
        notes.append(
            "Tie: theta differs from the reference where the criterion does not identify it "
            "(singular or overlapping Gram matrices). That is no error."
        )
    if unseen > FAINT_EFFECT:
        notes.append(
            "theta is large along eigenvalues that the rank rule treats as zero. The verdict "
            "counts their effect, and the residuals of the groups do not."
        )
    return notes

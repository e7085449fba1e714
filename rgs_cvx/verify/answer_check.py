"""The verdict on one answer to one problem."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import EPS, Array, GroupKey, positive_number
from rgs_cvx._util.errors import InputError
from rgs_cvx.optim.bounds.duality import dual_norms_at
from rgs_cvx.optim.conic.oracle import solve_conic
from rgs_cvx.optim.descent.solver import MAX_ITER, descend
from rgs_cvx.optim.problem import Problem, checked_intercept, checked_theta
from rgs_cvx.optim.solution import Evaluation, evaluate
from rgs_cvx.optim.stack import row_norms
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.verify.certificate import BALL_ALLOWANCE, certify
from rgs_cvx.verify.diagnosis import DUST, diagnose, group_residuals

# A hundred times our solvers' own default, so that a correct but less exact solver passes.
DEFAULT_TOLERANCE = 1e-6
# A reference optimum is known this well, so no finer tolerance can be judged.
REFERENCE_GAP = 1e-9
# A zero group whose dual norm is this close to 1 is about to enter.
TIE_MARGIN = 0.01
# In sd(y), and far above the rounding of an ordinary K @ theta. It only decides on a note.
RANK_RULE_EFFECT = 1e-5


@dataclass(frozen=True, eq=False)
class AnswerReport:
    """How an answer compares with the optimum. Print it.

    Attributes
    ----------
    passed : bool
        Whether ``excess`` and every ball violation are within ``tol``.
    tol : float
        The tolerance that was applied.
    objective, lower_bound, gap : float
        As in `Certificate`: what is proven without the oracle.
    optimum, excess : float
        The least criterion, and by what share of it the objective is higher.
    distance : float
        The root mean square difference from the optimal fitted values, over sd(y).
    ball_violations : dict
        Group -> the share of its radius by which it lies outside its ball.
    missed, spurious : tuple of groups
        Wrongly zero, and wrongly non-zero.
    ties : tuple of groups
        On the other side than at the optimum, where either side is optimal within ``tol``.
    residuals : dict
        Group -> distance from its component to the best one given the rest, over sd(y).
    diagnoses : dict
        Code -> explanation, for each usual mistake that accounts for a failure.
    notes : tuple of str
        Remarks that do not affect the verdict.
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

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        lines = [
            f"{'PASS' if self.passed else 'FAIL'} at a tolerance of {self.tol:g}",
            f"  objective    {self.objective:.12g}",
            f"  optimum      {self.optimum:.12g}  (excess {self.excess:.2e})",
            f"  lower bound  {self.lower_bound:.12g}  (proven gap {self.gap:.2e})",
            f"  fitted values differ from the optimal ones by {self.distance:.2e} of sd(y)",
        ]
        width = max(len("group"), *(len(repr(group)) for group in self.residuals))
        lines.append(f"  {'group':{width}}  residual")
        for group, residual in self.residuals.items():
            kinds = {"missed": self.missed, "spurious": self.spurious, "tie": self.ties}
            remarks = [kind for kind, groups in kinds.items() if group in groups]
            if group in self.ball_violations:
                remarks.append(f"outside its ball by {self.ball_violations[group]:.2e}")
            lines.append(f"  {group!r:{width}}  {residual:.2e}  {', '.join(remarks)}".rstrip())
        return "\n".join([*lines, *self.diagnoses.values(), *self.notes])


def check_answer(
    problem: Problem, intercept: float, theta: ArrayLike, tol: float = DEFAULT_TOLERANCE
) -> AnswerReport:
    """Compare an answer with the oracle's optimum, and explain a failure where possible.

    Parameters
    ----------
    problem : Problem
        The problem that was solved.
    intercept : float
        The constant of the answer.
    theta : array of shape (groups, n)
        Its coefficients, one row per group.
    tol : float, default 1e-6
        The share by which the objective may exceed the optimum, and a Hilbert norm its radius. At
        least 1e-9.

    Returns
    -------
    AnswerReport
        The verdict and its reasons.
    """
    tol = checked_tolerance(tol)
    answer = checked_intercept(intercept), checked_theta(problem, theta)
    optimum = solve_conic(problem, REFERENCE_GAP)
    return judge(problem, answer, (optimum.intercept, optimum.theta), tol)


def checked_tolerance(tol: float) -> float:
    if positive_number(tol, "tol") < REFERENCE_GAP:
        raise InputError(
            f"tol is {tol:g}, finer than optima are known. Give {REFERENCE_GAP:g} or more."
        )
    return float(tol)


def judge(
    problem: Problem, answer: tuple[float, Array], reference: tuple[float, Array], tol: float
) -> AnswerReport:
    """The report on a checked answer, given an optimal one."""
    form, groups = StandardForm(problem), problem.groups
    certificate = certify(problem, *answer)
    best = evaluate(form, reference[1], reference[0])
    unit = max(best.objective, form.floor)
    # A diverged solver's answer overflows; it fails on its infinite objective.
    with np.errstate(all="ignore"):
        point = evaluate(form, answer[1], answer[0])
        distance = float(np.sqrt(np.mean((point.residual - best.residual) ** 2)))
        residuals = group_residuals(form, *answer)
        outside = np.where(
            point.hilbert_norms > form.radius, point.hilbert_norms / form.radius - 1, 0
        )
        excess = (certificate.objective / form.to_criterion - best.objective) / unit
        passed = bool(excess <= tol and outside.max() <= tol)
        kinds = _support_differences(form, point, best, reference[1], tol * unit, passed)
        notes = _notes(form, answer[1], reference[1], point, kinds, passed)
    # Beside a larger excess the optimum is lost in rounding, and no guess can be tested.
    explainable = not passed and excess < 1 / EPS
    return AnswerReport(
        passed=passed,
        tol=tol,
        objective=certificate.objective,
        lower_bound=certificate.lower_bound,
        gap=certificate.gap,
        optimum=best.objective * form.to_criterion,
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
    )


def _support_differences(
    form: StandardForm,
    point: Evaluation,
    best: Evaluation,
    theta: Array,
    allowance: float,
    passed: bool,
) -> dict[str, list[GroupKey]]:
    """Sort the groups on which the supports differ by what the difference costs."""
    problem = form.problem
    stack = form.stack(np.arange(len(theta)))
    margins = 1 - dual_norms_at(stack, best.residual)
    sizes = row_norms(point.components) / np.sqrt(form.n)
    kinds: dict[str, list[GroupKey]] = {"missed": [], "spurious": [], "tie": [], "dust": []}
    for v, group in enumerate(problem.groups):
        optimal_size = np.linalg.norm(best.components[v]) / np.sqrt(form.n)
        if optimal_size == 0 and sizes[v] != 0:
            # By convexity, the group adds at least its margin times its penalty to C.
            costly = form.radius[v] == 0 or not margins[v] * point.penalties[v] <= allowance
            # A component a thousand times larger than dust is a choice, and no leftover.
            near_tie = not margins[v] > TIE_MARGIN or sizes[v] > DUST**0.5
            kinds["spurious" if costly else "tie" if near_tie else "dust"].append(group)
        # Absent, unless the optimal component is itself nearly as small.
        elif sizes[v] < min(DUST, 1e-3 * optimal_size):
            dispensable = passed or _optimum_without(form, v, theta) <= best.objective + allowance
            kinds["tie" if dispensable else "missed"].append(group)
    return kinds


def _optimum_without(form: StandardForm, v: int, start: Array) -> float:
    radius = form.problem.radius.copy()
    radius[v] = 0
    without = StandardForm(form.problem.replace(radius=radius))
    return descend(without, start, REFERENCE_GAP, MAX_ITER).objective / form.to_criterion


def _notes(
    form: StandardForm,
    theta: Array,
    optimal: Array,
    point: Evaluation,
    kinds: dict[str, list[GroupKey]],
    passed: bool,
) -> list[str]:
    notes = []
    if kinds["dust"]:
        notes.append(f"Negligible but not exactly zero: {', '.join(map(repr, kinds['dust']))}.")
    # A difference of 1% is one that a user comparing coefficients would notice.
    if passed and np.linalg.norm(theta - optimal) > 0.01 * np.linalg.norm(optimal) > 0:
        notes.append(
            "Tie: theta differs from the reference where the criterion does not identify it "
            "(singular or overlapping Gram matrices). That is no error."
        )
    literal = np.vecdot(form.problem.grams.matrices, theta[:, None]) / form.scale
    if np.abs(literal - point.components).max() > RANK_RULE_EFFECT:
        notes.append(
            "theta is large along eigenvalues that the rank rule treats as zero, so the literal "
            "formula gives another objective. Drop those eigenvalues instead of inverting them."
        )
    return notes

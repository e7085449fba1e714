"""Passed, failed or undecided: from the checker's figures and nothing else."""

from typing import NamedTuple

from rgs_cvx.optim.checker import exact
from rgs_cvx.optim.checker.claims import Bracket, breaches, charged, outside_balls, unit_of_gap
from rgs_cvx.optim.outside import Answer
from rgs_cvx.optim.solution import rank_rule_warning
from rgs_cvx.verify.optimum import REFERENCE_GAP, Limits, Optimum, bracket

# A stored optimum is known to ten times the gap that is sought, so a smaller gain is no news.
NEWS = 10 * REFERENCE_GAP


class Verdict(NamedTuple):
    """``accuracy`` is the finest tolerance at which the answer would pass."""

    status: str
    reason: str
    alarm: str
    accuracy: float
    found: Bracket
    limits: Limits
    is_exact: bool


def decide(optimum: Optimum, answer: Answer, tol: float, *, exactly: bool) -> Verdict:
    """The verdict. Where floating point cannot decide, exact arithmetic is tried if it is quick."""
    verdict = _verdict(optimum, answer, tol, exactly=exactly)
    if verdict.status == "undecided" and not exactly and exact.is_quick(optimum.problem):
        sharper = _verdict(optimum, answer, tol, exactly=True)
        return verdict if sharper.status == "undecided" else sharper
    return verdict


def _verdict(optimum: Optimum, answer: Answer, tol: float, *, exactly: bool) -> Verdict:
    problem = optimum.problem
    found, limits = bracket(problem, answer, exactly=exactly), optimum.limits(exactly=exactly)

    def above(value: float, base: float) -> float:
        unit = unit_of_gap(problem, base)
        return (value - base) / unit if unit else float("inf")

    surely_outside, maybe_outside = (
        float(max(outside_balls(problem, norms).max(), breaches(problem, excesses).max()))
        for norms, excesses in (
            (found.low_norms, found.low_excesses),
            (found.high_norms, found.high_excesses),
        )
    )
    accuracy = max(above(found.high, limits.lower), maybe_outside, 0.0)
    status, reason, alarm = "undecided", "", ""
    if min(limits.upper, float("inf") if maybe_outside else found.high) < limits.lower:
        accuracy = float("inf")
        reason = alarm = "A feasible point lies below our lower bound: rgs-cvx is at fault."
    elif accuracy <= tol:
        status = "passed"
    elif surely_outside > tol or above(found.low, limits.upper) > tol:
        status = "failed"
    elif optimum.rank_limited:
        reason = rank_rule_warning(optimum.rank_limited)
    elif maybe_outside > tol or above(found.high, found.low) > tol:
        reason = (
            "theta is so large along faint eigenvectors that rounding in the matrices leaves its "
            "criterion or its norms uncertain. Raise mu or tol, or drop those directions."
        )
    else:
        reason = (
            f"The answer is proven only to {accuracy:.1e}, and no point is known that is "
            f"better by more than {tol:g}. Raise mu or tol."
        )
    gain = -above(charged(problem, found, optimum.witness), limits.supposed)
    if gain > NEWS and maybe_outside <= REFERENCE_GAP and not alarm:
        cause = "the rank rule limits ours" if optimum.rank_limited else "ours is not optimal"
        alarm = f"The answer beats the supposed optimum by {gain:.1e}: {cause}."
    return Verdict(status, reason, alarm, accuracy, found, limits, exactly)

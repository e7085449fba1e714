"""The exchange method: solve, search for violations, add them, and solve again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InfeasibleError, InputError, SolverError
from rgs_cvx.constraints.prices import CLEAR_SLACK, priced, unpriced
from rgs_cvx.constraints.relaxation import Cut, Relaxation, Relaxed
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.constraints.shapes.lattice import Lattice
from rgs_cvx.constraints.shapes.proof import Budget
from rgs_cvx.constraints.violations import Violation, found_violation, proven_violation
from rgs_cvx.model.functionals import points_of
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.sites import excesses_of
from rgs_cvx.optim.checker.claims import FEASIBILITY
from rgs_cvx.optim.point import dual_norms_of
from rgs_cvx.optim.standard import StandardForm

# Ends an exchange that does not settle; the fit then reports its violation.
MAX_ROUNDS = 100
# A proof can find violations that the search missed, which starts the exchange again. That ends
# once the proofs have used this many budgets.
MAX_BUDGETS = 1.0
# A solve costs the cube of this; past it the fit stops and reports its violation.
MAX_CUTS = 1500
# Each step at least halves the penalties, so a group that is still zero is given up on.
MAX_FORCING_STEPS = 12
# The search sees only a lattice, so it holds what it finds to this share of the tolerance.
AIM = 0.9
# A cut with clear slack for this many solves in a row is dropped.
MAX_IDLE = 2
# A solver that breaks its limits by this share of sd(y) is not helped by more of them.
IGNORED_LIMIT = 1e-2
HELD_AT_ZERO = "a radius of 0 or a constant input"
# Only feasibility is in question.
ROUGH_GAP = 1e-4


class TooManyCutsError(Exception):
    """The exchange was given up, for a caller that has a cheaper way."""


def solve_constrained(
    relaxation: Relaxation, tol: float, loosest: float = 0.0
) -> tuple[FitRecord, Relaxation]:
    """The fit, with the violation of each requirement, and the last relaxation that was solved.

    Searched constraints are met to their own tolerance, and then proven. A fit that only serves
    to tune gives ``loosest``: they are met to that if it is larger, and not proven.
    """
    groups, needs = relaxation.posing.space.groups, relaxation.requirements
    for need in needs:
        if need.forced_in and need.forced_in not in groups:
            raise InfeasibleError(
                f"{need.name} conflicts with `max_groups`, or {HELD_AT_ZERO}. Remove one of them."
            )
    forced = {groups.index(need.forced_in): need for need in needs if need.forced_in}
    for _ in range(MAX_FORCING_STEPS):
        fit, answer, relaxation = _exchange(relaxation, tol, loosest)
        absent = {v: need for v, need in forced.items() if not answer.hilbert_norms[v]}
        if not absent:
            return fit if loosest else priced(fit, relaxation, answer), relaxation
        problem, factor = relaxation.posing, np.ones(len(groups))
        form = StandardForm(answer.posing.problem())
        for v, need in absent.items():
            shut = [other.name for other in needs if other.radii(groups)[v] == 0]
            if shut or problem.radius[v] == 0:
                cause = ", ".join(shut) or HELD_AT_ZERO
                raise InfeasibleError(f"{need.name} conflicts with {cause}. Remove one of them.")
            # Half of the level at which it enters. The floor keeps its penalties above 0.
            images = {groups[v], *(mirror.group(groups[v]) for mirror in answer.posing.mirrors)}
            factor[[group in images for group in groups]] = (
                np.clip(dual_norms_of(form, answer.dual, 0.0, np.array([v]))[0], 1e-6, 1) / 2
            )
        lowered = replace(problem, mu=problem.mu * factor, gamma=problem.gamma * factor)
        relaxation = replace(relaxation, posing=lowered)
    raise InfeasibleError(
        f"{', '.join(need.name for need in absent.values())} cannot be met: the group stays zero "
        "however weak its penalties. Remove it, or loosen the other constraints."
    )


def _exchange(
    relaxation: Relaxation, tol: float, loosest: float
) -> tuple[FitRecord, Relaxed, Relaxation]:
    posing, needs = relaxation.posing, relaxation.requirements
    allowed, finest = _allowed(needs, loosest), _finest(needs, loosest)
    lattice = Lattice(posing.space, posing.design, _anchors(relaxation), finest)
    spent = 0.0
    rounds = min(MAX_ROUNDS, relaxation.most_rounds)
    for done in range(1, rounds + 1):
        if len(relaxation.cuts) > relaxation.affordable_cuts:
            raise TooManyCutsError
        last = done == rounds or len(relaxation.cuts) > MAX_CUTS
        fit, answer = _solve(relaxation, tol)
        last |= bool(answer.slacks.min(initial=0.0) < -IGNORED_LIMIT)
        model, norms = fit.metamodel, answer.hilbert_norms
        found = [
            found_violation(need, model, norms, lattice, amount)
            for need, amount in zip(needs, allowed, strict=True)
        ]
        fit = replace(fit, violations=np.array([violation.amount for violation in found]))
        broken = [
            need
            for need, is_over in zip(needs, fit.violations > AIM * np.array(allowed), strict=True)
            if is_over and need not in relaxation.imposed and need.is_lazy
        ]
        if broken and not last:
            imposed = [*relaxation.imposed, *(need for need in broken if not need.rules)]
            # Late rounds keep every cut, which rules out cycling.
            cuts = _next_cuts(relaxation, answer, found, keep=done > MAX_ROUNDS / 2)
            relaxation = replace(relaxation, cuts=cuts, imposed=imposed)
        elif loosest:
            break
        else:
            fit, missed, share = _proven(fit, needs, found, allowed, relaxation.n_runs)
            spent += share
            if last or not missed or spent > MAX_BUDGETS:
                break
            lattice = lattice.refined(np.vstack(missed))
    return fit, answer, relaxation


def if_met(fit: FitRecord, needs: Sequence[Requirement], loosest: float) -> FitRecord | None:
    """A fit that was made without the requirements, with their violations, if it meets them all.

    A fit that only serves to tune gives ``loosest``. It is searched more coarsely, and not proven.
    """
    model, allowed = fit.metamodel, _allowed(needs, 0.0)
    used = set().union(*model.theta)
    for need in needs:
        if (need.forced_in and need.forced_in not in model.theta) or used & set(need.swap):
            return None
        if (np.divide(*excesses_of(model, need.values)) > FEASIBILITY * need.unit).any():
            return None
    has_norms = any(need.radius or need.budget < np.inf for need in needs)
    norms = model.hilbert_norms() if has_norms else np.zeros(len(model.space.groups))
    design = model.space.design[: len(model.centres)]
    lattice, found = Lattice(model.space, design, design[:0], _finest(needs, loosest)), []
    for need, amount in zip(needs, allowed, strict=True):
        found.append(found_violation(need, model, norms, lattice, amount))
        if found[-1].amount > AIM * amount and not need.values:
            return None
    if loosest:
        return replace(fit, violations=np.array([violation.amount for violation in found]))
    fit, missed, _ = _proven(fit, needs, found, allowed, len(design))
    return None if missed else unpriced(fit, list(needs))


def _allowed(needs: Sequence[Requirement], loosest: float) -> list[float]:
    return [max(need.tol, loosest) * need.unit if need.rules else 0.0 for need in needs]


def _finest(needs: Sequence[Requirement], loosest: float) -> float:
    return min((max(need.tol, loosest) for need in needs if need.rules), default=1.0)


def _proven(
    fit: FitRecord,
    needs: Sequence[Requirement],
    found: list[Violation],
    allowed: list[float],
    n_runs: int,
) -> tuple[FitRecord, list[Array], float]:
    """The fit with its bounds, the places that the search missed, and the budgets spent."""
    whole = Budget.of(n_runs)
    budgets = [replace(whole) for _ in needs]
    each = zip(needs, found, allowed, budgets, strict=True)
    proofs = [
        proven_violation(need, fit.metamodel, seen, most, work) for need, seen, most, work in each
    ]
    amounts, bounds = np.array([proof[:2] for proof in proofs]).reshape(-1, 2).T
    return (
        replace(fit, violations=amounts, violation_bounds=bounds),
        [points for proof in proofs for points in proof[2]],
        max((1 - budget.left / whole.left for budget in budgets), default=0.0),
    )


def _next_cuts(
    relaxation: Relaxation, answer: Relaxed, found: list[Violation], *, keep: bool
) -> list[Cut]:
    slacks = answer.slacks[len(answer.slacks) - len(relaxation.cuts) :]
    aged = (
        cut._replace(idle=cut.idle + 1 if slack > CLEAR_SLACK else 0)
        for cut, slack in zip(relaxation.cuts, slacks, strict=True)
    )
    owned = zip(relaxation.requirements, found, strict=True)
    fresh = [Cut(need, cut) for need, violation in owned for cut in violation.cuts]
    return [cut for cut in aged if keep or cut.idle < MAX_IDLE] + fresh


def _solve(relaxation: Relaxation, tol: float) -> tuple[FitRecord, Relaxed]:
    try:
        return relaxation.solve(tol)
    except InfeasibleError:
        names = conflicting_names(relaxation)
    raise InfeasibleError(
        f"Infeasible constraints: no function of this space satisfies {' and '.join(names)}. "
        "Remove or loosen one of them, or use a richer kernel or more groups."
    )


def _anchors(relaxation: Relaxation) -> Array:
    """The points at which other constraints pull on f, and so may tear a narrow violation."""
    needs, design = relaxation.requirements, relaxation.posing.design
    own = (p for need in needs if need.own for p in need.own.placeholders if p.runs is None)
    values = [*(f for need in needs for f in need.values), *(f for p in own for f in p.functionals)]
    return points_of(values, design)


def conflicting_names(relaxation: Relaxation) -> list[str]:
    """Constraints that are infeasible together, found by dropping each one that can be spared."""
    core = relaxation
    for need in relaxation.requirements:
        core = _if_infeasible(
            core,
            requirements=[other for other in core.requirements if other is not need],
            imposed=[other for other in core.imposed if other is not need],
            cuts=[cut for cut in core.cuts if cut.owner is not need],
        )
    names = [need.name for need in core.requirements]
    if np.isfinite(radius := core.posing.radius).any():
        core = _if_infeasible(core, posing=replace(core.posing, radius=radius + np.inf))
    if np.isfinite(core.posing.radius).any():
        names.append("the radius argument (0 for groups with a constant input)")
    return names


def _if_infeasible(core: Relaxation, **changes: Any) -> Relaxation:
    """``core`` with these changes if that is still infeasible, and otherwise as it is."""
    trial = replace(core, **changes)
    try:
        trial.solve(ROUGH_GAP)
    except InfeasibleError:
        return trial
    except (InputError, SolverError):
        pass
    return core

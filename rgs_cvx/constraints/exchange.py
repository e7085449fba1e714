"""The exchange method: solve, search for violations, add them, and solve again."""

from dataclasses import replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InfeasibleError
from rgs_cvx.constraints.conflict import conflicting_names
from rgs_cvx.constraints.relaxation import Cut, Relaxation
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.constraints.search import ViolationSearch
from rgs_cvx.constraints.sites import Functional
from rgs_cvx.constraints.solver import ConstrainedSolution
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord
from rgs_cvx.space.variance import component_variances

# Ends an exchange that does not settle; the fit then reports its violation.
MAX_ROUNDS = 60
# A solve costs the cube of this; past it the fit stops and reports its violation.
MAX_CUTS = 600
# Each step at least halves the penalties, so a group that is still zero is given up on.
MAX_FORCING_STEPS = 12
# A cut with this much slack, in sd(y), for this many solves in a row is dropped.
CLEAR_SLACK, MAX_IDLE = 1e-5, 2
# Once a round is needed, violations down to this share of the tolerance are cut as well.
CUT_SHARE = 0.3


def solve_constrained(
    relaxation: Relaxation, tol: float, loosest: float = 0.0
) -> tuple[FitRecord, Relaxation]:
    """The fit, with the violation of each requirement, and the last relaxation that was solved.

    Searched constraints are met to their own tolerance, or to ``loosest`` if that is larger.
    """
    forced = {n.forced_in: n for n in relaxation.requirements if n.forced_in is not None}
    for _ in range(MAX_FORCING_STEPS):
        fit, answer, relaxation = _exchange(relaxation, tol, loosest)
        absent = {v: need for v, need in forced.items() if not answer.hilbert_norms[v]}
        if not absent:
            return fit, relaxation
        problem, factor = relaxation.problem, np.ones(len(answer.dual_norms))
        for v, need in absent.items():
            shut = [other.name for other in relaxation.requirements if other.radius[v] == 0]
            if shut or problem.radius[v] == 0:
                cause = ", ".join(shut) or "a radius of 0 or a constant input"
                raise InfeasibleError(f"{need.name} conflicts with {cause}. Remove one of them.")
            # Half of the level at which it enters. The floor keeps its penalties above 0.
            factor[v] = np.clip(answer.dual_norms[v], 1e-6, 1) / 2
        lowered = problem.replace(mu=problem.mu * factor, gamma=problem.gamma * factor)
        relaxation = replace(relaxation, problem=lowered)
    raise InfeasibleError(
        f"{', '.join(need.name for need in absent.values())} cannot be met: the group stays zero "
        "however weak its penalties. Remove it, or loosen the other constraints."
    )


def _exchange(
    relaxation: Relaxation, tol: float, loosest: float
) -> tuple[FitRecord, ConstrainedSolution, Relaxation]:
    scale, needs = float(relaxation.problem.y.std()), relaxation.requirements
    anchors = _anchors(relaxation)
    allowed = {need: max(need.tol, loosest) * scale if need.rules else 0.0 for need in needs}
    # Until the search comes up empty, an accurate solve would be wasted.
    asked = np.inf if any(need.rules for need in needs) else tol
    for rounds_left in reversed(range(MAX_ROUNDS)):
        last = rounds_left == 0 or len(relaxation.cuts) > MAX_CUTS
        fit, answer = _solve(relaxation, tol if last else asked)
        norms = scale * answer.hilbert_norms
        found = [_violation(need, fit.metamodel, norms, anchors, allowed[need]) for need in needs]
        violations = np.array([violation for violation, _ in found])
        broken = [
            need
            for need, violation in zip(needs, violations, strict=True)
            if need not in relaxation.imposed
            and violation > allowed[need]
            and (need.rules or need.values or need.caps or need.budget < np.inf)
        ]
        # The plain oracle is accurate whatever was asked; a rough problem is solved again.
        accurate = asked == tol or (answer.status is None and (answer.gap or 0.0) <= tol)
        if last or (accurate and not broken):
            break
        if not broken:
            asked = tol
            continue
        aged = [
            cut._replace(idle=cut.idle + 1 if slack > CLEAR_SLACK else 0)
            for cut, slack in zip(relaxation.cuts, answer.slacks, strict=True)
        ]
        fresh = [Cut(need, f) for need, (_, cuts) in zip(needs, found, strict=True) for f in cuts]
        # Late rounds keep every cut, which rules out cycling.
        kept = [cut for cut in aged if cut.idle < MAX_IDLE or rounds_left < MAX_ROUNDS / 2]
        imposed = [*relaxation.imposed, *(need for need in broken if not need.rules)]
        relaxation = replace(relaxation, cuts=kept + fresh, imposed=imposed)
    return replace(fit, violations=violations), answer, relaxation


def _solve(relaxation: Relaxation, tol: float) -> tuple[FitRecord, ConstrainedSolution]:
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
    values = [value for need in relaxation.requirements for value in need.values]
    return np.vstack([relaxation.design[:0], *(f.points for f in [*values, *relaxation.probes])])


def _violation(
    need: Requirement, model: Metamodel, hilbert_norms: Array, anchors: Array, allowed: float
) -> tuple[float, list[Functional]]:
    """The largest violation of a requirement, and the cuts that its searches propose."""
    amounts = [0.0, float((hilbert_norms - need.radius).max())]
    amounts.append(float(hilbert_norms.sum()) - need.budget)
    amounts += [abs(float(model(value.points)[0]) - value.limit) for value in need.values]
    for v, cap in need.caps.items():
        if (group := model.space.groups[v]) in model.theta:
            variances = component_variances(model.space, model.centres, {group: model.theta[group]})
            amounts.append(variances[group] - cap)
    cuts = []
    for rule in need.rules:
        worst, proposed = ViolationSearch(model, rule, need.axis, anchors).run(CUT_SHARE * allowed)
        amounts.append(worst)
        cuts += proposed
    return max(amounts), cuts

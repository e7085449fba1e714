"""How far a fit is from meeting one requirement: what a search finds, and what can be proven."""

from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.constraints.shapes.lattice import Lattice
from rgs_cvx.constraints.shapes.proof import Budget, proven_limits
from rgs_cvx.constraints.shapes.search import ViolationSearch
from rgs_cvx.constraints.shapes.splines import VALUE_ROUNDING
from rgs_cvx.model.functionals import Functional
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.mirrors import mirrors_of
from rgs_cvx.model.sites import excesses_of
from rgs_cvx.space.variance import component_variances

# Once a round is needed, violations down to this share of the tolerance are cut as well.
CUT_SHARE = 0.3
# The proof aims at this multiple of the tolerance.
PROOF_MARGIN = 2.0


class Violation(NamedTuple):
    amount: float
    scores: list[float]  # the highest for each rule, which is below 0 if a bound has slack
    cuts: list[Functional]


def found_violation(
    need: Requirement,
    model: Metamodel,
    hilbert_norms: Array,
    lattice: Lattice,
    allowed: float,
) -> Violation:
    """The largest violation of a requirement, and the cuts that its searches propose."""
    amounts = [0.0, float((hilbert_norms - need.radii(model.space.groups)).max())]
    amounts.append(float(hilbert_norms.sum()) - need.budget)
    amounts += excesses_of(model, need.values)[0].tolist()
    amounts += [need.own.violation(model)] if need.own else []
    for mirror in mirrors_of([need.swap], len(model.space.kernels))[1:]:
        swapped = model(mirror.points(model.space, model.centres))
        amounts.append(float(np.abs(swapped - model(model.centres)).max()))
    capped = {group: model.theta[group] for group in need.caps if group in model.theta}
    for group, variance in component_variances(model.space, model.centres, capped).items():
        amounts.append(variance - need.caps[group])
    searches = [
        ViolationSearch(model, rule, need.axis, lattice).run(CUT_SHARE * allowed)
        for rule in need.rules
    ]
    scores = [score for score, _ in searches]
    return Violation(max(amounts + scores), scores, [cut for _, cuts in searches for cut in cuts])


def proven_violation(
    need: Requirement, model: Metamodel, found: Violation, allowed: float, work: Budget
) -> tuple[float, float, list[Array]]:
    """The violation as now known, an upper limit on it, and places that the search missed."""
    # Room for the rounding of predictions, in the terms that a shape does not involve as well.
    sizes = sum(np.abs(row).sum() for row in model.theta.values())
    rounding = VALUE_ROUNDING * sizes + 4 * EPS * abs(model.intercept)
    margin = max((PROOF_MARGIN - 1) * allowed - rounding, allowed / 2)
    limits = [
        proven_limits(model, rule, need.axis, score, max(score, allowed) + margin, work)
        for rule, score in zip(need.rules, found.scores, strict=True)
    ]
    amount = max([found.amount, *(entry.found for entry in limits)])
    missed = [entry.points for entry in limits if entry.found > max(allowed, found.amount)]
    bound = np.max([amount, *(entry.proven + rounding for entry in limits)])
    return amount, float(bound), missed

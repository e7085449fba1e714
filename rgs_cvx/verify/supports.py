"""Where an answer's support differs from the optimal one, and whether that matters."""

import numpy as np

from rgs_cvx._util.checks import GroupKey
from rgs_cvx.optim.point import dual_norms_of
from rgs_cvx.optim.solve import fastest
from rgs_cvx.optim.stack import row_norms
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.verify.diagnosis import DUST
from rgs_cvx.verify.evaluation import Evaluation
from rgs_cvx.verify.optimum import REFERENCE_GAP, Optimum

# A zero group whose dual norm is this close to 1 is about to enter.
TIE_MARGIN = 0.01


def support_differences(
    optimum: Optimum,
    point: Evaluation,
    best: Evaluation,
    allowance: float,
    passed: bool,
) -> dict[str, list[GroupKey]]:
    """Sort the groups on which the supports differ by what the difference costs."""
    problem, form, witness = optimum.problem, optimum.form, optimum.witness
    margins = 1 - dual_norms_of(form, witness.u, witness.price, np.arange(len(problem.groups)))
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
            dispensable = passed or _cost_of_leaving_out(optimum, v) <= allowance
            kinds["tie" if dispensable else "missed"].append(group)
    return kinds


def _cost_of_leaving_out(optimum: Optimum, v: int) -> float:
    radius = optimum.problem.radius.copy()
    radius[v] = 0
    without = StandardForm(optimum.problem.replace(radius=radius))
    bound = fastest(without, REFERENCE_GAP / 100, optimum.point[1]).bound
    return bound - optimum.value / without.to_criterion

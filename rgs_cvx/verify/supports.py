"""Where an answer's support differs from the optimal one, and whether that matters."""

import numpy as np

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx.optim.bounds.duality import dual_norms_at
from rgs_cvx.optim.descent.solver import MAX_ITER, descend
from rgs_cvx.optim.stack import row_norms
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.verify.diagnosis import DUST
from rgs_cvx.verify.evaluation import Evaluation, evaluate
from rgs_cvx.verify.optimum import REFERENCE_GAP

# A zero group whose dual norm is this close to 1 is about to enter.
TIE_MARGIN = 0.01


def support_differences(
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
    return evaluate(without, descend(without, start, REFERENCE_GAP, MAX_ITER).theta).objective

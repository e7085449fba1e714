"""The ridge refit to all the rows, among the functions that a few of them carry."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.display import ROUNDING_LEVEL
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.products import group_product
from rgs_cvx.tuning.adaptive.evidence import factorised
from rgs_cvx.tuning.adaptive.low_rank.factor import low_rank_factor
from rgs_cvx.tuning.adaptive.selection import Refit, Weights, harmless_levels, no_step

# The first solves the problem, and the others restore the digits that it lost.
NEWTON_STEPS = 3


def refit_on_centres(
    space: AnovaSpace, y: Array, weights: Weights, noise: float, most: int, tol: float = np.inf
) -> Refit:
    """Minimise ``||y - f0 - K a||^2 / n + lambda a' C a``.

    The kernel is the weighted sum of the groups'. K is its matrix between the rows and the
    centres, and C that among the centres.
    """
    if not weights:
        flat = Metamodel(space, space.design[:most], float(y.mean()), {})
        return Refit(FitRecord(flat, no_step(y), float(y.var()), 0.0), {}, noise / len(y), y[:0])
    design, seen = space.design, dict[int, Array]()

    def columns(rows: Indices) -> Array:
        total = np.zeros((len(y), len(rows)))
        for group, gram in space.grams(design, design[rows], weights):
            total += weights[group] * gram
        seen.update(zip(rows.tolist(), total.T, strict=True))
        return total

    own = {a: space.diagonal(a) for a in set().union(*weights)}
    diagonal = np.sum([w * group_product(own, group) for group, w in weights.items()], axis=0)
    factor, centres = low_rank_factor(columns, diagonal, most)
    K, root = np.array([seen[row] for row in centres.tolist()]).T, factor[centres]
    seen.clear()
    # What the centres cannot carry acts as noise.
    noise += max(float(np.mean(diagonal - np.vecdot(factor, factor))), 0.0)
    factor -= factor.mean(axis=0)
    products = factor.T @ factor

    for level in harmless_levels(noise):
        hessian, (a, step) = (factorised(products, level), True), np.zeros((2, len(centres)))
        for _ in range(1 + NEWTON_STEPS):
            a += solve_triangular(root, step, lower=True, trans=1)
            fitted = K @ a
            residual = (y - y.mean()) - (fitted - fitted.mean())
            slope = solve_triangular(root, residual @ K - level * fitted[centres], lower=True)
            step = cho_solve(hessian, slope)
        objective = float(residual @ residual + level * max(float(a @ fitted[centres]), 0.0))
        # The criterion is quadratic, so its gap at the best dual vector is what a step would gain.
        if (gap := max(float(slope @ step) / objective, ROUNDING_LEVEL)) <= tol:
            break
    theta = {group: weight * a for group, weight in weights.items()}
    metamodel = Metamodel(space, design[centres], float(np.mean(y - fitted)), theta)
    record = FitRecord(metamodel, no_step(y), objective / len(y), gap)
    return Refit(record, weights, level / len(y), y[:0])

"""The ridge refit to all the rows, among the functions that a few of them carry."""

import numpy as np
from scipy.linalg import solve_triangular

from rgs_cvx._util.checks import MIN_ROWS, Array, Indices, is_constant
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.ridge import POOL
from rgs_cvx.optim.solve import solved
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.products import group_product
from rgs_cvx.tuning.adaptive.low_rank.factor import low_rank_factor
from rgs_cvx.tuning.adaptive.selection import Refit, Weights, no_step


def refit_on_centres(
    space: AnovaSpace, y: Array, weights: Weights, noise: float, most: int, tol: float
) -> Refit:
    """Minimise ``||y - f0 - F b||^2 / n + lambda ||b||^2``.

    The kernel is the weighted sum of the groups', and F F' is its matrix as the centres carry it.
    In the singular vectors of F, that is a `Problem` with a diagonal matrix and no intercept.
    """
    design, n = space.design, len(y)
    flat = Metamodel(space, design[:most], float(y.mean()), {})
    if is_constant(y):
        return Refit(FitRecord(flat, no_step(y), 0.0, 0.0), {}, noise / n)

    def columns(rows: Indices) -> Array:
        total = np.zeros((n, len(rows)))
        for group, gram in space.grams(design, design[rows], weights):
            total += weights[group] * gram
        return total

    own = {a: space.diagonal(a) for a in set().union(*weights)}
    diagonal = sum((w * group_product(own, group) for group, w in weights.items()), np.zeros(n))
    factor, centres = low_rank_factor(columns, diagonal, most)
    # What the centres cannot carry acts as noise.
    noise += max(float(np.mean(diagonal - np.vecdot(factor, factor))), 0.0)
    root, means = factor[centres], factor.mean(axis=0)
    triangle = np.asarray(np.linalg.qr(np.column_stack([factor - means, y - y.mean()]), "r"))
    left, singular, right = np.linalg.svd(triangle[:, :-1])

    size = len(triangle) + MIN_ROWS
    outputs, roots = (
        np.pad(values, (0, size - len(values))) * (size / n) ** 0.5
        for values in (triangle[:, -1] @ left, singular)
    )
    grams, radius = {POOL: np.diag(roots**2)}, None if weights else 0.0
    problem = Problem(grams, outputs, 0.0, 0.0, radius, ridge=noise / n, constant=np.zeros(size))
    solution = solved(problem, tol)
    b = (roots * solution.theta[0])[: len(singular)] @ right[: len(singular)]
    a = solve_triangular(root, b, lower=True, trans=1)
    theta = {group: weight * a for group, weight in weights.items()}
    metamodel = (
        Metamodel(space, design[centres], float(y.mean() - means @ b), theta) if weights else flat
    )
    record = FitRecord(
        metamodel, no_step(y), solution.objective, solution.gap, posed=problem, solution=solution
    )
    return Refit(record, weights, noise / n)

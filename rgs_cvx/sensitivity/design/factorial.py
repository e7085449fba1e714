"""The exact indices of a complete factorial, which need no metamodel."""

import math
from itertools import combinations

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.sensitivity.design.levels import DIGITS, cells
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.space.quadrature import Atoms

# Of the variance. A smaller term is the rounding error of an absent one.
ABSENT = 1e-20


def level_weights(space: AnovaSpace, levels: Indices) -> list[Array] | None:
    """The probability of each level, if every point that the laws can give has a run."""
    counts = (levels.max(axis=0) + 1).tolist()
    # A single input has all its own values, whatever the design.
    if sum(count > 1 for count in counts) < 2 or cells(levels).max() + 1 < math.prod(counts):
        return None
    weights: list[Array] = []
    for kernel, count in zip(space.kernels, counts, strict=True):
        if not isinstance(atoms := kernel.measure, Atoms):
            return None
        weights.append(
            np.bincount(cells(atoms.nodes.round(DIGITS) + 0.0), atoms.weights).astype(float)
        )
        if len(weights[-1]) != count:
            return None
    return weights


def exact_variances(
    levels: Indices, weights: list[Array], y: Array, of_runs: Array | None
) -> dict[Group, float]:
    """Hoeffding's decomposition of the mean output at each point, for the groups of every order."""
    varying = [a for a, probabilities in enumerate(weights) if len(probabilities) > 1]
    points, counts = cells(levels), np.ones(len(y)) if of_runs is None else of_runs
    table = np.bincount(points, counts * (y - y.mean())) / np.bincount(points, counts)
    table = table.reshape([len(weights[a]) for a in varying])
    for a in varying:
        # The coefficients in an orthonormal basis whose first function is the constant.
        roots = np.sqrt(weights[a])
        functions = np.linalg.qr(roots[:, None], mode="complete")[0]
        table = np.tensordot(table, roots[:, None] * functions, axes=(0, 0))
    squares = table**2
    for _ in varying:
        squares = np.stack([squares[0], squares[1:].sum(axis=0)], axis=-1)
    groups = (g for size in range(1, len(varying) + 1) for g in combinations(varying, size))
    variances = {g: float(squares[tuple(int(a in g) for a in varying)]) for g in groups}
    return {g: variance * (variance > ABSENT * float(y.var())) for g, variance in variances.items()}

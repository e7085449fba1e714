"""Sobol's g-function, the paper's test case, whose indices are known exactly."""

from itertools import combinations

import numpy as np
from scipy.stats import qmc

from rgs_cvx.checks import Array
from rgs_cvx.metamodel.sobol import SobolIndices, from_variances

COEFFICIENTS = np.array([0.2, 0.6, 0.8, 100.0, 100.0])
NAMES = tuple(f"x{a}" for a in range(len(COEFFICIENTS)))


def g_sample(n_rows: int, noise: float, seed: int) -> tuple[Array, Array]:
    """A Latin hypercube on [0, 1]^5, and the function on it plus Gaussian noise."""
    rng = np.random.default_rng(seed)
    X = qmc.LatinHypercube(len(COEFFICIENTS), seed=rng).random(n_rows)
    y = np.prod((np.abs(4 * X - 2) + COEFFICIENTS) / (1 + COEFFICIENTS), axis=1)
    return X, y + noise * rng.normal(size=n_rows)


def g_indices() -> SobolIndices:
    """The true indices: the variance of a term is the product of its inputs' variances."""
    single = 1 / (3 * (1 + COEFFICIENTS) ** 2)
    inputs = range(len(COEFFICIENTS))
    groups = [group for order in inputs for group in combinations(inputs, order + 1)]
    return from_variances(NAMES, {group: float(single[list(group)].prod()) for group in groups})

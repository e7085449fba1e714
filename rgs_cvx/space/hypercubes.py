"""Latin hypercubes on the unit cube, for users' runs and for studies."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from rgs_cvx._util.checks import Array

# The search's effort: steps for each run, and the swaps that are compared in a step.
STEPS_PER_RUN, PARTNERS = 3, 16


def latin_hypercube(n: int, dimension: int, rng: np.random.Generator) -> Array:
    """One point, at random, in each of the n strata of every input."""
    return qmc.LatinHypercube(dimension, seed=rng).random(n)


def optimised(n: int, dimension: int, rng: np.random.Generator) -> Array:
    """One of low centred discrepancy, whose columns are also nearly uncorrelated."""
    return qmc.LatinHypercube(dimension, optimization="random-cd", seed=rng).random(n)


def maximin(n: int, dimension: int, rng: np.random.Generator) -> Array:
    return spread_out(latin_hypercube(n, dimension, rng), rng)


def spread_out(X: Array, rng: np.random.Generator, fixed: int = 0) -> Array:
    """X after swaps within columns, on Morris and Mitchell's phi_p. Its first rows are fixed."""
    (n, dimension), free = X.shape, len(X) - fixed
    squares = cdist(X, X, "sqeuclidean")
    np.fill_diagonal(squares, np.inf)
    repulsion = _repulsion(squares)
    for _ in range(STEPS_PER_RUN * n if dimension > 1 and free > 1 else 0):
        crowding = repulsion.sum(axis=1)
        # Crowded points are moved most often, but one that cannot be helped does not stall it.
        draw = rng.random() * crowding[fixed:].sum()
        i = fixed + int(np.searchsorted(np.cumsum(crowding[fixed:]), draw).clip(0, free - 1))
        partners = fixed + (i - fixed + rng.integers(1, free, size=PARTNERS)) % free
        columns = rng.integers(dimension, size=PARTNERS)
        shift = (X[partners, columns] - X[:, columns]).T ** 2 - (X[i] - X).T[columns] ** 2
        # A swap leaves the distance between its own two points as it is.
        shift[:, i] = shift[np.arange(PARTNERS), partners] = 0
        after = _repulsion(squares[i] + shift) + _repulsion(squares[partners] - shift)
        gains = crowding[i] + crowding[partners] - after.sum(axis=1)
        best = int(np.argmax(gains))
        if gains[best] > 0:
            pair, column = [i, partners[best]], columns[best]
            X[pair, column] = X[pair[::-1], column]
            rows = cdist(X[pair], X, "sqeuclidean")
            rows[[0, 1], pair] = np.inf
            for matrix, values in ((squares, rows), (repulsion, _repulsion(rows))):
                matrix[pair], matrix[:, pair] = values, values.T
    return X


def _repulsion(squares: Array) -> Array:
    """Distances to the power -32, the terms of phi_32. Squaring is faster than a power."""
    # The floor keeps the power finite.
    terms = 1 / np.maximum(squares, 1e-18)
    for _ in range(4):
        terms *= terms
    return terms


DESIGNS: dict[str, Callable[[int, int, np.random.Generator], Array]] = {
    "lhs": latin_hypercube,
    "maximin": maximin,
    "optimised": optimised,
}

"""A low-rank factor of a kernel matrix, from a few of its columns."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, solve_triangular

from rgs_cvx._util.checks import Array, Indices

# Columns are drawn this many at a time, which makes the work a product of matrices.
BATCH = 100
# What a column must add, as a share of the mean diagonal and of the best column of its batch.
# Weaker ones would need coefficients so large that the function is lost in rounding.
LEAST_PIVOT, LEAST_IN_BATCH = 1e-10, 1e-6


def low_rank_factor(
    columns: Callable[[Indices], Array], diagonal: Array, most: int
) -> tuple[Array, Indices]:
    """L with at most so many columns, and the pivots at which L L' equals K. L[pivots] is lower.

    This is Cholesky's method, with each pivot drawn in proportion to what is left of its diagonal
    entry. So the pivots spread over the bulk of the rows, and still reach a rare category.
    """
    rng, left, floor = np.random.default_rng(0), diagonal.copy(), LEAST_PIVOT * diagonal.mean()
    factor, pivots = np.empty((len(left), most), order="F"), np.empty(0, dtype=np.intp)
    while (rank := len(pivots)) < most and left.max() > floor:
        drawn = np.argsort(-left / rng.exponential(size=len(left)))
        drawn = drawn[left[drawn] > floor][: min(BATCH, most - rank)]
        batch = columns(drawn) - factor[:, :rank] @ factor[drawn, :rank].T
        least = max(floor, LEAST_IN_BATCH * left[drawn].max())
        root, order, count, _ = lapack.dpstrf(batch[drawn], tol=least, lower=1)
        if not count:
            break
        kept = order[:count] - 1
        new = solve_triangular(root[:count, :count], batch[:, kept].T, lower=True).T
        factor[:, rank : rank + count], pivots = new, np.append(pivots, drawn[kept])
        left -= np.vecdot(new, new)
    return factor[:, : len(pivots)], pivots

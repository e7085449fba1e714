"""Features for a process of low rank: of a whole matrix, or of each group's."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy.linalg import lapack, solve_triangular

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group

# Columns are drawn this many at a time, which makes the work a product of matrices.
BATCH = 100
# What a column must add, as a share of the mean diagonal and of the best column of its batch.
# Weaker ones would need coefficients so large that the function is lost in rounding.
LEAST_PIVOT, LEAST_IN_BATCH = 1e-10, 1e-6
# Beyond this many, the eigenvalues of a Matern kernel are about 1e-8 of the first.
MOST_PER_INPUT = 100
# Every group has this many features if it can, however small its variance.
LEAST_PER_GROUP = 6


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


class GroupFeatures:
    """With F the features of a group, a column each, F F' approximates its Gram matrix.

    They are products of the leading eigenvectors of its inputs' matrices.
    """

    def __init__(self, space: AnovaSpace, inputs: Iterable[int]) -> None:
        self.n = len(space.design)
        self._rows = {a: _principal_rows(space, a) for a in inputs}
        self._variances = {a: np.vecdot(rows, rows) / self.n for a, rows in self._rows.items()}

    def leading(self, group: Group, count: int = LEAST_PER_GROUP) -> Array:
        """The features of the largest variance."""
        picks = self._largest(group, count)[1]
        rows = self._rows[group[0]][picks[0]]
        for a, chosen in zip(group[1:], picks[1:], strict=True):
            rows *= self._rows[a][chosen]
        return rows.T

    def shared_out(self, weights: Mapping[Group, float], count: int) -> dict[Group, Array]:
        """The features of each group: about ``count`` in all, by their weighted variances."""
        sizes = {g: weight * self._largest(g, count)[0] for g, weight in weights.items()}
        least = np.sort(np.concatenate([*sizes.values()]))[-count:][0]
        counts = {g: max(int(np.sum(own >= least)), LEAST_PER_GROUP) for g, own in sizes.items()}
        return {group: self.leading(group, own) for group, own in counts.items()}

    def _largest(self, group: Group, count: int) -> tuple[Array, Indices]:
        """The largest products of variances; and for each input, the eigenvector in each."""
        products, picks = np.ones(1), np.empty((0, 1), dtype=np.intp)
        for a in group:
            table = np.outer(products, self._variances[a][:count])
            old, new = np.unravel_index(np.argsort(-table, None, "stable")[:count], table.shape)
            products, picks = table[old, new], np.vstack([picks[:, old], new])
        return products, picks


def _principal_rows(space: AnovaSpace, a: int) -> Array:
    """Orthogonal rows R, the longest first, for which R' R is nearly the matrix of an input."""
    kernel, x = space.kernels[a], space.column(space.design, a)
    factor = low_rank_factor(lambda rows: kernel(x, x[rows]), space.diagonal(a), MOST_PER_INPUT)[0]
    return np.linalg.eigh(factor.T @ factor)[1].T[::-1] @ factor.T

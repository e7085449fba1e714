"""Features of each group: products of the leading eigenvectors of its inputs' matrices."""

from collections.abc import Iterable, Mapping

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.adaptive.low_rank.factor import low_rank_factor

# Beyond this many, the eigenvalues of a Matern kernel are about 1e-8 of the first.
MOST_PER_INPUT = 100
# Every group has this many features if it can, however small its variance.
LEAST_PER_GROUP = 6


class Features:
    """With F the features of a group, a column each, F F' approximates its Gram matrix."""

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

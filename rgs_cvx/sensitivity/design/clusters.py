"""Runs that were not drawn independently: replicates, trajectories, Saltelli's blocks."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.special import fdtrc

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE
from rgs_cvx.sensitivity.design.levels import cells

# A cluster must fit into one of the five default folds.
LARGEST_SHARE = 0.2
# An input with a smaller total index may be only a seed.
SEED_INDEX = 0.05


def find_clusters(levels: Indices) -> Indices | None:
    """A cluster for each run, if runs share more values than independent inputs would."""
    n, null, weights = len(levels), np.ones(1), np.zeros(levels.shape[1], dtype=np.int16)
    for a, column in enumerate(levels.T):
        counts = np.bincount(column)
        if 0 < (chance := int(counts @ (counts - 1)) / (n * (n - 1))) < 1:
            # A match counts by its surprise, in half bits.
            weights[a] = max(1, round(-2 * math.log2(chance)))
            null = np.convolve(null, [1 - chance, *[0] * (weights[a] - 1), chance])
    if not weights.any():
        return None
    pairs, parents, links = _strongest_links(levels[:, weights > 0], weights[weights > 0])
    observed, expected = (np.cumsum(x[::-1])[::-1] for x in (pairs, null * n * (n - 1) / 2))
    # Twice the close pairs of chance, well past its scatter, and enough to involve many runs.
    if not (observed > 2 * expected + 3 * np.sqrt(expected) + n / 4).any():
        return None

    def linked(threshold: int) -> Indices:
        rows = np.flatnonzero(links >= threshold)
        edges = coo_matrix((np.ones(len(rows)), (rows, parents[rows])), shape=(n, n))
        return connected_components(edges, directed=False)[1]

    def are_small(threshold: int) -> bool:
        return bool(np.bincount(linked(threshold)).max() <= LARGEST_SHARE * n)

    thresholds = (np.flatnonzero(pairs[1:]) + 1).tolist()
    weakest = bisect_left(thresholds, True, key=are_small)
    return linked(thresholds[weakest]) if weakest < len(thresholds) else None


def _strongest_links(levels: Indices, weights: np.ndarray) -> tuple[Array, Indices, Indices]:
    """The number of pairs of runs with each score; and each run's parent and link in a tree.

    It is the spanning tree of the largest scores, by Prim's method. At any threshold it joins
    the same runs as all the pairs would, without a matrix of them.
    """
    n, columns = len(levels), np.ascontiguousarray(levels.T, dtype=np.int32)
    pairs, (parents, links) = np.zeros(weights.sum() + 1), np.zeros((2, n), dtype=np.intp)
    runs = np.arange(n)
    # The runs before ``last`` are outside the tree, and the one at ``last`` has just joined it.
    for last in range(n - 1, 0, -1):
        scores = np.einsum("a,ai->i", weights, columns[:, :last] == columns[:, last, None])
        pairs += np.bincount(scores, minlength=len(pairs))
        stronger = np.flatnonzero(scores > links[:last])
        parents[stronger], links[stronger] = runs[last], scores[stronger]
        swap = [int(links[:last].argmax()), last - 1]
        for array in (columns.T, parents, links, runs):
            array[swap] = array[swap[::-1]]
    return pairs, parents[np.argsort(runs)], links[np.argsort(runs)]


class Replicates(NamedTuple):
    """The number of different points, and the share of the variance that lies within them."""

    n_distinct: int
    noise_share: float | None


def find_replicates(
    levels: Indices, y: Array, total: Array, clusters: Indices | None
) -> Replicates:
    """Count the points, leaving aside the inputs that only number the replicates."""
    counts, idle, points = levels.max(axis=0) + 1, total < SEED_INDEX, cells(levels)
    if clusters is None:
        # In a factorial, any inert factor would pass for a seed.
        idle &= counts > counts[~idle].max(initial=1)
    suspects = list(np.diag(idle)[idle])
    if clusters is not None:
        varies = [cells(np.c_[clusters, column]).max() > clusters.max() for column in levels.T]
        suspects = [np.array(varies)] * bool(idle[varies].all()) + suspects
    for seeds in (seeds for seeds in suspects if not seeds.all()):
        without = cells(levels[:, ~seeds])
        is_repeated = points.max() > without.max() > 0 and np.bincount(without).min() > 1
        if is_repeated and (clusters is not None or not _has_effect(levels[:, seeds], without, y)):
            points = without
            break
    sizes = np.bincount(points)
    if len(sizes) == len(y):
        return Replicates(len(y), None)
    within = np.sum(_within(points, y) ** 2) / (len(y) - len(sizes))
    return Replicates(len(sizes), min(float(within / y.var(ddof=1)), 1.0))


def _within(points: Indices, y: Array) -> Array:
    """Each output less the mean of those at its point."""
    y = y - y.mean()
    return y - (np.bincount(points, y) / np.bincount(points))[points]


def _has_effect(suspects: Indices, points: Indices, y: Array) -> bool:
    """Whether the levels of the suspects shift the output more than noise would: an F test."""
    seeds, within = cells(suspects), _within(points, y)
    left, freedom = _within(seeds, within), len(y) - points.max() - seeds.max() - 1
    if freedom < 1 or not left.any():
        return bool(freedom > 0 and within.any())
    ratio = (within @ within / (left @ left) - 1) * freedom / seeds.max()
    return bool(fdtrc(seeds.max(), freedom, ratio) < FALSE_ALARM_RATE)

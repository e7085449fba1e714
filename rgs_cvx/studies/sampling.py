"""The Sobol variances of any function, estimated by quasi-Monte Carlo.

``scipy.stats.sobol_indices`` holds all its points in memory, and cannot add to them.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

from rgs_cvx._util.checks import Array
from rgs_cvx.sensitivity.walsh import group_variances, walsh_coefficients
from rgs_cvx.space.groups import Group
from rgs_cvx.space.quantiles import Quantiles
from rgs_cvx.studies.input_variances import InputVariances

Function = Callable[[Array], Array]

SCRAMBLINGS, CONFIDENCE = 8, 0.99
# The most points that are evaluated at a time.
CHUNK = 2**12
# SciPy's sequence has 2^30 points, each at the lower end of its cell, which may be 0.
MAX_POINTS, HALF_CELL = 2**30, 2.0**-31
# The variances of all the terms cost 2^d values at each point, and not d + 2.
MOST_INPUTS_WITH_TERMS = 6


class Sampled(NamedTuple):
    """``variances.error`` holds for the indices of any ``terms`` too. ``doubt`` is the same for the
    variance of the output, as a share of it."""

    variances: InputVariances
    terms: dict[Group, float] | None
    doubt: float

    @property
    def first_order(self) -> Array:
        return self.variances.first_order / self.variances.output

    @property
    def total(self) -> Array:
        return self.variances.total / self.variances.output


def estimates(
    function: Function,
    quantiles: Quantiles,
    seed: int | Sequence[int],
    least: int,
    most: int,
    *,
    with_terms: bool = False,
) -> Iterator[Sampled | None]:
    """On ``least`` points of each scrambling, then twice as many, up to ``most``.

    An estimate is None while the function is constant on some scrambling.
    """
    d, streams = len(quantiles.laws), np.random.default_rng(seed).spawn(SCRAMBLINGS)
    engines = [stats.qmc.Sobol(2 * d, seed=stream) for stream in streams]
    centre = float(np.mean(function(quantiles(engines[0].random(least)[:, ::2] + HALF_CELL))))
    engines[0].reset()
    moments, sums, used = _on_corners if with_terms else _pick_and_freeze, np.zeros(()), 0
    while max(2 * used, least) <= most:
        for _ in range(max(used // least, 1)):
            pairs = (map(quantiles, np.hsplit(e.random(least) + HALF_CELL, 2)) for e in engines)
            sums = sums + [moments(lambda X: function(X) - centre, *pair) for pair in pairs]
            used += least
        yield _pooled(sums / (used // least), d, centre)


def _pick_and_freeze(function: Function, A: Array, B: Array) -> Array:
    """The mean, the mean square, Saltelli's first-order variances and Jansen's total ones."""
    on_a, on_b = function(A.copy()), function(B.copy())
    changes = np.array(
        [function(np.where(column, B, A)) - on_a for column in np.eye(A.shape[1], dtype=bool)]
    )
    both = np.r_[on_a, on_b]
    first, total = changes @ on_b / len(A), np.mean(changes**2, axis=1) / 2
    return np.r_[both.mean(), np.mean(both**2), first, total]


def _on_corners(function: Function, A: Array, B: Array) -> Array:
    """The same about a mean of 0, and then each term, from every mixture of two points."""
    d, corners = A.shape[1], _corners(A.shape[1])
    points = np.where(corners[:, None], B, A).reshape(-1, d)
    values = np.concatenate([function(X) for X in np.split(points, -(-len(points) // CHUNK))])
    squares = np.mean(walsh_coefficients(values.reshape(*[2] * d, -1)) ** 2, axis=-1)
    terms, holds = group_variances(squares).ravel()[1:], corners[1:]
    first = terms @ (holds & (holds.sum(axis=1) == 1)[:, None])
    return np.r_[0, terms.sum(), first, terms @ holds, terms]


def _corners(d: int) -> np.ndarray:
    return np.array([*product([False, True], repeat=d)])


def _pooled(moments: Array, d: int, centre: float) -> Sampled | None:
    """From a row of moments per scrambling. Their spread gives the error."""
    outputs, parts = moments[:, 1] - moments[:, 0] ** 2, moments[:, 2:]
    # Less than this is the rounding error of a constant.
    if not (outputs > (1e-14 * centre) ** 2).all():
        return None
    output, quantile = float(outputs.mean()), stats.t.isf((1 - CONFIDENCE) / 2, len(parts) - 1)
    error = float(stats.sem(parts / outputs[:, None]).max() * quantile)
    first, total, terms = np.split(parts.mean(axis=0).clip(0, output), [d, 2 * d])
    indices = None
    if terms.size:
        groups = (tuple(np.flatnonzero(corner).tolist()) for corner in _corners(d)[1:])
        indices = dict(zip(groups, (terms / output).tolist(), strict=True))
    variances = InputVariances(np.minimum(first, total), total, output, error)
    return Sampled(variances, indices, float(stats.sem(outputs) * quantile / output))

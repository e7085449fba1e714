"""First-order and total variances, and their estimation by quasi-Monte Carlo."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from rgs_cvx._util.checks import Array, finite_array, positive_number
from rgs_cvx._util.errors import InputError

SCRAMBLINGS, CONFIDENCE = 8, 0.99
# The points of a scrambling that are evaluated at a time, and the fewest that are trusted.
CHUNK = 2**12
# SciPy's sequence has 2^30 points, each at the lower end of its cell, which may be 0.
MAX_POINTS, HALF_CELL = 2**30, 2.0**-31
# Relative room for rounding in variances that a user has computed.
SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class InputVariances:
    """What is known of a test function when its ANOVA components are not.

    Parameters
    ----------
    first_order : array of shape (dimension,)
        The variance that each input explains alone.
    total : array of shape (dimension,)
        The variance of all the components that hold each input.
    output : float
        The variance of the function. Dividing the others by it gives the indices.
    error : float, default 0
        The most by which an index may be off.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> from scipy.stats import norm
    >>> known = rgs.InputVariances(first_order=[1, 1], total=[2, 2], output=3)
    >>> function = rgs.KnownFunction("xz", lambda X: X.prod(axis=1), 2, known, norm(1, 1))
    >>> function.total.round(2)
    array([0.67, 0.67])
    """

    first_order: Array
    total: Array
    output: float
    error: float = 0.0

    def __post_init__(self) -> None:
        first = finite_array(self.first_order, "first_order")
        total = finite_array(self.total, "total")
        output = positive_number(self.output, "output")
        positive_number(self.error, "error", or_zero=True)
        if first.ndim != 1 or first.shape != total.shape:
            raise InputError("Give first_order and total as lists with one variance per input.")
        if (np.diff([0 * first, first, total, 0 * first + output], axis=0) < -SLACK * output).any():
            raise InputError(
                "The variances are out of order. Give 0 <= first_order <= total <= output."
            )
        object.__setattr__(self, "first_order", first)
        object.__setattr__(self, "total", total)


def sampled_variances(
    function: Callable[[Array], Array],
    quantiles: Callable[[Array], Array],
    dimension: int,
    tol: float,
    max_points: int,
    seed: int,
) -> InputVariances | None:
    """Double the points until the error is within ``tol`` or they run out. None if constant.

    ``scipy.stats.sobol_indices`` holds all its points in memory, and cannot add to them.
    """
    streams = np.random.default_rng(seed).spawn(SCRAMBLINGS)
    engines = [stats.qmc.Sobol(2 * dimension, seed=stream) for stream in streams]
    centre = float(np.mean(function(quantiles(engines[0].random(CHUNK)[:, ::2] + HALF_CELL))))
    engines[0].reset()
    sums, used, found = np.zeros((SCRAMBLINGS, 2 * dimension + 2)), 0, None
    while max(2 * used, CHUNK) <= max_points and not (found and found.error <= tol):
        for _ in range(max(used // CHUNK, 1)):
            for row, engine in zip(sums, engines, strict=True):
                A, B = map(quantiles, np.hsplit(engine.random(CHUNK) + HALF_CELL, 2))
                row += _moments(lambda X: function(X) - centre, A, B)
            used += CHUNK
        found = _pooled(sums / (used // CHUNK), centre)
    return found


def _moments(function: Callable[[Array], Array], A: Array, B: Array) -> Array:
    """The mean, the mean square, Saltelli's first-order variances and Jansen's total ones."""
    on_a, on_b = function(A.copy()), function(B.copy())
    changes = np.array(
        [function(np.where(column, B, A)) - on_a for column in np.eye(A.shape[1], dtype=bool)]
    )
    both = np.r_[on_a, on_b]
    first, total = changes @ on_b / len(A), np.mean(changes**2, axis=1) / 2
    return np.r_[both.mean(), np.mean(both**2), first, total]


def _pooled(moments: Array, centre: float) -> InputVariances | None:
    """From a row of `_moments` per scrambling. Their spread gives the error."""
    outputs, parts = moments[:, 1] - moments[:, 0] ** 2, moments[:, 2:]
    # Less than this is the rounding error of a constant.
    if not (outputs > (1e-14 * centre) ** 2).all():
        return None
    errors = stats.sem(parts / outputs[:, None]) * stats.t.isf((1 - CONFIDENCE) / 2, len(parts) - 1)
    output = float(outputs.mean())
    first, total = np.split(parts.mean(axis=0).clip(0, output), 2)
    return InputVariances(np.minimum(first, total), total, output, float(errors.max()))

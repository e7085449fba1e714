"""The parameters of a Gaussian process, with their limits and their priors."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.search.transforms import BEND_BOUNDS, BEND_UNITS

# The noise variance, as a share of the signal's. Below the floor, fits are lost in rounding.
NOISE_BOUNDS = (1e-10, 150.0)
# Length scales, from about the spacing of the trial nodes to a low polynomial; roughnesses; odds.
SHAPE_BOUNDS = np.log([[0.05, 20.0], [1e-10, 1.0], [1e-6, 1e10]])
# Of the logs. Where all are at the lower bound, the function is a sum; at the upper, the 1 in
# 1 + s k is as good as absent. The variance of a group can be a product of three such scales.
SCALE_BOUNDS, GROUP_BOUNDS = (-30.0, 3.0), (-90.0, 3.0)
# Normal priors on the log scales and on each row of the shape: the centre and spread of their mean
# over the inputs, and the spread of the inputs around that mean.
SCALE_CENTRE, SCALE_SPREAD, SCALE_POOLING = -3.0, 4.0, 3.0
SHAPE_CENTRE, SHAPE_SPREAD, SHAPE_POOLING = np.array([[np.log(0.7), -2, 0], [1, 6, 4], [0.5, 2, 2]])
# The share of those last spreads that is left where the inputs are taken to be alike.
ALIKE = 0.3
# The spread that stands for a flat prior where a volume is needed.
FLAT_SPREAD = 5.0
# A group's log variance is Student with 3 degrees of freedom around that of the first step.
GROUP_SPREAD = 2.0
# Of the normal prior on each slope of a direction, in its length scales per spread of the input.
DIRECTION_SPREAD = 7.0


class Parameters(NamedTuple):
    """Those of the signal come first. Weights, shape and noise are logarithms."""

    weights: Array
    shape: Array  # a row each of length scales, roughnesses, and the odds of the line
    directions: Array  # a row each: the log of its scale, and its slope in each learned input
    noise: float
    bends: Array  # of the output's transform; empty without one

    def flat(self) -> Array:
        return np.concatenate([np.ravel(part) for part in self])

    def like(self, flat: Array) -> "Parameters":
        """A point with these values, in the order of `flat`."""
        sizes = self.weights.size, self.shape.size, self.directions.size, 1, self.bends.size
        ends = pairwise(accumulate(sizes, initial=0))
        weights, shape, directions, noise, bends = (flat[start:stop] for start, stop in ends)
        shape, directions = shape.reshape(3, -1), directions.reshape(self.directions.shape)
        return Parameters(weights, shape, directions, float(noise[0]), bends)

    def filled(
        self, weight: float, shape: ArrayLike, slope: float, noise: float, bends: ArrayLike
    ) -> Array:
        """A flat point of this size. The scale of a direction counts as a weight."""
        directions = np.full_like(self.directions, slope)
        directions[:, 0] = weight
        weights, shapes = np.full_like(self.weights, weight), np.repeat(shape, self.shape.shape[1])
        return Parameters(
            weights, shapes, directions, noise, np.resize(bends, self.bends.size)
        ).flat()


class Prior:
    """For points like ``start``. With ``of_groups``, their weights are the variances of groups.

    ``units`` are the usual uncertainties, and ``metric`` measures a step in them. ``bounds`` are
    the lowest and the highest values.
    """

    def __init__(self, start: Parameters, *, of_groups: bool, alike: bool) -> None:
        self.units = start.filled(1.5 if of_groups else 1.0, [0.4, 2, 1.5], 0.35, 1.0, BEND_UNITS)
        ends = GROUP_BOUNDS if of_groups else SCALE_BOUNDS, SHAPE_BOUNDS.T, (-np.inf, np.inf)
        self.bounds = np.array([*map(start.filled, *ends, np.log(NOISE_BOUNDS), BEND_BOUNDS)])
        self._centre = start.filled(SCALE_CENTRE, SHAPE_CENTRE, 0.0, 0.0, 0.0)
        places, share = start.like(np.arange(len(self.units), dtype=float)), ALIKE if alike else 1.0
        rows = [*places.shape] + [places.weights] * (not of_groups)
        own = share * SCALE_POOLING, share * SHAPE_POOLING, DIRECTION_SPREAD, np.inf, np.inf
        shared = start.filled(SCALE_SPREAD, SHAPE_SPREAD, 0.0, 0.0, 0.0)
        self._precision = _pooled(start.filled(*own), shared, rows)
        self.metric = _pooled(self.units, self.units, rows)
        self._heavy = np.arange(len(start.weights) * of_groups)
        self._centre[self._heavy], self._precision[self._heavy] = start.weights[self._heavy], 0

    def __call__(self, x: Array) -> tuple[float, Array, Array]:
        """Minus the log density at a flat point, its gradient, and a limit on its curvature."""
        apart, curvature = x - self._centre, self._precision.copy()
        squares = (apart[self._heavy] / GROUP_SPREAD) ** 2
        value = apart @ curvature @ apart / 2 + 2 * np.log1p(squares / 3).sum()
        curvature[self._heavy, self._heavy] = 4 / (3 + squares) / GROUP_SPREAD**2
        return float(value), curvature @ apart, curvature

    @staticmethod
    def narrowing(information: Array, curvature: Array) -> float:
        """The log of a prior's volume over the posterior's, from the curvature of each."""
        flat = np.diag((curvature.diagonal() == 0) / FLAT_SPREAD**2)
        after, before = (np.linalg.slogdet(matrix + flat)[1] for matrix in (information, curvature))
        return float(after - before) / 2


def _pooled(own: Array, shared: Array, rows: list[Array]) -> Array:
    """The precision for these spreads: ``shared`` by the mean of a row, and ``own`` around it."""
    precision = np.diag(own**-2)
    for row in (row.astype(int) for row in rows if len(row)):
        excess = shared[row[0]] ** -2 - len(row) * own[row[0]] ** -2
        precision[np.ix_(row, row)] += excess / len(row) ** 2
    return precision

"""The parameters of a Gaussian process, with their limits and their priors."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.search.transforms import BEND_BOUNDS, BEND_UNITS

# The noise variance, as a share of the signal's. Below the floor, fits are lost in rounding.
NOISE_BOUNDS = (1e-10, 150.0)
# Length scales, from about the spacing of the trial nodes to nearly linear; then roughnesses.
SHAPE_BOUNDS = np.log([[0.05, 8.0], [1e-10, 1.0]])
# Of the logs. At the lower bound an input is as good as absent; at the upper, the 1 in 1 + s k is.
# The variance of a group can be a product of three such scales.
SCALE_BOUNDS, GROUP_BOUNDS = (-14.0, 3.0), (-45.0, 3.0)
# Normal priors on the log length scales and log roughnesses: the centre and spread of their mean
# over the inputs, and the spread of the inputs around that mean.
SHAPE_CENTRE, SHAPE_SPREAD, SHAPE_POOLING = np.array([[np.log(0.7), -2], [1, 6], [0.5, 2]])
# A wide normal prior on each log scale, so that the data decide which inputs matter.
SCALE_CENTRE, SCALE_SPREAD = -2.0, 4.0
# A group's log variance is Student with 3 degrees of freedom around that of the first step.
GROUP_SPREAD = 2.0
# Of the normal prior on each slope of a direction, in its length scales per spread of the input.
DIRECTION_SPREAD = 7.0


class Parameters(NamedTuple):
    """Those of the signal come first. Weights, shape and noise are logarithms."""

    weights: Array
    shape: Array  # a row of length scales and one of roughnesses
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
        shape, directions = shape.reshape(2, -1), directions.reshape(self.directions.shape)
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

    ``units`` are the usual uncertainties, and ``bounds`` the lowest and the highest values.
    """

    def __init__(self, start: Parameters, *, of_groups: bool = False) -> None:
        self.units = start.filled(1.5 if of_groups else 1.0, [0.4, 2.0], 0.35, 1.0, BEND_UNITS)
        ends = GROUP_BOUNDS if of_groups else SCALE_BOUNDS, SHAPE_BOUNDS.T, (-np.inf, np.inf)
        self.bounds = np.array([*map(start.filled, *ends, np.log(NOISE_BOUNDS), BEND_BOUNDS)])
        self._centre = start.filled(SCALE_CENTRE, SHAPE_CENTRE, 0.0, 0.0, 0.0)
        spreads = start.filled(SCALE_SPREAD, SHAPE_POOLING, DIRECTION_SPREAD, np.inf, np.inf)
        self._precision, count = np.diag(spreads**-2), start.shape.shape[1]
        for row, places in enumerate(len(start.weights) + np.arange(2 * count).reshape(2, -1)):
            shared = SHAPE_SPREAD[row] ** -2 - count * SHAPE_POOLING[row] ** -2
            self._precision[np.ix_(places, places)] += shared / max(count, 1) ** 2
        self._heavy = np.arange(len(start.weights) * of_groups)
        self._centre[self._heavy], self._precision[self._heavy] = start.weights[self._heavy], 0

    def __call__(self, x: Array) -> tuple[float, Array, Array]:
        """Minus the log density at a flat point, its gradient, and a limit on its curvature."""
        apart, curvature = x - self._centre, self._precision.copy()
        squares = (apart[self._heavy] / GROUP_SPREAD) ** 2
        value = apart @ curvature @ apart / 2 + 2 * np.log1p(squares / 3).sum()
        curvature[self._heavy, self._heavy] = 4 / (3 + squares) / GROUP_SPREAD**2
        return float(value), curvature @ apart, curvature

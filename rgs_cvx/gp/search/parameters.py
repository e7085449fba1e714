"""The local search over the parameters of a Gaussian process, and their priors."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.search.transforms import BEND_BOUNDS, BEND_UNITS

# A search ends at a step that gains less than this much log likelihood.
MAX_EVALUATIONS, LEAST_GAIN = 40, 0.05
# The noise variance, as a share of the signal's. Below the floor, fits are lost in rounding.
NOISE_BOUNDS = (1e-10, 150.0)
# Length scales, from about the spacing of the trial nodes to nearly linear; then roughnesses.
SHAPE_BOUNDS = np.log([[0.05, 8.0], [1e-10, 1.0]])
# Normal priors on the log length scales and log roughnesses: the centre and spread of their mean
# over the inputs, and the spread of the inputs around that mean.
SHAPE_CENTRE, SHAPE_SPREAD, SHAPE_POOLING = np.array([[np.log(0.7), -2], [1, 6], [0.5, 2]])[
    ..., None
]
# A wide normal prior on each log scale, so that the data decide which inputs matter.
SCALE_CENTRE, SCALE_SPREAD = -2.0, 4.0
# A group's log variance is Student with 3 degrees of freedom around that of the first step.
GROUP_SPREAD = 2.0
# Of the normal prior on each slope of a direction, in its length scales per spread of the input.
DIRECTION_SPREAD = 7.0


class Parameters(NamedTuple):
    """Parameters, or the derivatives in them. The first three are logarithms."""

    weights: Array
    shape: Array  # a row of length scales and one of roughnesses
    noise: float
    bends: Array  # of the output's transform; empty without one
    directions: Array  # a row each: the log of its scale, and its slope in each learned input

    def flat(self) -> Array:
        return np.concatenate([np.ravel(part) for part in self])

    def like(self, flat: Array) -> "Parameters":
        """A point with these values, in the order of `flat`."""
        sizes = self.weights.size, self.shape.size, 1, self.bends.size, self.directions.size
        ends = pairwise(accumulate(sizes, initial=0))
        weights, shape, noise, bends, directions = (flat[start:stop] for start, stop in ends)
        shape, directions = shape.reshape(2, -1), directions.reshape(self.directions.shape)
        return Parameters(weights, shape, float(noise[0]), bends, directions)

    def filled(
        self,
        weight: float,
        shape: Array,
        noise: float,
        bends: Array,
        direction: tuple[float, float],
    ) -> Array:
        """A flat point of this size, from a value for each kind of parameter."""
        directions = np.full_like(self.directions, direction[1])
        directions[:, 0] = direction[0]
        weights, shapes = np.full_like(self.weights, weight), np.ones_like(self.shape) * shape
        return Parameters(weights, shapes, noise, bends[: len(self.bends)], directions).flat()


Objective = Callable[[Parameters], tuple[float, Parameters]]


def scale_prior(log_scales: Array) -> tuple[float, Array]:
    """Minus the log prior density, and its derivative. So are those below."""
    z = (log_scales - SCALE_CENTRE) / SCALE_SPREAD
    return float(z @ z) / 2, z / SCALE_SPREAD


def group_prior(log_ratios: Array) -> tuple[Array, Array]:
    z = log_ratios / GROUP_SPREAD
    return 2 * np.log1p(z * z / 3), 4 * z / (3 + z * z) / GROUP_SPREAD


def direction_prior(directions: Array) -> tuple[float, Array]:
    if not directions.size:
        return 0.0, directions.copy()
    on_scales, by_scale = scale_prior(directions[:, 0])
    z = directions[:, 1:] / DIRECTION_SPREAD
    return on_scales + float(np.sum(z**2)) / 2, np.column_stack([by_scale, z / DIRECTION_SPREAD])


def shape_prior(shape: Array) -> tuple[float, Array]:
    if not shape.size:
        return 0.0, shape
    mean = shape.mean(axis=1, keepdims=True)
    apart, off = (shape - mean) / SHAPE_POOLING, (mean - SHAPE_CENTRE) / SHAPE_SPREAD
    slope = apart / SHAPE_POOLING + off / SHAPE_SPREAD / shape.shape[1]
    return float(np.sum(apart**2) + np.sum(off**2)) / 2, slope


def minimised(
    objective: Objective, start: Parameters, weight_bounds: tuple[float, float], weight_unit: float
) -> tuple[Parameters, float]:
    """The best point found and its loss. Each parameter moves in units of its usual uncertainty."""
    units = start.filled(weight_unit, np.array([[0.4], [2.0]]), 1.0, BEND_UNITS, (1.0, 0.35))
    low, high = (
        start.filled(
            weight_bounds[end],
            SHAPE_BOUNDS[:, [end]],
            np.log(NOISE_BOUNDS[end]),
            BEND_BOUNDS[end],
            (weight_bounds[end], (-np.inf, np.inf)[end]),
        )
        for end in (0, 1)
    )

    def scaled(z: Array) -> tuple[float, Array]:
        value, gradient = objective(start.like(z * units))
        return value, gradient.flat() * units

    best = np.inf

    def stop_if_flat(intermediate_result: OptimizeResult) -> None:
        nonlocal best
        gain, best = best - intermediate_result.fun, intermediate_result.fun
        if gain < LEAST_GAIN:
            raise StopIteration

    found = minimize(
        scaled,
        np.clip(start.flat(), low, high) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([low / units, high / units]),
        options={"maxfun": MAX_EVALUATIONS, "maxcor": 20},
        callback=stop_if_flat,
    )
    return start.like(found.x * units), float(found.fun)

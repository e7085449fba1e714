"""The searches that make a process likelier."""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import logsumexp, softmax

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.posterior import Dense
from rgs_cvx.gp.search.directions import direction_factor, direction_slopes, occam_factor
from rgs_cvx.gp.search.parameters import (
    DIRECTION_SPREAD,
    SHAPE_BOUNDS,
    Parameters,
    direction_prior,
    group_prior,
    minimised,
    scale_prior,
    shape_prior,
)
from rgs_cvx.gp.search.trial import LEAST_NOISE, Trial, group_products

# Another coordinate must add this much log likelihood. It is tried at these steps of the log
# length scale, since the right one allows a longer scale.
COORDINATE_EVIDENCE, LONGER = 1.0, (0.0, 0.6)
# Of the finite differences in the bends.
BEND_STEP = 1e-6
# The steepness of a new direction, in the units of its prior.
DIRECTION_START = 4.0


def _fit(trial: Trial, point: Parameters, K: Array) -> tuple[Dense, Array, float, Array]:
    """The posterior; the derivatives of its loss in K, in the log noise, and in the bends."""
    z, factors = trial.response.at(point.bends)
    fit = Dense(K, np.exp(point.noise) * factors + LEAST_NOISE, z)
    slopes = fit.slopes()
    by_noises = np.exp(point.noise) * slopes.diagonal()
    moved = (trial.response.at(point.bends + h) for h in BEND_STEP * np.eye(len(point.bends)))
    changes = [
        fit.coefficients @ (u - z) / fit.amplitude + by_noises @ (f - factors) for u, f in moved
    ]
    return fit, slopes, float(by_noises @ factors), np.array(changes) / BEND_STEP


def with_scales(trial: Trial) -> Trial:
    """Search over the scales of the inputs, and all that is not the variance of a group."""
    kernels = trial.kernels
    d, n = len(kernels.order), len(kernels.rows)
    factors, others = np.empty((2, d, n, n))

    def objective(point: Parameters) -> tuple[float, Parameters]:
        scales = np.exp(point.weights)
        matrices, pull_back = kernels.at(point.shape)
        np.multiply(matrices, scales[:, None, None], out=factors)
        np.add(factors, 1, out=factors)
        others[0] = 1
        for a in range(1, d):
            np.multiply(others[a - 1], factors[a - 1], out=others[a])
        total = np.expm1(np.log1p(scales).sum())
        product = others[-1] * factors[-1]
        slanted = direction_factor(point.directions, kernels.rows, kernels.rows)
        K = (product * slanted - 1) / total
        fit, slopes, by_noise, by_bends = _fit(trial, point, K)
        on_directions, by_directions = direction_prior(point.directions)
        by_directions += direction_slopes(point.directions, kernels.rows, slopes * product / total)
        later = slopes * slanted / total
        for a in reversed(range(d)):
            others[a] *= later
            later *= factors[a]
        by_scale = np.vecdot(others.reshape(d, -1), matrices.reshape(d, -1))
        by_scale -= np.vdot(slopes, K) * (1 + 1 / total) / (1 + scales)
        on_shape, shape_slope = shape_prior(point.shape)
        on_scales, scale_slope = scale_prior(point.weights)
        by_shape = pull_back(others) * scales[: point.shape.shape[1]] + shape_slope
        gradient = Parameters(
            scales * by_scale + scale_slope, by_shape, by_noise, by_bends, by_directions
        )
        return fit.loss + on_shape + on_scales + on_directions, gradient

    # At the lower bound an input is as good as absent; at the upper, the 1 in 1 + s k is.
    point, loss = minimised(objective, trial.point, (-14, 3), 1.0)
    return replace(trial, point=point, loss=loss)


def with_coordinates(trial: Trial, rounds: int = 2) -> Trial:
    """Try each input's other coordinates in turn, the strongest input first, and search again.

    A second round can undo what only seemed better while a stronger input was on a poor scale.
    """
    kernels, shape = trial.kernels, trial.point.shape
    if not rounds or all(len(axes) == 1 for axes in kernels.choices):
        return trial
    matrices, axes = kernels.at(shape)[0].copy(), list(kernels.axes)
    best = trial.misfit(trial.gram(matrices)) + shape_prior(shape)[0]
    for k in np.argsort(-trial.point.weights[: len(axes)], kind="stable"):
        kept, length = matrices[k].copy(), shape[0, k]
        for axis in (axis for axis in kernels.choices[k] if axis is not kernels.axes[k]):
            for step in LONGER:
                other = shape.copy()
                other[0, k] = min(length + step, SHAPE_BOUNDS[0, 1])
                matrices[k] = kernels.matrix(axis, other[:, k])
                loss = trial.misfit(trial.gram(matrices)) + shape_prior(other)[0]
                if loss < best - COORDINATE_EVIDENCE * (axes[k] is kernels.axes[k]):
                    best, shape, axes[k], kept = loss, other, axis, matrices[k].copy()
        matrices[k] = kept
    if shape is trial.point.shape:
        return trial
    point = trial.point._replace(shape=shape)
    found = with_scales(replace(trial, kernels=kernels.on(axes), point=point))
    return with_coordinates(found, rounds - 1)


def with_direction(trial: Trial) -> tuple[Trial, float]:
    """Search again with one more direction. The Occam factor of that direction comes too."""
    point, rows = trial.point, trial.kernels.rows
    # Some noise lets the search turn the direction before it has to fit the runs exactly.
    point = point._replace(noise=max(point.noise, -6))
    directions = (
        np.append(logsumexp(point.weights) - 1, DIRECTION_START * d)
        for d in _likely_directions(trial)
    )
    starts = (
        point._replace(directions=np.vstack([point.directions, direction]))
        for direction in directions
    )
    found = with_scales(min((replace(trial, point=start) for start in starts), key=Trial.misfit))
    bare = replace(found, point=found.point._replace(directions=point.directions[:0]))
    times = bare.gram() + 1 / np.expm1(np.logaddexp(0, found.point.weights).sum())
    precision = found.posterior().precision
    return found, occam_factor(found.point.directions[-1], rows, times, precision, DIRECTION_SPREAD)


def _likely_directions(trial: Trial) -> Array:
    """That of the linear trend, and those where the fit's gradient varies most."""
    kernels, point, rows = trial.kernels, trial.point, trial.kernels.rows
    scales, weights = np.exp(point.weights), trial.posterior().coefficients
    factors = list(1 + scales[:, None, None] * kernels.at(point.shape)[0])
    factors.append(direction_factor(point.directions, rows, rows))
    gradients = [
        scales[k] * reduce(np.multiply, factors[:k] + factors[k + 1 :], slope) @ weights
        for k, slope in enumerate(kernels.slopes(point.shape))
    ]
    trend = np.linalg.lstsq(rows - rows.mean(axis=0), trial.response.y)[0]
    bends = np.linalg.eigh(np.cov(gradients))[1][:, -2:].T
    return np.vstack([bends, trend / (np.linalg.norm(trend) or 1.0)])


def with_variances(trial: Trial) -> Trial:
    """Free each group's variance from those of its inputs. Its prior is centred where it starts."""
    kernels, members, n = trial.kernels, trial.members or (), len(trial.response.y)
    # A product less one of its factors is shared by many groups.
    rests = sorted({tuple(b for b in m if b != a) for m in members for a in m})
    slots = [
        (v, a, rests.index(tuple(b for b in m if b != a))) for v, m in enumerate(members) for a in m
    ]
    group, own, rest = np.array(slots).T
    sizes = np.bincount(group)
    products = np.empty((len(rests), n, n))

    def objective(point: Parameters) -> tuple[float, Parameters]:
        shares = softmax(point.weights)
        matrices, pull_back = kernels.at(point.shape)
        flat = matrices.reshape(len(matrices), -1)
        flat_rests = group_products(matrices, rests, products).reshape(len(rests), -1)
        table = np.zeros((len(matrices), len(rests)))
        table[own, rest] = shares[group] / sizes[group]
        K = np.einsum("ai,ai->i", table @ flat_rests, flat).reshape(n, n)
        fit, slopes, by_noise, by_bends = _fit(trial, point, K)
        flat_rests *= slopes.ravel()
        by_share = np.bincount(group, (flat @ flat_rests.T)[own, rest]) / sizes
        table[own, rest] = shares[group]
        on_shape, shape_slope = shape_prior(point.shape)
        on_groups, group_slope = group_prior(point.weights - trial.point.weights)
        by_shape = pull_back((table @ flat_rests).reshape(matrices.shape)) + shape_slope
        by_weight = shares * (by_share - shares @ by_share) + group_slope
        gradient = Parameters(by_weight, by_shape, by_noise, by_bends, point.directions)
        return fit.loss + on_shape + on_groups.sum(), gradient

    # A product of three scales can reach e^-42, so the lower bound lies below that.
    point, loss = minimised(objective, trial.point, (-45, 3), 1.5)
    return replace(trial, point=point, loss=loss)

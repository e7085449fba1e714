"""The searches that make a process likelier."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import starmap

import numpy as np
from scipy.special import logsumexp, softmax

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.posterior import Dense, Effects
from rgs_cvx.gp.search.directions import direction_changes, direction_factor
from rgs_cvx.gp.search.parameters import SHAPE_BOUNDS, Parameters
from rgs_cvx.gp.search.scoring import Changes, likeliest
from rgs_cvx.gp.search.trial import Trial, group_products

# Another coordinate must add this much log likelihood. It is tried at these steps of the shape,
# since the right one allows a longer scale and more of a line.
COORDINATE_EVIDENCE, SMOOTHER = 1.0, np.array([[0.0, 0.0, 0.0], [0.6, 0.0, 2.0]])
# Where a regression lies, as the depth of the log scales and roughnesses, the log length scale, the
# log odds of the line, and the log noise. Three are lines and two are quadratics.
REGRESSIONS = ((5, 0, 5, -2), (7, 0, 7, -5), (14, 0, 14, -14), (3, 0.5, -2, -4), (7, 2, -2, -16))
# The steepness of a new direction, in the units of its prior.
DIRECTION_START = 4.0


def with_scales(trial: Trial) -> Trial:
    """Search over the scales of the inputs, and all that is not the variance of a group."""
    kernels = trial.kernels
    d, n = len(kernels.order), len(kernels.rows)
    factors, others = np.empty((2, d, n, n))

    def signal(point: Parameters) -> tuple[Array, Changes]:
        scales = np.exp(point.weights)
        total, (matrices, by_shape) = np.expm1(np.log1p(scales).sum()), kernels.at(point.shape)
        np.add(np.multiply(matrices, scales[:, None, None], out=factors), 1, out=factors)
        others[0] = 1 / total
        for a in range(1, d):
            np.multiply(others[a - 1], factors[a - 1], out=others[a])
        product = others[-1] * factors[-1]
        later = direction_factor(point.directions, kernels.rows, kernels.rows)
        K = product * later - 1 / total

        def changes(fit: Dense) -> Iterator[Effects]:
            for a in reversed(range(d)):
                others[a] *= scales[a] * later
                np.multiply(later, factors[a], out=later)
            shares = (1 + 1 / total) * scales / (1 + scales)
            yield fit.effects(others * matrices) - shares[:, None] * fit.effects(K[None])
            yield by_shape(others, fit)
            for direction in point.directions:
                yield fit.effects(direction_changes(direction, kernels.rows, product))

        return K, changes

    return likeliest(trial, signal)


def from_regression(trial: Trial) -> Trial:
    """Search from the likeliest of a few regressions in the inputs' own units, all inputs alike.

    They lie at the end of narrow ridges of the likelihood, which a search from elsewhere misses.
    If none is likelier than the evidence for ``trial``, that is returned.
    """
    kernels = trial.kernels.preferring(["units"] * len(trial.kernels.learned))
    neutral = Trial.neutral(kernels, trial.response)

    def start(depth: float, length: float, odds: float, noise: float) -> Trial:
        shape = np.repeat([[length], [-depth], [odds]], len(kernels.learned), axis=1) + 0.0
        point = neutral.point._replace(weights=neutral.point.weights - depth, shape=shape)
        return replace(neutral, point=point._replace(noise=noise), alike=True)

    starts = starmap(start, REGRESSIONS)
    losses = [(s.fit.loss + neutral.prior(s.point.flat())[0], s) for s in starts]
    loss, best = min(losses, key=lambda pair: pair[0])
    return with_scales(best) if -loss > trial.evidence else trial


def with_coordinates(trial: Trial) -> Trial:
    """Try each input's other coordinates in turn, the strongest input first, and search again."""
    kernels, shape = trial.kernels, trial.point.shape
    if all(len(axes) == 1 for axes in kernels.choices):
        return trial
    matrices, axes = kernels.at(shape)[0].copy(), list(kernels.axes)

    def loss_at(shape: Array) -> float:
        charge = trial.prior(trial.point._replace(shape=shape).flat())[0]
        return trial.posterior(trial.gram(matrices)).loss + charge

    best = loss_at(shape)
    for k in np.argsort(-trial.point.weights[: len(axes)], kind="stable"):
        kept, start = matrices[k].copy(), shape[:, k]
        for axis in (axis for axis in kernels.choices[k] if axis is not kernels.axes[k]):
            for step in SMOOTHER:
                other = shape.copy()
                other[:, k] = np.minimum(start + step, SHAPE_BOUNDS[:, 1])
                matrices[k] = axis.matrix(other[:, k])
                loss = loss_at(other)
                if loss < best - COORDINATE_EVIDENCE * (axes[k] is kernels.axes[k]):
                    best, shape, axes[k], kept = loss, other, axis, matrices[k].copy()
        matrices[k] = kept
    if shape is trial.point.shape:
        return trial
    point = trial.point._replace(shape=shape)
    return with_scales(replace(trial, kernels=kernels.on(axes), point=point))


def with_direction(trial: Trial) -> Trial:
    """Search again with a direction."""
    # Some noise lets the search turn the direction before it has to fit the runs exactly.
    point = trial.point._replace(noise=max(trial.point.noise, -6))
    directions = (
        np.append(logsumexp(point.weights) - 1, DIRECTION_START * d)
        for d in _likely_directions(trial)
    )
    starts = (
        replace(trial, point=point._replace(directions=direction[None])) for direction in directions
    )
    return with_scales(min(starts, key=lambda start: start.fit.loss))


def _likely_directions(trial: Trial) -> Array:
    """That of the linear trend, and those where the fit's gradient varies most."""
    kernels, point, rows = trial.kernels, trial.point, trial.kernels.rows
    scales, weights = np.exp(point.weights), trial.fit.coefficients
    factors = list(1 + scales[:, None, None] * kernels.at(point.shape)[0])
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
    slots = [(v, a, tuple(b for b in m if b != a)) for v, m in enumerate(members) for a in m]
    parts = list(dict.fromkeys([*members, *(rest for *_, rest in slots)]))
    group, own, rest = np.array([(v, a, parts.index(rest)) for v, a, rest in slots]).T
    products = np.empty((len(parts), n, n))

    def signal(point: Parameters) -> tuple[Array, Changes]:
        shares, (matrices, by_shape) = softmax(point.weights), kernels.at(point.shape)
        grams = group_products(matrices, parts, products)[: len(members)]

        def changes(fit: Dense) -> Iterator[Effects]:
            effects = fit.effects(grams)
            yield shares[:, None] * (effects - shares @ effects)
            table = np.zeros((len(matrices), len(parts)))
            table[own, rest] = shares[group]
            yield by_shape(np.tensordot(table, products, 1), fit)

        return np.tensordot(shares, grams, 1), changes

    return likeliest(trial, signal)

"""Learning a kernel for each input and a variance for each group, by penalised likelihood.

First each input gets a scale s_a under the kernel prod(1 + s_a k_a), which costs the same however
many groups there are. Then the groups that this ranks highest get variances of their own, which
frees an interaction from its main effects.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from rgs_cvx._util.checks import Array, Indices, is_constant
from rgs_cvx._util.memory import WORKING_MATRICES
from rgs_cvx.model.training import Training
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.space.kernels import Kernel
from rgs_cvx.tuning.adaptive.evidence import evidence, factorised, loss_and_amplitude
from rgs_cvx.tuning.adaptive.trial_kernels import TrialKernels
from rgs_cvx.tuning.folds import canonical_order

# Each evaluation of the likelihood costs the cube of the rows. The later fit uses them all.
MAX_ROWS = 600
# Groups that get a variance of their own. More can find weaker terms, and each costs a matrix.
MAX_CANDIDATES = 30
# A search ends at a step that gains less than this much log likelihood.
MAX_EVALUATIONS, LEAST_GAIN = 40, 0.05
# The noise variance, as a share of the signal's. Below the floor, fits are lost in rounding.
NOISE_BOUNDS = (1e-10, 150.0)
# Length scales, from about the spacing of the trial nodes to nearly linear; then roughnesses.
SHAPE_BOUNDS = np.log([[0.05, 8.0], [1e-10, 1.0]])
# The search starts from a long length scale, and again from a short one if it finds this much
# noise.
LONG_START, SHORT_START, SUSPECT_NOISE = 0.6, 0.1, 0.25
# Normal priors on the log length scales and log roughnesses: the centre and spread of their mean
# over the inputs, and the spread of the inputs around that mean.
SHAPE_CENTRE, SHAPE_SPREAD, SHAPE_POOLING = np.array([[np.log(0.7), -2], [1, 6], [0.5, 2]])[
    ..., None
]
# A wide normal prior on each log scale, so that the data decide which inputs matter.
SCALE_CENTRE, SCALE_SPREAD = -2.0, 4.0
# A group's log variance is Student with 3 degrees of freedom around that of the first step.
GROUP_SPREAD = 2.0
# An input stays only if it adds this much log likelihood: a likelihood ratio of 20.
INPUT_EVIDENCE = 3.0

Objective = Callable[[Array], tuple[float, Array]]


class _Optimum(NamedTuple):
    weights: Array
    shape: Array
    noise: float
    loss: float


@dataclass(frozen=True)
class Learned:
    """Variances are shares of the signal's, for kernels scaled to a mean diagonal of 1.

    ``expected`` has every group, from the first step; ``variances`` has those still in play.
    """

    kernels: dict[int, Kernel]
    variances: dict[Group, float]
    expected: dict[Group, float]
    noise: float


def learn_on(training: Training, rows: Indices) -> Learned:
    """Learn from some of the training rows. Nothing is learned if nothing varies there."""
    space, y = training.space.changed(rows=rows), training.y[rows]
    allowed = [g for g, radius in zip(space.groups, training.radius, strict=True) if radius > 0]
    if not allowed or is_constant(y):
        return Learned({}, {}, {}, 1)
    return learn(space, y, allowed, aliased=bool(training.redundant))


def learn(
    space: AnovaSpace, y: Array, groups: Sequence[Group], *, aliased: bool = False
) -> Learned:
    """Learn from the rows of ``space``, among ``groups``; y must vary.

    ``aliased`` says that some groups were left out because these can stand in for them.
    """
    rows, rank = learning_rows(space, y), np.argsort(space.input_order)
    # A search can magnify rounding, so its sums are taken in an order that the user did not choose.
    groups = sorted(groups, key=lambda group: (len(group), sorted(rank[list(group)])))
    used = set().union(*groups)
    y = (y[rows] - y.mean()) / y.std()
    kernels = TrialKernels(space.changed(rows=rows), [a for a in space.input_order if a in used])
    scales, shape, noise = _learn_scales(kernels, y)

    slot = {a: k for k, a in enumerate(kernels.order)}
    members = [sorted(slot[a] for a in group) for group in groups]
    expected = np.array([scales[m].prod() for m in members]) / np.expm1(np.log1p(scales).sum())
    if aliased:  # the first step may have credited a group that is left out
        expected = np.maximum(expected, _apparent_shares(kernels.at(shape)[0], y, members))
    ranked = np.argsort(-expected, kind="stable")[: max(MAX_CANDIDATES, 2 * len(slot))]
    # A variance far below that of the noise's mean could not be seen.
    chosen = np.union1d(ranked[expected[ranked] > noise / len(y) / 100], ranked[:1])
    members = [members[v] for v in chosen]
    variances, shape, noise = _learn_variances(kernels, y, members, expected[chosen], shape, noise)
    variances = _without_idle_inputs(kernels.at(shape)[0], y, members, variances, noise)
    found = zip(kernels.learned, *np.exp(shape).tolist(), strict=True)
    return Learned(
        {a: Kernel("blend", scale, min(roughness, 1.0)) for a, scale, roughness in found},
        {groups[v]: share for v, share in zip(chosen, variances.tolist(), strict=True) if share},
        dict(zip(groups, expected.tolist(), strict=True)),
        noise,
    )


def learning_floats(space: AnovaSpace) -> int:
    """The numbers held by `learn`: four matrices for each input, and two for each candidate."""
    matrices = 4 * len(space.kernels) + 2 * min(len(space.groups), MAX_CANDIDATES)
    return (matrices + WORKING_MATRICES) * min(len(space.design), MAX_ROWS) ** 2


def learning_rows(space: AnovaSpace, y: Array) -> np.ndarray:
    """At most MAX_ROWS rows, chosen and ordered whatever order they came in."""
    order = canonical_order(space, y)
    # Evenly spaced ranks could fall in step with a factorial design.
    rows = order[np.sort(np.random.default_rng(0).permutation(len(y))[:MAX_ROWS])]
    return rows if np.ptp(y[rows]) else np.append(rows, np.argmax(np.abs(y - y[rows[0]])))


def _apparent_shares(matrices: Array, y: Array, members: list[list[int]]) -> Array:
    """For each group alone, the multiple of its matrix that is nearest to y y'."""
    products = (np.prod(matrices[inputs], axis=0) for inputs in members)
    return np.array([y @ K @ y / (np.vdot(K, K) or 1.0) for K in products])


def _learn_scales(kernels: TrialKernels, y: Array) -> tuple[Array, Array, float]:
    d = len(kernels.order)
    factors, others = np.empty((2, d, len(y), len(y)))

    def objective(x: Array) -> tuple[float, Array]:
        scales, shape, noise = np.exp(x[:d]), x[d:-1].reshape(2, -1), np.exp(x[-1])
        matrices, pull_back = kernels.at(shape)
        np.multiply(matrices, scales[:, None, None], out=factors)
        np.add(factors, 1, out=factors)
        others[0] = 1
        for a in range(1, d):
            np.multiply(others[a - 1], factors[a - 1], out=others[a])
        total = np.expm1(np.log1p(scales).sum())
        K = (others[-1] * factors[-1] - 1) / total
        fit = evidence(K, noise, y)
        slopes = fit.slopes()
        later = slopes / total
        for a in reversed(range(d)):
            others[a] *= later
            later *= factors[a]
        by_scale = np.vecdot(others.reshape(d, -1), matrices.reshape(d, -1))
        by_scale -= np.vdot(slopes, K) * (1 + 1 / total) / (1 + scales)
        by_shape = pull_back(others) * scales[: shape.shape[1]]
        prior, prior_slope = _shape_prior(shape)
        z = (x[:d] - SCALE_CENTRE) / SCALE_SPREAD
        by_scale = scales * by_scale + z / SCALE_SPREAD
        gradient = _joined(by_scale, by_shape + prior_slope, noise * np.trace(slopes))
        return fit.loss + prior + z @ z / 2, gradient

    def search(length_scale: float) -> _Optimum:
        # A neutral start: equal scales, a mixed roughness and 5% of noise. At the lower bound an
        # input is as good as absent; at the upper, the 1 in 1 + s k hardly counts.
        shape = np.repeat([[np.log(length_scale)], [-1.0]], len(kernels.learned), axis=1)
        return _minimised(objective, np.full(d, 1.5 / d), (-14, 3), 1.0, shape, np.exp(-3))

    found = search(LONG_START)
    if found.noise > SUSPECT_NOISE and kernels.learned:  # fast oscillation can pass for noise
        found = min(found, search(SHORT_START), key=lambda optimum: optimum.loss)
    return found.weights, found.shape, found.noise


def _learn_variances(
    kernels: TrialKernels,
    y: Array,
    members: list[list[int]],
    expected: Array,
    shape: Array,
    noise: float,
) -> tuple[Array, Array, float]:
    count = len(members)
    # A product less one of its factors is shared by many groups.
    rests = sorted({tuple(b for b in m if b != a) for m in members for a in m})
    slots = [
        (v, a, rests.index(tuple(b for b in m if b != a))) for v, m in enumerate(members) for a in m
    ]
    group, own, rest = np.array(slots).T
    sizes = np.bincount(group)
    products = np.empty((len(rests), len(y), len(y)))

    def objective(x: Array) -> tuple[float, Array]:
        variances, shape, noise = np.exp(x[:count]), x[count:-1].reshape(2, -1), np.exp(x[-1])
        matrices, pull_back = kernels.at(shape)
        flat, flat_rests = matrices.reshape(len(matrices), -1), _products(matrices, rests, products)
        table = np.zeros((len(matrices), len(rests)))
        table[own, rest] = variances[group] / sizes[group]
        K = np.einsum("ai,ai->i", table @ flat_rests, flat).reshape(len(y), len(y))
        fit = evidence(K, noise * variances.sum(), y)
        slopes = fit.slopes()
        by_noise = noise * np.trace(slopes)
        flat_rests *= slopes.ravel()
        by_variance = np.bincount(group, (flat @ flat_rests.T)[own, rest]) / sizes + by_noise
        table[own, rest] = variances[group]
        by_shape = pull_back((table @ flat_rests).reshape(matrices.shape))
        prior, prior_slope = _shape_prior(shape)
        spread, spread_slope = group_prior(x[:count] - np.log(expected))
        by_variance = variances * by_variance + spread_slope
        gradient = _joined(by_variance, by_shape + prior_slope, by_noise * variances.sum())
        return fit.loss + prior + spread.sum(), gradient

    # A product of three scales can reach e^-42, so the lower bound lies below that.
    variances, shape, noise, _ = _minimised(objective, expected, (-45, 3), 1.5, shape, noise)
    return variances / variances.sum(), shape, noise


def _without_idle_inputs(
    matrices: Array, y: Array, members: list[list[int]], variances: Array, noise: float
) -> Array:
    """Zero the groups of each input that the likelihood hardly misses, weakest input first."""
    flat = _products(matrices, members, np.empty((len(members), len(y), len(y))))

    def loss(shares: Array) -> float:
        return loss_and_amplitude(factorised((shares @ flat).reshape(len(y), -1), noise), y)[0]

    holds = np.array([[a in m for m in members] for a in range(len(matrices))])
    current = loss(variances)
    for involved in holds[np.argsort(holds @ variances, kind="stable")]:
        if variances[involved].any():
            without = loss(variances * ~involved)
            if without - current < INPUT_EVIDENCE:
                variances, current = variances * ~involved, without
    return variances


def _products(matrices: Array, members: Sequence[Sequence[int]], out: Array) -> Array:
    for product, inputs in zip(out, members, strict=True):
        if len(inputs) < 2:
            product[:] = matrices[inputs[0]] if inputs else 1
            continue
        np.multiply(matrices[inputs[0]], matrices[inputs[1]], out=product)
        for a in inputs[2:]:
            product *= matrices[a]
    return out.reshape(len(out), -1)


def group_prior(log_ratios: Array) -> tuple[Array, Array]:
    """Minus the log density of each log(variance / expected), and its derivative."""
    z = log_ratios / GROUP_SPREAD
    return 2 * np.log1p(z * z / 3), 4 * z / (3 + z * z) / GROUP_SPREAD


def _shape_prior(shape: Array) -> tuple[float, Array]:
    if not shape.size:
        return 0.0, shape
    mean = shape.mean(axis=1, keepdims=True)
    apart, off = (shape - mean) / SHAPE_POOLING, (mean - SHAPE_CENTRE) / SHAPE_SPREAD
    slope = apart / SHAPE_POOLING + off / SHAPE_SPREAD / shape.shape[1]
    return float(np.sum(apart**2) + np.sum(off**2)) / 2, slope


def _joined(weights: Array, shape: Array, noise: float) -> Array:
    return np.concatenate([weights, shape.ravel(), [noise]])


def _minimised(
    objective: Objective,
    weights: Array,
    log_bounds: tuple[float, float],
    unit: float,
    shape: Array,
    noise: float,
) -> _Optimum:
    """Search over the logs of all parameters, each in units of its usual uncertainty."""
    count, ones = len(weights), np.ones_like(shape)
    units = _joined(np.full(count, unit), ones * [[0.4], [2.0]], 1.0)
    low, high = (
        _joined(np.full(count, log_bounds[end]), ones * SHAPE_BOUNDS[:, [end]], np.log(noise_end))
        for end, noise_end in enumerate(NOISE_BOUNDS)
    )

    def scaled(z: Array) -> tuple[float, Array]:
        value, gradient = objective(z * units)
        return value, gradient * units

    best = np.inf

    def stop_if_flat(intermediate_result: OptimizeResult) -> None:
        nonlocal best
        gain, best = best - intermediate_result.fun, intermediate_result.fun
        if gain < LEAST_GAIN:
            raise StopIteration

    found = minimize(
        scaled,
        np.clip(_joined(np.log(weights), shape, np.log(noise)), low, high) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([low / units, high / units]),
        options={"maxfun": MAX_EVALUATIONS, "maxcor": 20},
        callback=stop_if_flat,
    )
    x = found.x * units
    return _Optimum(np.exp(x[:count]), x[count:-1].reshape(2, -1), float(np.exp(x[-1])), found.fun)

"""A Gaussian process in the course of the search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.covariance import tempered
from rgs_cvx.gp.posterior import Dense
from rgs_cvx.gp.search.directions import direction_factor
from rgs_cvx.gp.search.kernels import TrialKernels
from rgs_cvx.gp.search.parameters import NOISE_BOUNDS, Parameters, Prior
from rgs_cvx.gp.search.transforms import (
    BEND_START,
    SOFTNESS,
    BentResponse,
    Response,
    Transform,
)
from rgs_cvx.space.products import weighted_sum

# On every run, since a transform's factor could take the noise down to rounding level.
LEAST_NOISE = NOISE_BOUNDS[0] / 100

Members = Sequence[tuple[int, ...]]


class Smoothed(NamedTuple):
    """In the units of the standardised output."""

    fitted: Array
    noise_sd: float
    error: float  # the mean squared leave-one-out error


@dataclass(frozen=True)
class Trial:
    """Its weights are the variances of ``members``, which are groups of slots in ``kernels``.

    Without members they are scales s_a, and the kernel is prod(1 + s_a k_a) times that of the
    directions. This holds every group, and costs the same however many there are.
    """

    kernels: TrialKernels
    response: Response
    point: Parameters
    members: Members | None = None
    loss: float = np.inf  # at the end of its search, with the priors
    occam: float = 0.0  # the log of how much the runs then narrow the priors
    alike: bool = False  # whether the prior holds the inputs close together

    @classmethod
    def neutral(cls, kernels: TrialKernels, response: Response, length_scale: float = 0.6) -> Trial:
        """A start with equal scales, middling kernels, 5% of noise and no direction."""
        d, count = len(kernels.order), len(kernels.learned)
        shape = np.repeat([[np.log(length_scale)], [-1.0], [0.0]], count, axis=1)
        bends = BEND_START if isinstance(response, BentResponse) else np.empty(0)
        point = Parameters(
            np.full(d, np.log(1.5 / d)), shape, np.empty((0, 1 + count)), -3.0, bends
        )
        return cls(kernels, response, point)

    @property
    def evidence(self) -> float:
        """The log likelihood with the parameters integrated out, by Laplace's method."""
        return -self.loss - self.occam

    @cached_property
    def prior(self) -> Prior:
        return Prior(self.point, of_groups=self.members is not None, alike=self.alike)

    @property
    def transform(self) -> Transform | None:
        return self.response.transform(self.point.bends)

    def gram(self, matrices: Array | None = None, *coordinates: Array) -> Array:
        """The covariance of the signal, from each input's matrix and the rows' coordinates.

        Both are by default those of the rows that it learns from.
        """
        if matrices is None:
            matrices = self.kernels.at(self.point.shape)[0]
        if self.members is not None:
            if not self.members:
                return np.zeros(matrices.shape[1:])
            return weighted_sum(
                matrices, dict(zip(self.members, softmax(self.point.weights), strict=True))
            )
        scales = np.exp(self.point.weights)
        product = direction_factor(self.point.directions, *coordinates or [self.kernels.rows] * 2)
        for scale, matrix in zip(scales, matrices, strict=True):
            product *= 1 + scale * matrix
        return (product - 1) / np.expm1(np.log1p(scales).sum())

    def posterior(self, gram: Array) -> Dense:
        """With this covariance of the signal. Its loss leaves out the priors."""
        z, factors = self.response.at(self.point.bends)
        share, known = np.exp(self.point.noise), self.response.noise
        return Dense(gram, share * factors + LEAST_NOISE, z, known and known / share)

    @cached_property
    def fit(self) -> Dense:
        return self.posterior(self.gram())

    def smoothed(self) -> Smoothed:
        fit, transform = self.fit, self.transform
        both = self.response.at(self.point.bends)[0] - np.array([fit.residuals, fit.left_out()])
        fitted, left_out = transform.inverse(both) if transform else both
        noise_sd = float(np.sqrt(np.exp(self.point.noise) * fit.amplitude))
        return Smoothed(fitted, noise_sd, self.mean_square(left_out - self.response.y))

    def mean_square(self, errors: Array) -> float:
        """Of held-out errors at its rows."""
        return float(np.mean(tempered(self.response.precisions) * errors**2))

    def reanchored(self) -> Trial:
        """The same process, with its transform linearised at its own fit."""
        assert isinstance(self.response, BentResponse)
        anchors, noise_sd, _ = self.smoothed()
        softness = min(self.response.softness, SOFTNESS * noise_sd)
        response, bends = self.response.moved(anchors, softness, self.point.bends)
        return replace(self, response=response, point=self.point._replace(bends=bends))


def group_products(matrices: Array, members: Members, out: Array | None = None) -> Array:
    """The elementwise product of the matrices of each group."""
    if out is None:
        out = np.empty((len(members), *matrices.shape[1:]))
    for product, inputs in zip(out, members, strict=True):
        if len(inputs) < 2:
            product[:] = matrices[inputs[0]] if inputs else 1
            continue
        np.multiply(matrices[inputs[0]], matrices[inputs[1]], out=product)
        for a in inputs[2:]:
            product *= matrices[a]
    return out

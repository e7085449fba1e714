"""Normal runs that stand in for outcomes and counts, by expectation propagation (Minka, 2001).

Given a normal belief on a run's value, its stand-in moves the mean and the variance of that belief
as the true likelihood would.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.memory import chunks
from rgs_cvx.gp.covariance import Covariance, gram_of
from rgs_cvx.gp.posterior import Dense
from rgs_cvx.model.training import Training
from rgs_cvx.optim.links import Link

# Of the belief before anything is learned, on the scale of the link.
FIRST_VARIANCE = 2.0
# All the runs are updated at once, by this share of their steps.
SWEEPS, DAMPING = 8, 0.7
# To the mode of a product, in steps of at most 1; and the nodes around it, which reach far out.
NEWTON_STEPS, NODES = 30, np.linspace(-5, 5, 81)
# As a share of the belief's. It keeps the stand-in finite where a run tells nothing.
LEAST_PRECISION = 1e-4


class StandIns(NamedTuple):
    """``dispersion`` is the variance of a run of weight 1, over that which its mean implies."""

    outputs: Array
    precisions: Array
    dispersion: float

    @classmethod
    def first(cls, runs: Training, dispersion: float) -> Self:
        level = runs.loss._link(np.average(runs.y, weights=runs.weights))
        return cls.matching(runs, level + 0 * runs.y, FIRST_VARIANCE + 0 * runs.y, dispersion)

    @classmethod
    def matching(cls, runs: Training, mean: Array, variance: Array, dispersion: float) -> Self:
        loss, y, counts = runs.loss, runs.y, runs.weights / dispersion
        assert isinstance(loss, Link)
        mode = loss._link(loss._near(y))
        for _ in range(NEWTON_STEPS):
            curvature = counts * loss._variance(mode) + 1 / variance
            pull = counts * loss._pull(y, mode) + (mean - mode) / variance
            mode = mode + np.clip(pull / curvature, -1, 1)
        z = mode + np.sinh(NODES)[:, None] / np.sqrt(curvature)
        logs = -counts * loss._value(y, z) - (z - mean) ** 2 / 2 / variance
        masses = softmax(logs + np.log(np.cosh(NODES))[:, None], axis=0)
        moved = np.sum(masses * z, axis=0)
        gained = 1 / np.sum(masses * (z - moved) ** 2, axis=0) - 1 / variance
        precisions = np.maximum(gained, LEAST_PRECISION / variance)
        return cls(moved + (moved - mean) / variance / precisions, precisions, dispersion)

    @property
    def noise(self) -> float:
        """The variance of one whose precision is the geometric mean."""
        return float(np.exp(-np.log(self.precisions).mean()))

    def training(self, runs: Training) -> Training:
        weights = self.precisions / self.precisions.mean()
        return Training(runs.space, self.outputs, runs.radius, 0.0, runs.redundant, weights)

    def under(
        self,
        covariance: Covariance,
        amplitude: float,
        runs: Training,
        rows: Indices,
        dispersion: float,
    ) -> Self:
        """Those for the beliefs that a process has on each run, from the other ``rows``."""
        space, multiples = covariance.on(runs.space.changed(rows=rows))
        gram, design, found = amplitude * gram_of(space, multiples), runs.space.design, self
        cross = np.empty((len(design), len(rows)))
        for part in chunks(*cross.shape):
            cross[part] = space.changed(groups=multiples).products(design[part]).summed(multiples)
        for _ in range(SWEEPS):
            fit = Dense(gram, 1 / found.precisions[rows], found.outputs[rows], amplitude=1.0)
            own = np.maximum(fit.left_out_variance() - fit.noise, LEAST_PRECISION * fit.noise)
            mean, variance = fit.mean(amplitude * cross), np.full(len(design), np.median(own))
            mean[rows], variance[rows] = found.outputs[rows] - fit.left_out(), own
            new = self.matching(runs, mean, variance, dispersion)
            parts = np.array([(1 - DAMPING) * found.precisions, DAMPING * new.precisions])
            outputs = np.average([found.outputs, new.outputs], axis=0, weights=parts)
            found = type(self)(outputs, parts.sum(axis=0), dispersion)
        return found

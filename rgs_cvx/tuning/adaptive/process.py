"""The Gaussian process that was learned, with the exact kernels and given all the runs."""

import numpy as np
from scipy.linalg import solve_triangular

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import WORKING_MATRICES, chunks
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.tuning.adaptive.evidence import evidence, factorised
from rgs_cvx.tuning.adaptive.transforms import SOFTNESS
from rgs_cvx.tuning.adaptive.trial import LEAST_NOISE, Trial

# Rounds of linearising the transform anew. They end when no fit moves by this share of sd(y).
MAX_ROUNDS, SETTLED = 8, 1e-3
# A transform is followed for this many standard deviations each way, to find that of y.
SPREAD_REACH = 2.0
# Keeps the matrix between a chunk of points and itself within the size of a chunk.
SQUARE_CHUNK = 500


class Process:
    """Its values are in the units of y.

    ``fitted`` is its mean at each run. ``error``, the mean squared leave-one-out error, and
    ``noise`` are shares of the variance of y.
    """

    def __init__(self, space: AnovaSpace, y: Array, trial: Trial) -> None:
        self.space, self.trial = space.changed(trial.kernels.exact(trial.point.shape)), trial
        self._transform, self._mean, self._sd = trial.transform, y.mean(), y.std()
        self._y, y, share = y, (y - self._mean) / self._sd, np.exp(trial.point.noise)
        K, anchors, softness = self._gram(space.design), y, SOFTNESS * np.sqrt(share)
        used = self._transform.limits.inside(y) if self._transform else np.full(len(y), True)
        for _ in range(MAX_ROUNDS):
            self._rows, bent = np.flatnonzero(used), self._transform
            z, factors = bent.linearised(y, anchors, softness) if bent else (y, np.ones(len(y)))
            noise = share * factors[used] + LEAST_NOISE
            self._fit = fit = evidence(K[np.ix_(used, used)], noise, z[used])
            mean = K[:, used] @ fit.weights
            self._intercept = np.median(z[used] - noise * fit.weights - mean[used])
            mean += self._intercept
            previous, anchors = anchors, self._inverse(mean)
            if not self._transform or np.abs(anchors - previous).max() < SETTLED:
                break
            # A run on a floor is used only once the process rises above it.
            used = used | (np.abs(anchors - y) > SETTLED)
            softness = SOFTNESS * np.sqrt(share * fit.amplitude)
        self.noise, self._softness = float(share * fit.amplitude), softness
        self._noises, self.fitted = noise, self._values(mean)
        mean[self._rows] = z[self._rows] - fit.left_out()
        self._left_out, self.error = mean, float(np.mean((self._inverse(mean) - y) ** 2))

    def __call__(self, points: Array) -> Array:
        z = np.full(len(points), self._intercept)
        for part in chunks(len(points), len(self.fitted)):
            z[part] += self._gram(points[part])[:, self._rows] @ self._fit.weights
        return self._values(z)

    def with_spread(self, points: Array) -> tuple[Array, Array]:
        """Its mean at each point, and the standard deviation of a new run there."""
        rows, fit = self._rows, self._fit
        factor = factorised(self._gram(self.space.design[rows])[:, rows], self._noises)
        ones = solve_triangular(factor, np.ones(len(rows)), lower=True)
        z, variance = np.empty((2, len(points)))
        for part in chunks(len(points), max(len(self.fitted), SQUARE_CHUNK)):
            cross = self._gram(points[part])[:, rows]
            white = solve_triangular(factor, cross.T, lower=True)
            z[part] = self._intercept + cross @ fit.weights
            variance[part] = self._gram(points[part], points[part]).diagonal() - (white**2).sum(0)
            variance[part] += (1 - ones @ white) ** 2 / (ones @ ones)  # of the intercept
        return self._values(z), self._spread(z, variance)

    def left_out_spread(self) -> Array:
        """The same standard deviation for each run, from the other runs alone."""
        spread = self.with_spread(self.space.design)[1]
        variance = 1 / self._fit.precision.diagonal() - self._noises
        spread[self._rows] = self._spread(self._left_out[self._rows], variance)
        return spread

    def _spread(self, z: Array, variance: Array) -> Array:
        reach = SPREAD_REACH * np.sqrt(self._fit.amplitude * np.maximum(variance, 0))
        signal = (self._inverse(z + reach) - self._inverse(z - reach)) / 2 / SPREAD_REACH
        return self._sd * np.sqrt(signal**2 + self.noise)

    def transform(self) -> str | None:
        """The transform, as a formula in y."""
        return self._transform.described(self._y, self._softness) if self._transform else None

    def ridges(self) -> tuple[dict[str, float], ...]:
        """For each ridge, input name -> its weight per standard deviation of its coordinate."""
        names = [self.space.inputs.names[a] for a in self.trial.kernels.learned]
        found = []
        for slopes in self.trial.point.ridges[:, 1:]:
            weights = slopes / slopes[np.argmax(np.abs(slopes))]
            by_size = np.argsort(-np.abs(weights), kind="stable")
            found.append({names[k]: float(weights[k]) for k in by_size})
        return tuple(found)

    def _gram(self, points: Array, centres: Array | None = None) -> Array:
        space, kernels = self.space, self.trial.kernels
        both = points, space.design if centres is None else centres
        matrices = np.empty((len(kernels.order), *map(len, both)))
        coordinates = [np.empty((len(x), len(kernels.learned))) for x in both]
        for k, a in enumerate(kernels.order):
            centred, columns = space.kernels[a], [space.column(x, a) for x in both]
            matrices[k] = centred(*columns) / centred.mean_diagonal
            if k < len(kernels.learned):
                for rows, x in zip(coordinates, columns, strict=True):
                    rows[:, k] = centred.coordinate(x) / kernels.axes[k].spread
        return self.trial.gram(matrices, *coordinates)

    def _inverse(self, z: Array) -> Array:
        return self._transform.inverse(z) if self._transform else z

    def _values(self, z: Array) -> Array:
        return self._mean + self._sd * self._inverse(z)


def process_floats(space: AnovaSpace) -> int:
    """The numbers held while a `Process` is made."""
    return (len(space.kernels) + WORKING_MATRICES) * len(space.design) ** 2

"""The Gaussian process that was learned, with the exact kernels and given all the runs."""

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import WORKING_MATRICES, chunks
from rgs_cvx.gp.covariance import tempered
from rgs_cvx.gp.posterior import Dense
from rgs_cvx.gp.search.transforms import SOFTNESS
from rgs_cvx.gp.search.trial import LEAST_NOISE, Trial
from rgs_cvx.space.anova import AnovaSpace

# Rounds of linearising the transform anew. They end when no fit moves by this share of sd(y).
MAX_ROUNDS, SETTLED = 8, 1e-3
# A transform is followed for this many standard deviations each way, to find that of y.
SPREAD_REACH = 2.0
# Keeps the matrix between a chunk of points and itself within the size of a chunk.
SQUARE_CHUNK = 500


class Process:
    """Its values are in the units of y.

    ``held_out`` predicts each run from the others. ``error``, the mean square of its errors, and
    ``noise``, that of a run of precision 1, are shares of the variance of y.
    """

    def __init__(self, space: AnovaSpace, y: Array, precisions: Array, trial: Trial) -> None:
        self.space, self.trial = space.changed(trial.kernels.exact(trial.point.shape)), trial
        self._transform, self._mean, self._sd = trial.transform, y.mean(), y.std()
        self.y, y, share = y, (y - self._mean) / self._sd, np.exp(trial.point.noise)
        K, anchors, softness = self._gram(space.design), y, SOFTNESS * np.sqrt(share)
        used = self._transform.limits.inside(y) if self._transform else np.full(len(y), True)
        for _ in range(MAX_ROUNDS):
            self._rows, bent = np.flatnonzero(used), self._transform
            z, factors = bent.linearised(y, anchors, softness) if bent else (y, 1.0)
            noise = share * factors / precisions + LEAST_NOISE
            self._posterior = fit = Dense(K[np.ix_(used, used)], noise[used], z[used])
            mean = fit.mean(K[:, used])
            previous, anchors = anchors, self._inverse(mean)
            if not self._transform or np.abs(anchors - previous).max() < SETTLED:
                break
            # A run on a floor is used only once the process rises above it.
            used = used | (np.abs(anchors - y) > SETTLED)
            softness = SOFTNESS * np.sqrt(share * fit.amplitude)
        self.noise, self._softness = float(share * fit.amplitude), softness
        mean[self._rows] = z[self._rows] - fit.left_out()
        self._left_out, self.held_out, self._precisions = mean, self._values(mean), precisions
        self.error = float(np.mean(tempered(precisions) * (self._inverse(mean) - y) ** 2))

    def __call__(self, points: Array) -> Array:
        z = np.empty(len(points))
        for part in chunks(len(points), len(self.y)):
            z[part] = self._posterior.mean(self._gram(points[part])[:, self._rows])
        return self._values(z)

    def with_spread(self, points: Array, ratios: Array | float = 1.0) -> tuple[Array, Array]:
        """Its mean at each point, and the sd of a new run with ``ratios`` times the usual noise."""
        z, variance = self._moments(points)
        return self._values(z), self._spread(z, variance, self.noise * ratios)

    def left_out_spread(self, ratios: Array | float = 1.0) -> Array:
        """The standard deviation of each run, from the other runs alone."""
        fit, variance = self._posterior, self._moments(self.space.design)[1]
        variance[self._rows] = np.maximum(fit.left_out_variance() - fit.amplitude * fit.noise, 0)
        return self._spread(self._left_out, variance, self.noise * ratios / self._precisions)

    def _moments(self, points: Array) -> tuple[Array, Array]:
        z, variance = np.empty((2, len(points)))
        for part in chunks(len(points), max(len(self.y), SQUARE_CHUNK)):
            at, prior = self._gram(points[part])[:, self._rows], self._gram(*[points[part]] * 2)
            z[part] = self._posterior.mean(at)
            variance[part] = self._posterior.variance(at, prior.diagonal())
        return z, variance

    def _spread(self, z: Array, variance: Array, noise: Array | float) -> Array:
        reach = SPREAD_REACH * np.sqrt(variance)
        signal = (self._inverse(z + reach) - self._inverse(z - reach)) / 2 / SPREAD_REACH
        return self._sd * np.sqrt(signal**2 + noise)

    def transform(self) -> str | None:
        """The transform, as a formula in y."""
        return self._transform.described(self.y, self._softness) if self._transform else None

    def directions(self) -> tuple[dict[str, float], ...]:
        """For each, input name -> its weight per standard deviation of its coordinate."""
        names = [self.space.inputs.names[a] for a in self.trial.kernels.learned]
        found = []
        for slopes in self.trial.point.directions[:, 1:]:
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

"""The process y ~ N(f0, amplitude (K + diag(noise))), given the runs.

The intercept f0 is integrated out, and the amplitude is at its likeliest value unless it is given.
`Dense` holds K itself, and `LowRank` holds features F for which K = F F'.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from rgs_cvx._util.checks import Array

# A row for each change to K: the change of the loss, and then its product with the coefficients.
Effects = Array


class Posterior(ABC):
    """``loss`` is minus the log likelihood, up to a constant.

    The argument ``at`` has a row for each new point: its covariances with the runs for `Dense`, and
    its features for `LowRank`. ``prior`` is K among the new points, or the diagonal of that.
    """

    noise: Array
    coefficients: Array
    intercept: float

    def __init__(
        self, n: int, half_log_det: float, squares: float, amplitude: float | None = None
    ) -> None:
        self.amplitude = amplitude or squares / (n - 1)
        # The derivative of the loss in minus the log of a given amplitude.
        self.strain = (squares / amplitude - (n - 1)) / 2 if amplitude else 0.0
        self.loss = float(half_log_det + (n - 1) * np.log(self.amplitude) / 2 + self.strain)

    @property
    @abstractmethod
    def residuals(self) -> Array:
        """y less the mean, at each run."""

    @property
    @abstractmethod
    def _freedoms(self) -> Array:
        """1 less the leverage of each run."""

    @abstractmethod
    def _roots(self, at: Array) -> tuple[Array, Array | None]:
        """A and B, for which the covariance is A'A + prior - B'B; or A'A alone if B is None."""

    def mean(self, at: Array) -> Array:
        return self.intercept + at @ self.coefficients

    def variance(self, at: Array, prior: Array) -> Array:
        """That of the function, with its intercept and without the noise."""
        own, explained = self._roots(at)
        rest = 0.0 if explained is None else prior - np.sum(explained**2, axis=0)
        return self.amplitude * np.maximum(np.sum(own**2, axis=0) + rest, 0)

    def draws(self, at: Array, prior: Array, count: int, rng: np.random.Generator) -> Array:
        """Functions from the posterior at the new points, a row each."""
        own, explained = self._roots(at)
        covariance = own.T @ own + (0.0 if explained is None else prior - explained.T @ explained)
        return rng.multivariate_normal(
            self.mean(at), self.amplitude * covariance, count, "ignore", method="eigh"
        )

    def left_out(self) -> Array:
        """The residual of each run when it is predicted from the others."""
        return self.residuals / self._freedoms

    def left_out_variance(self) -> Array:
        """The variance of that residual, noise included."""
        return self.amplitude * self.noise / self._freedoms


class Dense(Posterior):
    def __init__(
        self, K: Array, noise: float | Array, y: Array, amplitude: float | None = None
    ) -> None:
        self._factor, self.noise = factorised(K, noise + np.zeros(len(y)))
        self._ones, white = (blas.dtrsv(self._factor, x, lower=1) for x in (np.ones(len(y)), y))
        self._mass = float(self._ones @ self._ones)
        self.intercept = float(self._ones @ white) / self._mass
        white -= self.intercept * self._ones
        self.coefficients = blas.dtrsv(self._factor, white, lower=1, trans=1)
        half_log_det = np.log(self._factor.diagonal()).sum() + np.log(self._mass) / 2
        super().__init__(len(y), half_log_det, float(white @ white), amplitude)

    @cached_property
    def _inverse(self) -> Array:
        return lapack.dtrtri(self._factor, lower=1)[0]

    @cached_property
    def precision(self) -> Array:
        """The inverse of K + diag(noise), with the constants projected out."""
        sums = self._ones @ self._inverse
        precision = self._inverse.T @ self._inverse
        return blas.dger(-1 / self._mass, sums, sums, a=precision.T, overwrite_a=1).T

    @cached_property
    def slopes(self) -> Array:
        """The derivative of the loss in K."""
        return (
            self.precision - np.outer(self.coefficients, self.coefficients / self.amplitude)
        ) / 2

    def effects(self, changes: Array) -> Effects:
        """Those of a stack of changes to K."""
        of_loss = changes.reshape(-1, self.slopes.size) @ self.slopes.ravel()
        return np.column_stack([of_loss, changes @ self.coefficients])

    @property
    def residuals(self) -> Array:
        return self.noise * self.coefficients

    @property
    def _freedoms(self) -> Array:
        squares = np.vecdot(self._inverse.T, self._inverse.T)
        return self.noise * (squares - (self._ones @ self._inverse) ** 2 / self._mass)

    def _roots(self, at: Array) -> tuple[Array, Array]:
        white = solve_triangular(self._factor, at.T, lower=True)
        return (1 - self._ones @ white)[None] / np.sqrt(self._mass), white


class Compressed:
    """Features and outputs, with the few rows that keep every weighted sum of squares.

    ``rows`` and ``outputs`` come from a QR factorisation, with the intercept fitted.
    """

    def __init__(self, features: Array, y: Array, precisions: Array) -> None:
        self.features, self.y, self.precisions = features, y, precisions
        self.means = precisions @ features / precisions.sum()
        table = np.column_stack([np.ones(len(y)), features, y])
        table *= np.sqrt(precisions)[:, None]
        triangle = np.asarray(np.linalg.qr(table, mode="r"))
        self.rows, self.outputs = triangle[1:, 1:-1], triangle[1:, -1]
        self.products = self.rows.T @ self.rows


class LowRank(Posterior):
    """The coefficient of each feature has its own prior variance.

    The noise of a run is ``level`` over its precision.
    """

    def __init__(self, table: Compressed, variances: Array, level: float) -> None:
        self.table, self.variances, sd = table, variances, np.sqrt(variances)
        factor, levels = factorised(table.products * np.outer(sd, sd), level + 0 * sd)
        self.level = level = float(levels.max(initial=level))
        self.noise = level / table.precisions
        inverse = lapack.dtrtri(factor, lower=1)[0] if len(factor) else factor
        self._mass, self._root = float(np.sum(1 / self.noise)), np.sqrt(level) * inverse * sd
        # The share of each coefficient that the runs determine.
        self.determined = np.clip(1 - level * np.vecdot(inverse.T, inverse.T), 0, 1)
        self.coefficients = self._solved(table.outputs @ table.rows)
        self.intercept = self._intercept(table.y, self.coefficients)
        misfit = table.outputs - table.rows @ self.coefficients
        self.misfit = float(misfit @ misfit)
        half_log_det = np.log(factor.diagonal() / np.sqrt(level)).sum()
        half_log_det += (np.log(self.noise).sum() + np.log(self._mass)) / 2
        squares = self.misfit / level + float(np.sum(self.coefficients**2 / variances))
        super().__init__(len(table.y), half_log_det, squares)

    def smoothed(self, y: Array) -> Array:
        """The mean at the runs, if their outputs were these."""
        features, precisions = self.table.features, self.table.precisions
        coefficients = self._solved(precisions * (y - np.average(y, weights=precisions)) @ features)
        return self._intercept(y, coefficients) + features @ coefficients

    def _solved(self, moments: Array) -> Array:
        return self._root.T @ (self._root @ moments) / self.level

    def _intercept(self, y: Array, coefficients: Array) -> float:
        return float(np.average(y, weights=self.table.precisions) - self.table.means @ coefficients)

    @property
    def residuals(self) -> Array:
        return self.table.y - self.mean(self.table.features)

    @cached_property
    def _freedoms(self) -> Array:
        return 1 - np.sum(self._roots(self.table.features)[0] ** 2, axis=0) / self.noise

    def _roots(self, at: Array) -> tuple[Array, None]:
        of_intercept = np.full(len(at), self._mass**-0.5)
        return np.vstack([of_intercept, self._root @ (at - self.table.means).T]), None


def factorised(K: Array, noise: Array) -> tuple[Array, Array]:
    """The lower Cholesky factor of K + diag(noise), and the noise: it grows if rounding demands."""
    while True:
        shifted = K.copy()
        shifted.flat[:: len(K) + 1] += noise
        factor, failed = lapack.dpotrf(shifted.T, lower=1, overwrite_a=1)
        if not failed or not noise.max() < np.inf:
            return factor, noise
        noise = noise * 10  # few retries, and within a decade of the least noise that works

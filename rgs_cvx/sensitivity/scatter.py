"""How much the runs scatter around the metamodel, and which inputs that depends on."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import stats
from sklearn.linear_model import GammaRegressor

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.covariance import tempered
from rgs_cvx.model.record import FitRecord
from rgs_cvx.optim.losses import Loss, Quantile, outliers
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.laws import Categorical

# From this share of the variance on, shares of y and of its mean are told apart.
NOTABLE_NOISE = 0.05
# Smaller residuals are the metamodel's own error, which always varies with the inputs.
LEAST_NOISE = 0.01
# The chance that even noise is taken to depend on some input.
FALSE_ALARM_RATE = 0.01
# The ridge on the log of the variance, in runs. It keeps a rare label from a wild one.
PRIOR_RUNS = 0.5


@dataclass(frozen=True)
class Scatter:
    """``share`` is that of the variance of y. ``columns`` drive it, the strongest first."""

    space: AnovaSpace
    share: float = 0.0
    sd: float = 0.0
    columns: tuple[int, ...] = ()
    regression: Any = field(default=None, repr=False)

    @classmethod
    def of(cls, record: FitRecord, loss: Loss, q2: float | None, known: float | None) -> Self:
        """``known`` is the share that replicates show, if there are any."""
        space, y = record.metamodel.space, record.sparse_step.y
        if loss._scale or isinstance(loss, Quantile) or not np.ptp(y):
            return cls(space)
        residuals = y - record.metamodel(space.design)
        if space.inputs.weights is not None:
            residuals *= np.sqrt(tempered(space.inputs.weights))
        usual = ~outliers(loss, residuals)
        squares, points, variance = residuals[usual] ** 2, space.design[usual], y[usual].var()
        inside = float(squares.mean() / (variance or 1.0))
        # A smoother's errors in and out of sample lie the same factor below and above the noise.
        share = min(inside if q2 is None else min((inside * (1 - q2)) ** 0.5, 1 - q2), 1.0)
        share = share if known is None else known
        found = cls(space, share, float(share * variance) ** 0.5)
        if min(share, inside) < LEAST_NOISE or not (columns := found._drivers(points, squares)):
            return found
        regression = GammaRegressor(alpha=PRIOR_RUNS / len(squares), solver="newton-cholesky")
        features = np.hstack([found._features(points, c) for c in columns])
        regression.fit(features, np.maximum(squares / squares.mean(), 1e-12))
        return cls(space, share, found.sd, columns, regression)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.space.inputs.columns[c] for c in self.columns)

    def ratios(self, points: Array) -> Array:
        """The variance of the noise at each point, over its mean at the runs."""
        if not self.columns:
            return np.ones(len(points))
        return self.regression.predict(np.hstack([self._features(points, c) for c in self.columns]))

    def _features(self, points: Array, c: int) -> Array:
        """The labels of a column, or its rank among the runs and the square of that."""
        values, counts = np.unique(self.space.design[:, c], return_counts=True)
        if isinstance(self.space.inputs.laws[c], Categorical):
            return 1.0 * (points[:, c, None] == values)
        ranks = np.interp(points[:, c], values, (2 * np.cumsum(counts) - counts) / counts.sum() - 1)
        return np.column_stack([ranks, ranks**2])

    def _drivers(self, points: Array, squares: Array) -> tuple[int, ...]:
        """By forward selection on the ranks of the residuals, which heavy tails cannot mislead."""
        z = stats.norm.ppf(stats.rankdata(squares) / (len(squares) + 1))
        features, chosen = [self._features(points, c) for c in range(points.shape[1])], list[int]()

        def fit(columns: list[int]) -> tuple[float, int]:
            table = np.hstack([np.ones((len(z), 1)), *(features[c] for c in columns)])
            coefficients, _, rank, _ = np.linalg.lstsq(table, z)
            return float(np.sum((z - table @ coefficients) ** 2)), len(z) - rank

        def chance(c: int) -> float:
            (before, more), (after, left) = fit(chosen), fit([*chosen, c])
            if not (more > left > 0 and after):
                return 1.0
            return float(stats.f.sf((before / after - 1) * left / (more - left), more - left, left))

        while min(chances := [*map(chance, range(len(features)))]) < FALSE_ALARM_RATE / len(
            features
        ):
            chosen.append(int(np.argmin(chances)))
        return tuple(chosen)

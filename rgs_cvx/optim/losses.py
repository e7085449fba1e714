"""The losses that a fit can use, each in the one form that its dual problem needs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, positive_number, real_number
from rgs_cvx._util.errors import InputError

# Halvings that narrow the range of y to less than a rounding.
BISECTIONS = 64
# An outlier is this many times the median residual: 3.4 standard deviations of a normal law.
OUTLYING = 5.0


class Slopes(NamedTuple):
    """Half the loss of a residual r is the maximum of ``u r - softness u^2 / 2``.

    The slope u ranges from ``low`` to ``high``.
    """

    low: float | Array
    high: float | Array
    softness: float

    def at(self, residuals: Array) -> Array:
        """The slope that attains the maximum."""
        if self.softness:
            return np.clip(residuals / self.softness, self.low, self.high)
        return np.where(residuals > 0, self.high, self.low)

    def half_losses(self, residuals: Array) -> Array:
        u = self.at(residuals)
        return u * (residuals - self.softness * u / 2)

    def scaled(self, factors: float | Array) -> "Slopes":
        """For residuals that are multiplied by ``factors``, and losses by their squares."""
        return Slopes(self.low * factors, self.high * factors, self.softness)

    def outliers(self, residuals: Array) -> np.ndarray:
        """Under Huber's loss, those beyond its threshold and far beyond the usual ones."""
        sizes = np.abs(residuals)
        return sizes > max(
            np.max(self.high) if self.softness else np.inf, OUTLYING * np.median(sizes)
        )

    def best_constant(self, y: Array, weights: Array) -> tuple[float, float]:
        """Two numbers, about a rounding apart, between which lies the constant that fits best."""
        below, above = float(y.min() - np.ptp(y)), float(y.max())
        for _ in range(BISECTIONS):
            middle = (below + above) / 2
            below, above = (middle, above) if weights @ self.at(y - middle) > 0 else (below, middle)
        return below, above

    def at_best_constant(self, y: Array, weights: Array) -> Array:
        """Each row's weight times its slope there. They sum to 0."""
        y = y - np.median(y)
        # At a kink the slope may be anything between its two sides.
        first, second = (weights * self.at(y - end) for end in self.best_constant(y, weights))
        return first + (second - first) * first.sum() / ((first.sum() - second.sum()) or 1.0)


SQUARED = Slopes(-np.inf, np.inf, 1.0)


@dataclass(frozen=True)
class Huber:
    """A loss that resists outliers: squared for small residuals, and linear for large ones.

    The loss of a residual r is ``r^2`` up to the threshold t, and ``2 t |r| - t^2`` beyond it.

    Parameters
    ----------
    threshold : float
        In the units of y. One to two standard deviations of the ordinary noise is usual.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.linspace(0, 1, 21)[:, None]
    >>> y = X[:, 0] + 50 * (np.arange(21) == 10)
    >>> model = rgs.RGSRegressor(mu=0.005, inputs=(0, 1), loss=rgs.Huber(0.05))
    >>> bool(abs(model.fit(X, y).predict([[0.5]])[0] - 0.5) < 0.05)  # although y is 50.5 there
    True
    """

    threshold: float

    def __post_init__(self) -> None:
        positive_number(self.threshold, "threshold")


@dataclass(frozen=True)
class Quantile:
    """The loss that fits a quantile of the output, in place of its mean.

    The loss of a residual r is ``level r`` if r is positive, and ``(level - 1) r`` otherwise. The
    Sobol indices are then those of the quantile, as a function of the inputs.

    Parameters
    ----------
    level : float, default 0.5
        The share of the outputs that should lie below the metamodel, between 0 and 1.
    """

    level: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < real_number(self.level, "level") < 1:
            raise InputError(f"level is {self.level:g}. Give a share between 0 and 1, such as 0.9.")


def slopes_of(loss: Huber | Quantile | None) -> Slopes:
    match loss:
        case None:
            return SQUARED
        case Huber(threshold):
            return Slopes(-float(threshold), float(threshold), 1.0)
        case Quantile(level):
            return Slopes((float(level) - 1) / 2, float(level) / 2, 0.0)
    raise InputError(
        f"loss is {loss!r}. Give None for least squares, Huber(threshold) or Quantile(level)."
    )

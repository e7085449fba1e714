"""The losses. Each is one class: its value, its conjugate and its CVXPY atom."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, positive_number, real_number
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.errors import InputError

# Halvings that narrow the range of y to less than a rounding, even if an outlier of 1e30 sets it.
BISECTIONS = 200
# Outputs are drawn in to this many times their usual range, or to a power of it.
REACH = 100.0
# An outlier is this many times the median residual: 3.4 standard deviations of a normal law.
OUTLYING = 5.0


class Conjugate(NamedTuple):
    """The least of ``loss(y, z) + u z``, the z that attains it, and how fast that falls with u."""

    value: Array
    z: Array
    softness: Array | float


class Loss(ABC):
    """A convex loss of a value z against an output y, which is never below 0.

    The methods are for the solvers and the checker, and their underscores keep them out of the
    public interface. Those that are not abstract suit a loss of the residual y - z.
    """

    _slides: ClassVar[bool] = True  # whether moving y and z together changes nothing
    _range: ClassVar[tuple[float, float]] = -np.inf, np.inf  # of y
    # What z and its `_mean` are, in words, unless z is in the units of y.
    _scale: ClassVar[str | None] = None
    _response: ClassVar[str] = ""

    @abstractmethod
    def _value(self, y: Array, z: Array) -> Array: ...

    @abstractmethod
    def _atom(self, y: Array, z: cp.Expression) -> cp.Expression: ...

    @abstractmethod
    def _pull(self, y: Array, z: Array | float) -> Array:
        """Minus the derivative in z."""

    @abstractmethod
    def _pulls(self, y: Array) -> tuple[Array | float, Array | float]:
        """The range of `_pull`, where the conjugate is finite."""

    @abstractmethod
    def _conjugate(self, y: Array, u: Array) -> Conjugate: ...

    @abstractmethod
    def _rescaled(self, unit: float) -> tuple[Loss, float]:
        """The loss of y and z in that unit, and the factor that turns it back into this one."""

    def _mean(self, z: Any) -> Array:
        """What z predicts."""
        return z

    def _link(self, mean: Any) -> Array:
        """The z that predicts it."""
        return mean

    def _near(self, y: Array) -> Array:
        """Predictions near y whose `_link` is finite."""
        return y

    def _deviance(self, y: Array, z: Array) -> Array:
        """The error by which predictions are scored. It is 0 at best."""
        return self._value(y, z)

    def _errors(self, y: Array, z: Array) -> Array:
        """The residuals, in the units of z."""
        return y - z

    def _size(self, y: Array, z: Array) -> Array:
        """Rounding in the value or the conjugate acts like an error in z of two roundings of it."""
        return np.abs(y)

    def _exact_values(self, y: Any, z: Any) -> Any:
        """For fractions: a row at most the value, and one at least."""
        return np.array([self._value(y, z)] * 2)

    def _exact_conjugate(self, y: Any, u: Any) -> Any:
        """For fractions: at most its value."""
        return self._conjugate(y, u).value


@dataclass(frozen=True)
class Squared(Loss):
    def _value(self, y: Array, z: Array) -> Array:
        return (y - z) ** 2

    def _atom(self, y: Array, z: cp.Expression) -> cp.Expression:
        return cp.square(y - z)

    def _pull(self, y: Array, z: Array | float) -> Array:
        return 2 * (y - z)

    def _pulls(self, y: Array) -> tuple[float, float]:
        return -np.inf, np.inf

    def _conjugate(self, y: Array, u: Array) -> Conjugate:
        return Conjugate(u * (y - u / 4), y - u / 2, 0.5)

    def _rescaled(self, unit: float) -> tuple[Loss, float]:
        return self, unit**2


SQUARED = Squared()


@dataclass(frozen=True)
class Huber(Loss):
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

    def _value(self, y: Array, z: Array) -> Array:
        near = np.minimum(size := np.abs(y - z), self.threshold)
        return near * (2 * size - near)

    def _atom(self, y: Array, z: cp.Expression) -> cp.Expression:
        return cp.huber(y - z, self.threshold)

    def _pull(self, y: Array, z: Array | float) -> Array:
        return np.clip(2 * (y - z), *self._pulls(y))

    def _pulls(self, y: Array) -> tuple[float, float]:
        return -2 * self.threshold, 2 * self.threshold

    def _conjugate(self, y: Array, u: Array) -> Conjugate:
        return SQUARED._conjugate(y, u)

    def _rescaled(self, unit: float) -> tuple[Loss, float]:
        return Huber(self.threshold / unit), unit**2


@dataclass(frozen=True)
class Quantile(Loss):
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

    def _value(self, y: Array, z: Array) -> Array:
        return self._pull(y, z) * (y - z)

    def _atom(self, y: Array, z: cp.Expression) -> cp.Expression:
        return cp.maximum(self.level * (y - z), (self.level - 1) * (y - z))

    def _pull(self, y: Array, z: Array | float) -> Array:
        return np.where(y > z, self.level, self.level - 1)

    def _pulls(self, y: Array) -> tuple[float, float]:
        return self.level - 1, self.level

    def _conjugate(self, y: Array, u: Array) -> Conjugate:
        return Conjugate(u * y, y, 0.0)

    def _rescaled(self, unit: float) -> tuple[Loss, float]:
        return self, unit


def loss_of(loss: object) -> Loss:
    """The loss that a user's argument stands for, with its parameters as doubles."""
    if loss is None:
        return SQUARED
    if not isinstance(loss, Loss):
        raise InputError(
            f"loss is {loss!r}. Give None for least squares, Huber(threshold), Quantile(level), "
            "Logistic() or Poisson()."
        )
    return type(loss)(*map(float, vars(loss).values()))


def require_in_range(loss: Loss, y: Array, name: str = "y", rows: Any = None) -> None:
    """``rows`` are what the user calls the rows, if not their positions: an array or an index."""
    low, high = loss._range
    if (outside := np.flatnonzero((y < low) | (y > high))).size:
        row = outside[0] if rows is None else rows[outside[0]]
        place = f"{getattr(rows, 'name', None) or 'row'} {row}"
        allowed = "0 or more" if high == np.inf else "0 or 1, or a share between them"
        raise InputError(
            f"{name} is {y[outside[0]].item()!r} in {place}, and under {loss} an output must be "
            f"{allowed}. Correct it, or use another loss."
        )


def unit_of(loss: Loss, y: Array) -> float:
    """The usual size of a change in z."""
    return float(y.std()) if loss._slides else 1.0


def outliers(loss: Loss, residuals: Array) -> np.ndarray:
    """Under Huber's loss, those beyond its threshold and far beyond the usual ones."""
    sizes, threshold = np.abs(residuals), loss.threshold if isinstance(loss, Huber) else np.inf
    return sizes > max(threshold, OUTLYING * np.median(sizes))


def drawn_in(loss: Loss, y: Array, fitted: Array | None = None) -> Array:
    """y with its gross outliers moved nearer, but still far beyond any ``fitted`` values.

    Under a loss that grows linearly they pull as before, so the minimiser stays where it is. Their
    own size would make up the whole criterion, and a relative gap would then prove nothing.
    """
    if not loss._slides or loss == SQUARED:
        return y
    low, middle, high = np.quantile(y, [0.25, 0.5, 0.75])
    margin = REACH * (high - low + (loss.threshold if isinstance(loss, Huber) else 0.0))
    while margin and fitted is not None and np.abs(fitted - middle).max() > margin / 2:
        margin *= REACH
    return np.clip(y, middle - margin, middle + margin) if margin else y


def best_constant(loss: Loss, y: Array, weights: Array) -> tuple[float, float]:
    """Two numbers, about a rounding apart, between which lies the constant that fits best."""
    if not loss._slides:
        # Outputs that all lie at an end have no best constant. They get half a run's benefit.
        mean, (low, high), half = np.average(y, weights=weights), loss._range, 0.5 / (len(y) + 1)
        best = float(loss._link(mean + half * (int(mean <= low) - int(mean >= high))))
        return best, best
    below, above = float(y.min() - np.ptp(y)), float(y.max())
    for _ in range(BISECTIONS):
        if (middle := (below + above) / 2) in (below, above):
            break
        below, above = (middle, above) if weights @ loss._pull(y, middle) > 0 else (below, middle)
    return below, above


def saved_share(loss: Loss, y: Array, z: Array, weights: Array) -> float:
    """The share of the deviance of the best constant that z saves."""
    constant = np.full(len(y), best_constant(loss, y, weights)[1])
    left, whole = (weights @ loss._deviance(y, guess) for guess in (z, constant))
    return 1 - float(left / whole) if whole and np.ptp(y) else 0.0


def level_for(loss: Loss, y: Array) -> float:
    """The intercept for outputs that are all alike."""
    return float(y.mean()) if loss._slides else best_constant(loss, y, np.ones(len(y)))[0]


def pulls_at_best_constant(loss: Loss, y: Array, weights: Array) -> Array:
    """Each row's weight times its pull there. They sum to 0."""
    y = y - np.median(y) * loss._slides
    # At a kink the pull may be anything between its two sides.
    first, second = (weights * loss._pull(y, end) for end in best_constant(loss, y, weights))
    return first + (second - first) * first.sum() / ((first.sum() - second.sum()) or 1.0)

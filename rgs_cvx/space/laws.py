"""Input laws. Each maps its input to [0, 1] and says what the law is there."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import EPS, Array, is_constant
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.quadrature import Atoms, Measure, Panels

# Centring sums over every pair of values, so its cost is the square of this.
MAX_ATOMS = 20_000
# Lost in rounding beside a total mass of 1.
NEGLIGIBLE_MASS = 1e-18


class FrozenDistribution(Protocol):
    """A ``scipy.stats`` distribution with its parameters set, such as ``norm(0, 1)``."""

    dist: Any  # its family, whose methods depend on whether it is discrete
    args: tuple[float, ...]
    kwds: dict[str, float]

    def support(self) -> tuple[float, float]: ...

    def cdf(self, x: ArrayLike, /) -> Array: ...

    def ppf(self, q: ArrayLike, /) -> Array: ...


class Law(ABC):
    """The law of one input. ``str(law)`` describes it."""

    measure: Measure
    description: str
    # What the law is made from: a pair of bounds, a sample, or a frozen distribution.
    source: Any
    low = -np.inf
    high = np.inf

    @abstractmethod
    def to_unit(self, x: np.ndarray) -> Array:
        """Map values of the input to the kernel's scale."""

    @abstractmethod
    def from_unit(self, unit: Array) -> np.ndarray:
        """The inverse of `to_unit`."""

    def outside(self, x: np.ndarray) -> np.ndarray:
        """Which values lie beyond the range of the law, by more than rounding."""
        # A bound that was computed, such as loc + scale, can be a few roundings off.
        slack = 4 * EPS * np.abs(x)
        return (x + slack < self.low) | (x - slack > self.high)

    def impossible(self, x: np.ndarray) -> np.ndarray:
        """Which values the law cannot produce."""
        return self.outside(x)

    def __repr__(self) -> str:
        return self.description


class BoundedLaw(Law):
    """A law on [low, high], mapped affinely."""

    def to_unit(self, x: np.ndarray) -> Array:
        return (x - self.low) / ((self.high - self.low) or 1.0)

    def from_unit(self, unit: Array) -> Array:
        return self.low + unit * (self.high - self.low)


class Uniform(BoundedLaw):
    def __init__(self, low: float, high: float) -> None:
        if not (np.isfinite(high - low) and low < high):
            raise InputError(f"The bounds ({low}, {high}) must be finite, with low below high.")
        self.low, self.high = float(low), float(high)
        self.source = self.low, self.high
        self.measure = Panels.uniform()
        self.description = f"uniform on [{low:g}, {high:g}]"


class Empirical(BoundedLaw):
    def __init__(self, sample: Array) -> None:
        self.source = sample
        self.low, self.high = float(sample.min()), float(sample.max())
        if is_constant(sample):
            self.measure = Atoms(np.zeros(1), np.ones(1))
            self.description = f"constant {self.low:g}"
            return
        values, counts = np.unique(sample, return_counts=True)
        self.measure = Atoms(self.to_unit(values), counts / len(sample))
        self.description = f"empirical, {len(values)} values in [{self.low:g}, {self.high:g}]"


class Categorical(Law):
    """Labels with their observed frequencies. An unseen label gets the code -1."""

    def __init__(self, sample: np.ndarray) -> None:
        self.source = sample.copy()
        self.labels = sorted(set(sample.tolist()), key=repr)
        self._codes = {label: float(code) for code, label in enumerate(self.labels)}
        # A code may come as 2, 2.0 or "2", unless the labels themselves tell those apart.
        values = [_as_number(label) for label in self.labels]
        repeats = Counter(values)
        self._by_value = {v: float(code) for code, v in enumerate(values) if repeats[v] == 1}
        codes, counts = np.unique(self.to_unit(sample), return_counts=True)
        self.measure = Atoms(codes, counts / len(sample))
        how = "equally likely" if len(codes) == len(sample) else "at their observed frequencies"
        self.description = f"categorical, {len(codes)} levels {how}"

    def to_unit(self, x: np.ndarray) -> Array:
        known, by_value = self._codes, self._by_value
        return np.array(
            [known[c] if c in known else by_value.get(_as_number(c), -1.0) for c in x.tolist()]
        )

    def from_unit(self, unit: Array) -> np.ndarray:
        return np.array(self.labels, dtype=object)[unit.astype(int)]

    def outside(self, x: np.ndarray) -> np.ndarray:
        return self.to_unit(x) < 0


class BoundedContinuous(BoundedLaw):
    def __init__(self, frozen: FrozenDistribution) -> None:
        self.source = frozen
        self.low, self.high = (float(end) for end in frozen.support())
        self.description = _describe(frozen)
        # Without its location and scale, a law far from 0 loses no digits.
        self._standard = frozen.dist(*_shapes(frozen))
        self._start, end = self._standard.support()
        self._width = end - self._start
        self.measure = Panels.of_law(self._unit_quantile, self._unit_cdf)

    def _unit_quantile(self, t: Array) -> Array:
        unit = (self._standard.ppf(t) - self._start) / self._width
        if not np.isfinite(unit).all():
            raise InputError(f"scipy cannot compute the quantiles of {self}. Give another law.")
        return unit

    def _unit_cdf(self, unit: Array) -> Array:
        return self._standard.cdf(self._start + unit * self._width)


class UnboundedContinuous(Law):
    """Mapped by its CDF, which makes it uniform."""

    def __init__(self, frozen: FrozenDistribution) -> None:
        self.source = frozen
        self.low, self.high = (float(end) for end in frozen.support())
        self.measure = Panels.uniform()
        self.description = _describe(frozen)

    def to_unit(self, x: np.ndarray) -> Array:
        return self.source.cdf(x)

    def from_unit(self, unit: Array) -> Array:
        return self.source.ppf(unit)


class Discrete(Law):
    """Mapped affinely if bounded; otherwise by its CDF, taken at the middle of each jump."""

    def __init__(self, frozen: FrozenDistribution) -> None:
        self.source = frozen
        self.low, self.high = (float(end) for end in frozen.support())
        self.description = _describe(frozen)
        self._atoms, masses = self._enumerate()
        weights = masses / masses.sum()
        self._bounded = bool(np.isfinite(self.high - self.low))
        self._unit = np.cumsum(weights) - weights / 2
        self.measure = Atoms(self.to_unit(self._atoms), weights)

    def _enumerate(self) -> tuple[Array, Array]:
        frozen = self.source
        if hasattr(frozen.dist, "xk"):
            atoms, masses = frozen.dist.xk + (self.low - frozen.dist.xk[0]), frozen.dist.pk
        else:
            middle = float(frozen.median())
            first, last = max(self.low, middle - MAX_ATOMS), min(self.high, middle + MAX_ATOMS)
            atoms = np.arange(first, last + 0.5)
            masses = frozen.pmf(atoms)
        kept = masses > NEGLIGIBLE_MASS
        # More missing mass than rounding explains lies beyond the values that were listed.
        if kept.sum() > MAX_ATOMS or abs(masses.sum() - 1) > 1e-9:
            raise InputError(
                f"{self} takes more than {MAX_ATOMS} values. Give a continuous law or 'empirical'."
            )
        return atoms[kept].astype(float), masses[kept]

    def to_unit(self, x: np.ndarray) -> Array:
        if self._bounded:
            return (x - self.low) / ((self.high - self.low) or 1.0)
        return np.interp(x, self._atoms, self._unit)

    def from_unit(self, unit: Array) -> Array:
        if self._bounded:
            return self.low + unit * (self.high - self.low)
        return np.interp(unit, self._unit, self._atoms)

    def impossible(self, x: np.ndarray) -> np.ndarray:
        return ~np.isin(x, self._atoms) & (self.source.pmf(x) == 0)


def _as_number(label: float | str) -> float | str:
    try:
        return float(label)
    except ValueError:
        return label


def is_frozen(entry: object) -> TypeGuard[FrozenDistribution]:
    """Whether ``entry`` is a frozen ``scipy.stats`` distribution of one variable."""
    return hasattr(entry, "dist") and hasattr(entry, "ppf") and hasattr(entry, "support")


def scipy_law(frozen: FrozenDistribution) -> Law:
    """The law of a frozen ``scipy.stats`` distribution."""
    low, high = frozen.support()
    if np.ndim(low) or np.isnan(low) or np.isnan(high):
        raise InputError(
            f"The parameters of {frozen.dist.name}{frozen.args} are not valid for one input. "
            "Check them against scipy.stats."
        )
    if hasattr(frozen.dist, "pmf"):
        return Discrete(frozen)
    if frozen.dist.name == "uniform":
        return Uniform(low, high)
    return BoundedContinuous(frozen) if np.isfinite(high - low) else UnboundedContinuous(frozen)


def _shape_names(frozen: FrozenDistribution) -> list[str]:
    return (frozen.dist.shapes or "").replace(",", " ").split()


def _parameters(frozen: FrozenDistribution) -> dict[str, float]:
    names = [*_shape_names(frozen), "loc", "scale"]
    return {**dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def _shapes(frozen: FrozenDistribution) -> list[float]:
    return [_parameters(frozen)[name] for name in _shape_names(frozen)]


def _describe(frozen: FrozenDistribution) -> str:
    listed = ", ".join(
        f"{name}={value:g}" if np.isscalar(value) else f"{name}={value}"  # type: ignore[str-bytes-safe]
        for name, value in _parameters(frozen).items()
    )
    return f"{frozen.dist.name}({listed})"

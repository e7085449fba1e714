"""Input laws. Each maps its input to [0, 1] and says what the law is there."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any
from zlib import crc32

import numpy as np
from scipy import optimize

from rgs_cvx._util.checks import EPS, Array, finite_array, is_constant
from rgs_cvx._util.display import MOST_LISTED, listed
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.plain import plain
from rgs_cvx.space.distributions import MAX_ATOMS, Distribution, as_distribution
from rgs_cvx.space.quadrature import NO_KINKS, Atoms, Measure, Panels

# Lost in rounding beside a total mass of 1.
NEGLIGIBLE_MASS = 1e-18
# Doubles near 1 cannot tell smaller steps of a CDF apart, nor the values between two such steps.
LEAST_STEP = 1e-11
# A CDF that is computed by quadrature can be this far off, and no index would show it.
CDF_TOLERANCE = 1e-6
# Probabilities that are typed to two digits, such as thirds, sum to 1 within this.
ROUNDED_SUM = 0.011


class Law(ABC):
    """The law of one input. ``str(law)`` describes it."""

    measure: Measure
    description: str
    # What the law is made from: a pair of bounds, a sample, or a distribution.
    source: Any
    weights: Array | None = None  # of a sample
    low = -np.inf
    high = np.inf
    # The probabilities at which the quantile is known to have a kink or a jump.
    kinks: Array = np.empty(0)
    # Where `to_unit` takes the range of the law.
    unit_range = (0.0, 1.0)
    is_circular = False

    @cached_property
    def coordinates(self) -> dict[str | None, Any]:
        """Those that `coordinate_of` has made."""
        return {}

    @abstractmethod
    def to_unit(self, x: np.ndarray) -> Array:
        """Map values of the input to the kernel's scale."""

    @abstractmethod
    def from_unit(self, unit: Array) -> np.ndarray:
        """The inverse of `to_unit`."""

    def unit_quantile(self, t: Array) -> Array:
        """The quantiles of a continuous law on the unit scale, where most are uniform."""
        return t

    def unit_cdf(self, unit: Array) -> Array:
        """The inverse of `unit_quantile`."""
        return unit

    def outside(self, x: np.ndarray) -> np.ndarray:
        """Which values lie beyond the range of the law, by more than rounding."""
        # A bound that was computed, such as loc + scale, can be a few roundings off.
        slack = 4 * EPS * np.abs(x)
        return (x + slack < self.low) | (x - slack > self.high)

    def impossible(self, x: np.ndarray) -> np.ndarray:
        """Which values the law cannot produce."""
        return self.outside(x)

    def restored(self, x: Array, precision: float) -> Array:
        """Undo the rounding, to this relative precision, that moved values off the law."""
        return _moved_if_close(x, np.clip(x, self.low, self.high), precision)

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
    def __init__(self, sample: Array, weights: Array | None = None) -> None:
        self.source, self.weights = sample, weights
        self.low, self.high = float(sample.min()), float(sample.max())
        if is_constant(sample):
            self.measure = Atoms(np.zeros(1), np.ones(1))
            self.description = f"constant {self.low:g}"
            return
        found = Atoms.of_sample(sample, weights)
        self.measure = Atoms(self.to_unit(found.nodes), found.weights)
        values = f"{len(found.nodes)} {'weighted ' * (weights is not None)}values"
        self.description = f"empirical, {values} in [{self.low:g}, {self.high:g}]"


class Categorical(Law):
    """Labels with their observed frequencies. An unseen label gets the code -1."""

    def __init__(
        self, sample: np.ndarray, labels: Sequence[float | str] = (), weights: Array | None = None
    ) -> None:
        self.source, self.weights = sample.copy(), weights
        self.labels = list(labels) or sorted(set(sample.tolist()), key=repr)
        self._codes = {label: float(code) for code, label in enumerate(self.labels)}
        # A code may come as 2, 2.0 or "2", unless the labels themselves tell those apart.
        values = [_as_number(label) for label in self.labels]
        repeats = Counter(values)
        self._by_value = {v: float(code) for code, v in enumerate(values) if repeats[v] == 1}
        self.measure = found = Atoms.of_sample(self.to_unit(sample), weights)
        how = f"at their {'observed' if weights is None else 'weighted'} frequencies"
        is_even = len(found.nodes) == len(sample) and weights is None
        self.description = (
            f"categorical, {len(found.nodes)} levels {'equally likely' if is_even else how}"
        )

    def to_unit(self, x: np.ndarray) -> Array:
        known, by_value = self._codes, self._by_value
        return np.array(
            [known[c] if c in known else by_value.get(_as_number(c), -1.0) for c in x.tolist()]
        )

    def from_unit(self, unit: Array) -> np.ndarray:
        return np.array(self.labels, dtype=object)[unit.astype(int)]

    def outside(self, x: np.ndarray) -> np.ndarray:
        return self.to_unit(x) < 0


class Declared(Categorical):
    """Labels with the probabilities that a user gave them."""

    @classmethod
    def of(cls, probabilities: Mapping[Any, float]) -> "Declared":
        weights = finite_array(list(probabilities.values()), "The probability of a label")
        if not weights.size or weights.min() <= 0 or abs(weights.sum() - 1) > ROUNDED_SUM:
            raise InputError(
                f"The probabilities {listed(weights.tolist())} of its labels must each be above 0, "
                "and sum to 1."
            )
        labels = [plain(label) for label in probabilities]
        labels = [x.item() if isinstance(x, np.generic) else x for x in labels]
        if not all(
            isinstance(x, str) or (isinstance(x, Real) and np.isfinite(float(x))) for x in labels
        ):
            raise InputError(f"Its labels are {listed(labels)}. Give text or finite numbers.")
        law = cls(np.array(labels, dtype=object), (), weights / weights.sum())
        shares = [f"{x} {p:.3g}" for x, p in zip(labels, weights / weights.sum(), strict=True)]
        law.description = f"categorical: {', '.join(shares[:MOST_LISTED])}"
        law.description += ", ..." * bool(shares[MOST_LISTED:])
        return law


class DistributionLaw(Law):
    """A law that another library defines."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution, self.source = distribution, distribution.source
        self.low, self.high = distribution.low, distribution.high
        self.description = distribution.description

    def _not_a_cdf(self) -> InputError:
        return InputError(
            f"The CDF of {self} does not stay between 0 and 1. Check that its density integrates "
            "to 1, or give another law."
        )


class BoundedContinuous(DistributionLaw, BoundedLaw):
    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        self._standard = distribution.standard or distribution
        self._start, self._width = self._standard.low, self._standard.high - self._standard.low
        # A CDF rises, so it leaves [0, 1] near an end if at all. At the ends SciPy does not ask it.
        if not _is_probability(self.unit_cdf(np.array([1e-9, 0.5, 1 - 1e-9]))).all():
            raise self._not_a_cdf()
        breaks = self._standard.cdf(np.array(self._standard.breaks, dtype=float))
        self.kinks = np.clip(breaks, 0, 1)
        self.measure = Panels.of_law(self.unit_quantile, self.unit_cdf, self.kinks)

    def unit_quantile(self, t: Array) -> Array:
        unit = (self._standard.quantile(t) - self._start) / self._width
        if not np.isfinite(unit).all():
            raise InputError(f"The quantiles of {self} cannot be computed. Give another law.")
        return unit

    def unit_cdf(self, unit: Array) -> Array:
        return self._standard.cdf(self._start + unit * self._width)


class UnboundedContinuous(DistributionLaw):
    """Mapped by its CDF, which makes it uniform.

    The CDF of a circular law gains 1 at each turn. Angles whole turns apart are mapped alike.
    """

    measure = Panels.uniform()

    def to_unit(self, x: np.ndarray) -> Array:
        unit = self.distribution.cdf(x)
        beyond = ~_is_probability(unit)
        if beyond.any() and not (np.isfinite(unit).all() and self.is_circular):
            raise self._not_a_cdf()
        return np.where(beyond, unit % 1, np.clip(unit, 0, 1))

    def from_unit(self, unit: Array) -> Array:
        return self.distribution.quantile(unit)

    @cached_property
    def is_circular(self) -> bool:  # type: ignore[override]
        """Whether one shift changes the CDF by 1 everywhere."""
        levels = np.array([0.5, 0.1, 0.3, 0.7, 0.9])
        points = self.distribution.quantile(levels)

        def excess(shift: float) -> Array:
            return np.abs(self.distribution.cdf(points + shift) - levels) - 1

        with np.errstate(all="ignore"):
            # The last of these passes a whole turn, however narrow the law.
            for reach in np.ptp(points) * 16.0 ** np.arange(1, 6):
                if excess(reach)[0] > 0:
                    turn = optimize.brentq(lambda shift: excess(shift)[0], 0, reach)
                    return bool(np.abs(excess(turn)).max() <= CDF_TOLERANCE)
        return False


class Discrete(DistributionLaw):
    """Mapped affinely if bounded; otherwise by its CDF, taken at the middle of each jump."""

    least_step = LEAST_STEP

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)
        assert distribution.pmf
        self._pmf = distribution.pmf
        self._atoms, masses = self._enumerate()
        weights = masses / masses.sum()
        self._bounded = bool(np.isfinite(self.high - self.low))
        steps = np.maximum(masses, self.least_step)
        steps /= steps.sum()
        self._unit = np.cumsum(steps) - steps / 2
        if not self._bounded:
            self.unit_range = self._unit[0], self._unit[-1]
        self.measure = Atoms(self.to_unit(self._atoms), weights)

    def _enumerate(self) -> tuple[Array, Array]:
        if self.distribution.table:
            atoms, masses = self.distribution.table
        else:
            middle = float(self.distribution.quantile(np.array([0.5]))[0])
            first, last = np.round([self.low - middle, self.high - middle])
            atoms = middle + np.arange(max(first, -MAX_ATOMS), min(last, MAX_ATOMS) + 1)
            masses = self._pmf(atoms)
        if not (_is_probability(masses).all() and masses.sum() <= 1 + CDF_TOLERANCE):
            raise self._not_a_cdf()
        kept = masses > NEGLIGIBLE_MASS
        # More missing mass than rounding explains lies beyond the values that were listed.
        if kept.sum() > MAX_ATOMS or masses.sum() < 1 - 1e-9:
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
        return ~np.isin(x, self._atoms) & ~(self._pmf(x) > 0)

    def restored(self, x: Array, precision: float) -> Array:
        middles = (self._atoms[1:] + self._atoms[:-1]) / 2
        return _moved_if_close(x, self._atoms[np.searchsorted(middles, x)], precision)


def _moved_if_close(x: Array, nearest: Array, precision: float) -> Array:
    # One rounding to store a value, and a few more if it was computed at that precision.
    return np.where(np.abs(x - nearest) <= 2 * precision * np.abs(nearest), nearest, x)


def _is_probability(values: Array) -> np.ndarray:
    return (values >= -CDF_TOLERANCE) & (values <= 1 + CDF_TOLERANCE)


def _as_number(label: float | str) -> float | str:
    try:
        return float(label)
    except ValueError:
        return label


def distribution_law(entry: object) -> Law:
    """The law of a distribution of SciPy or OpenTURNS."""
    distribution = as_distribution(entry)
    if distribution.pmf:
        return Discrete(distribution)
    if distribution.uniform:
        return Uniform(distribution.low, distribution.high)
    bounded = np.isfinite(distribution.high - distribution.low)
    return BoundedContinuous(distribution) if bounded else UnboundedContinuous(distribution)


def shared_law(laws: Mapping[str, Law]) -> Law:
    """One law for some inputs: that of all their runs, or else the one declared for each."""
    first, *rest = every = laws.values()
    if type(first) in (Empirical, Categorical) and all(type(law) is type(first) for law in rest):
        weights = None if first.weights is None else np.tile(first.weights, len(every))
        kind = Empirical if isinstance(first, Empirical) else Categorical
        return kind(np.concatenate([law.source for law in every]), weights=weights)
    own = _signature(first)
    for other in map(_signature, rest):
        if not own.size or other.shape != own.shape or not np.allclose(own, other, 1e-12, 0):
            described = "; ".join(f"{name!r} is {law}" for name, law in laws.items())
            raise InputError(f"Symmetric inputs need one law, and {described}. Give each the same.")
    return first


def _signature(law: Law) -> Array:
    """Numbers that tell declared laws apart."""
    if isinstance(law, Declared):
        return np.append(
            [crc32(repr(label).encode()) for label in law.labels], law.measure.rule(NO_KINKS)[1]
        )
    if isinstance(law, Empirical | Categorical):
        return np.empty(0)
    if isinstance(atoms := law.measure, Atoms):
        return np.append(law.from_unit(atoms.nodes), atoms.weights)
    return np.append(
        law.from_unit(law.unit_quantile(np.arange(1, 42, 2) / 43)), [law.low, law.high]
    )

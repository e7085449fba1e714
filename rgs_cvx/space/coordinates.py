"""The scales on which a kernel can see an input: its own units, its logarithm, its normal score.

Each is an increasing map of the unit scale, which takes the mass of the input's law into [0, 1].
None changes a true Sobol index, but a function is easiest to estimate where it is smoothest.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.laws import Categorical, Law
from rgs_cvx.space.quadrature import NO_KINKS, Atoms, Measure, Panels

# An endless tail is cut at this normal score, a probability of 1e-9. Beyond it nothing changes.
LAST_SCORE = 6.0
# The same for values beyond the mass of a law.
FARTHEST = (-1.0, 2.0)


class Coordinate(ABC):
    """``measure`` is the law of the coordinate.

    The range of the law is ``domain`` on the unit scale, and runs between ``ends`` here.
    """

    measure: Measure
    domain = ends = (0.0, 1.0)

    @abstractmethod
    def __call__(self, unit: Array) -> Array:
        """The coordinate of values on the unit scale."""

    @abstractmethod
    def inverse(self, t: Array) -> Array:
        """Values on the unit scale with about these coordinates."""

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        return self.measure.rule(NO_KINKS)

    @cached_property
    def _moments(self) -> tuple[Array, float]:
        nodes, weights = self.rule
        mean = weights @ nodes
        return mean, float(np.sqrt(weights @ (nodes - mean) ** 2))

    @property
    def spread(self) -> float:
        """The width of the uniform law with the same variance, or 1 if that is less."""
        return min(12**0.5 * self._moments[1], 1.0)

    def scores(self, t: Array) -> Array:
        """How many standard deviations each coordinate lies above the mean."""
        mean, sd = self._moments
        return (t - mean) / (sd or 1.0)


class UnitScale(Coordinate):
    """The law's own map: affine if the law is bounded, and otherwise its CDF."""

    def __init__(self, measure: Measure, domain: tuple[float, float] = (0.0, 1.0)) -> None:
        self.measure, self.domain, self.ends = measure, domain, domain

    def __call__(self, unit: Array) -> Array:
        return unit

    def inverse(self, t: Array) -> Array:
        return t


class _Ranks(Coordinate):
    """The normal score of a discrete law, taken at the middle of each jump of its CDF."""

    def __init__(self, atoms: Atoms) -> None:
        scores = ndtri(np.cumsum(atoms.weights) - atoms.weights / 2)
        scores = np.clip(np.nan_to_num(scores, nan=LAST_SCORE), -LAST_SCORE, LAST_SCORE)
        self._nodes, self._values = atoms.nodes, (scores - scores[0]) / (np.ptp(scores) or 1.0)
        self.measure = Atoms(self._values, atoms.weights)

    def __call__(self, unit: Array) -> Array:
        return np.interp(unit, self._nodes, self._values)

    def inverse(self, t: Array) -> Array:
        return np.interp(t, self._values, self._nodes)


class _Values(Coordinate):
    """An input with two ends, or its logarithm. Beyond an end it goes on for one unit."""

    def __init__(self, law: Law, name: str) -> None:
        self._law, self._is_log = law, name == "log"
        is_discrete = isinstance(law.measure, Atoms)
        ends = law.measure.rule(NO_KINKS)[0][[0, -1]] if is_discrete else np.array([0.0, 1.0])
        self._low, high = self._raw(ends)
        self._width = (high - self._low) or 1.0
        # The range of a discrete law can reach far beyond the values that have mass.
        self.ends = tuple(self(np.array(self.domain)).tolist())

    @cached_property
    def measure(self) -> Measure:  # type: ignore[override]
        if isinstance(atoms := self._law.measure, Atoms):
            return Atoms(self(atoms.nodes), atoms.weights)
        return Panels.of_law(self._quantile, self._cdf, self._law.kinks)

    def __call__(self, unit: Array) -> Array:
        return np.clip((self._raw(unit) - self._low) / self._width, *FARTHEST)

    def inverse(self, t: Array) -> Array:
        raw = self._low + t * self._width
        return self._law.to_unit(np.exp(raw) if self._is_log else raw)

    def _raw(self, unit: Array) -> Array:
        x = self._law.from_unit(unit)
        if not self._is_log:
            return x
        # Below the law the logarithm would plunge, so it follows its tangent there, down to 0.
        low = max(self._law.low, np.finfo(float).tiny)
        return np.log(np.maximum(x, low)) + (np.clip(x, 0, low) / low - 1)

    def _quantile(self, probability: Array) -> Array:
        return self(self._law.unit_quantile(probability))

    def _cdf(self, t: Array) -> Array:
        return self._law.unit_cdf(self.inverse(t))


class _Tailed(Coordinate):
    """A coordinate of a continuous law with an endless tail, as a function of the normal score."""

    def __init__(self, law: Law, name: str) -> None:
        self._law, self._name = law, name
        with np.errstate(all="ignore"):
            self._low, high = self._raw(np.array([-LAST_SCORE, LAST_SCORE]))
        self._width = high - self._low
        if not 0 < self._width < np.inf:
            raise InputError(
                f"The tails of {law} cannot be computed for the coordinate {name!r}. Use 'score'."
            )

    @cached_property
    def measure(self) -> Panels:  # type: ignore[override]
        return Panels.over_scores(self._at, self._score_at, LAST_SCORE, ndtri(self._law.kinks))

    def __call__(self, unit: Array) -> Array:
        scores = ndtri(np.clip(self._law.unit_cdf(unit), 0, 1))
        return self.measure.quantile(np.clip(scores, -LAST_SCORE, LAST_SCORE))

    def inverse(self, t: Array) -> Array:
        return self._law.unit_quantile(ndtr(self._score_at(t)))

    def _raw(self, scores: Array) -> Array:
        if self._name == "score":
            return scores
        x = self._law.from_unit(self._law.unit_quantile(ndtr(scores)))
        return np.log(x) if self._name == "log" else x

    def _at(self, scores: Array) -> Array:
        return (self._raw(np.clip(scores, -LAST_SCORE, LAST_SCORE)) - self._low) / self._width

    def _score_at(self, t: Array) -> Array:
        raw = self._low + t * self._width
        if self._name == "score":
            return raw
        unit = self._law.to_unit(np.exp(raw) if self._name == "log" else raw)
        return ndtri(np.clip(self._law.unit_cdf(unit), 0, 1))


def has_logarithm(law: Law) -> bool:
    return law.low > 0 or (law.low == 0 and isinstance(law.measure, Panels))


def allows_curvature(law: Law, name: str | None) -> bool:
    """Whether a function of this coordinate can be convex in the input's own units.

    The slope of a normal score jumps at each value of a sample, and is infinite at the ends of a
    continuous law. That of any coordinate jumps where it is cut off.
    """
    return name != "score" and set(coordinate_of(law, name).ends).isdisjoint(FARTHEST)


def coordinate_of(law: Law, name: str | None) -> Coordinate:
    """The coordinate with this name. It is kept with the law, since its measure takes time."""
    if name not in law.coordinates:
        law.coordinates[name] = _made(law, name)
    return law.coordinates[name]


def _made(law: Law, name: str | None) -> Coordinate:
    is_bounded = bool(np.isfinite(law.high - law.low))
    if name is None or isinstance(law, Categorical) or (name == "units" and is_bounded):
        return UnitScale(law.measure, law.unit_range)
    if name == "log" and not has_logarithm(law):
        raise InputError(
            f"The coordinate 'log' needs positive values, and the law is {law}. Use 'units' or "
            "'score'."
        )
    if isinstance(law.measure, Atoms):
        return _Ranks(law.measure) if name == "score" else _Values(law, name)
    has_ends = is_bounded and name == "log" and law.low > 0
    return _Values(law, name) if has_ends else _Tailed(law, name)

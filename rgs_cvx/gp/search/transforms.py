"""Increasing transforms of the output, for the model y = g(process) + noise.

The noise is added to y itself. So the transform is linearised at an estimate of each run's true
value, its anchor, where it multiplies the noise by its slope: a Gauss-Newton step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array

# The bends are -log of the distances of the two asymptotes from the anchors, as shares of their
# range, and the power. At the lower bound an asymptote is as good as absent.
BEND_BOUNDS = np.array([[-4.0, -4.0, 0.0], [12.0, 12.0, 1.0]])
# The search starts from a shifted logarithm, and steps in these units.
BEND_START, BEND_UNITS = np.array([1.5, -1.5, 0.0]), np.array([0.3, 0.3, 0.1])
# Beyond the outputs by this many times their range, a prediction is held.
REACH = 3.0
# The error of an anchor, as a share of the noise's standard deviation.
SOFTNESS = 0.5
# A floor holds at least this share of the runs.
LEAST_TIES = 0.05


class OutputRange(NamedTuple):
    """The range of predictions. An end that many runs share exactly is a floor or a ceiling."""

    low: float
    high: float
    reached: tuple[str, ...]

    @classmethod
    def of(cls, y: Array) -> OutputRange:
        low, high = float(y.min()), float(y.max())
        between = y[(low < y) & (y < high)]
        # Among rounded or counted outputs, ties are everywhere and say nothing.
        commonest = np.unique(between, return_counts=True)[1].max(initial=0)
        least = max(3 * commonest, LEAST_TIES * len(y))
        floor, ceiling = (bool(np.sum(y == end) >= least) for end in (low, high))
        reach, names = REACH * (high - low), ("floor",) * floor + ("ceiling",) * ceiling
        return cls(low - reach * (not floor), high + reach * (not ceiling), names)

    def inside(self, y: Array) -> np.ndarray:
        return (self.low < y) & (y < self.high)


@dataclass(frozen=True)
class Transform:
    """z = ((r / pivot)^power - 1) / (power slope), with r = (u - low) / (high - u), u = sign y.

    At power 0 it is the logarithm of r. Predictions are held within ``limits``.
    """

    sign: float
    low: float
    high: float
    power: float
    limits: OutputRange
    pivot: float = 1.0
    slope: float = 1.0

    def linearised(self, y: Array, anchors: Array, softness: float) -> tuple[Array, Array]:
        """z, and the factor on the variance of its noise."""
        below, above = self.gaps(anchors, softness)
        logs = np.log(below / above / self.pivot)
        slopes = np.exp(self.power * logs) * (1 / below + 1 / above) / self.slope
        at_anchors = np.expm1(self.power * logs) / self.power if self.power else logs
        return at_anchors / self.slope + slopes * (self.sign * y - self.low - below), slopes**2

    def gaps(self, anchors: Array, softness: float) -> tuple[Array, Array]:
        """The distances to the asymptotes, from anchors that are eased to lie between them."""
        below, above = self.sign * anchors - self.low, self.high - self.sign * anchors
        below, above = (
            below + np.sqrt(below**2 + softness**2),
            above + np.sqrt(above**2 + softness**2),
        )
        factor = (self.high - self.low) / (below + above)
        return below * factor, above * factor

    def inverse(self, z: Array) -> Array:
        logs = z * self.slope
        if self.power:
            logs = np.log1p(np.maximum(self.power * logs, -1 + 1e-15)) / self.power
        share = 1 / (1 + np.exp(np.clip(-logs, -300, 300)) / self.pivot)
        return np.clip(self.sign * (self.low + (self.high - self.low) * share), *self.limits[:2])

    def described(self, y: Array, softness: float) -> str:
        """A rounded formula with a value at each run. The transform sees ``y`` standardised."""
        mean, sd = y.mean(), y.std()

        def distance(end: float, sign: float) -> str:
            end = mean + self.sign * sd * end
            least = float(np.min(sign * (y - end)))
            # The second term keeps the root from cancelling in rounding.
            ease = max(softness * sd, -1e-4 * least, 1e-8 * sd)
            digits = 3 + int(np.log10(max(abs(end) / max(least, ease / 10), 1)))
            side = "-" if end > 0 else "+"
            gap = f"y {side} {abs(end):.{digits}g}" if sign > 0 else f"{end:.{digits}g} - y"
            # Noise takes runs beyond an asymptote. They are eased back as in `gaps`.
            return f"({gap})" if least > ease / 10 else f"({gap} + (({gap})^2 + {ease**2:.2g})^0.5)"

        text = distance(self.low, self.sign)
        # The pivot is a typical r. If it is this small, the divisor hardly varies.
        if self.pivot > 0.02:
            text = f"({text} / {distance(self.high, -self.sign)})"
        text = f"{text}^{self.power:.2g}" if self.power >= 0.01 else f"log{text}"
        return text + "".join(f", with a {name}" for name in self.limits.reached)


@dataclass(frozen=True)
class Response:
    """The standardised output as the search sees it: as it is."""

    y: Array
    precisions: Array
    noise: float | None = field(default=None, kw_only=True)  # at precision 1, if it is known

    def at(self, bends: Array) -> tuple[Array, Array]:
        """The values that the process is fitted to, and the factor on each one's noise."""
        return self.y, 1 / self.precisions

    def transform(self, bends: Array) -> Transform | None:
        return None


@dataclass(frozen=True)
class BentResponse(Response):
    """The same through a transform. ``softness`` is about the error of the ``anchors``."""

    anchors: Array
    softness: float
    sign: float
    limits: OutputRange
    span: tuple[float, float] = (np.inf, -np.inf)  # values that the asymptotes must also clear

    def at(self, bends: Array) -> tuple[Array, Array]:
        z, factors = self.transform(bends).linearised(self.y, self.anchors, self.softness)
        return z, factors / self.precisions

    def transform(self, bends: Array) -> Transform:
        low, high, width = self._ends
        low, high = low - width * math.exp(-bends[0]), high + width * math.exp(-bends[1])
        raw = Transform(self.sign, low, high, float(bends[2]), self.limits)
        below, above = raw.gaps(self.anchors, self.softness)
        # With slopes of geometric mean 1 the Jacobian is 1, so that all likelihoods compare.
        near, far = (math.exp(np.log(gaps).sum() / len(gaps)) for gaps in (below, above))
        slope = (raw.high - raw.low) / near / far
        return Transform(raw.sign, raw.low, raw.high, raw.power, raw.limits, near / far, slope)

    def moved(self, anchors: Array, softness: float, bends: Array) -> tuple[BentResponse, Array]:
        """The response at other anchors, and the bends that keep its asymptotes."""
        old, new = self.transform(bends), replace(self, anchors=anchors, softness=softness)
        low, high, width = new._ends
        distances = np.maximum([low - old.low, old.high - high], 1e-9 * width)
        return new, np.append(-np.log(distances / width), bends[2])

    @cached_property
    def _ends(self) -> tuple[float, float, float]:
        """The innermost places of the asymptotes, which noise can put among the anchors."""
        u = self.sign * self.anchors
        low, high = min(u.min(), self.span[0]), max(u.max(), self.span[1])
        inward = min(2 * self.softness, (high - low) / 4)
        return low + inward, high - inward, high - low

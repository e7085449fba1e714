"""A metamodel under some laws. What is exact is taken from the fit, and the rest is sampled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.threads import threads_for
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.optim.losses import Loss
from rgs_cvx.propagation.copula import Copula
from rgs_cvx.propagation.effects import Effects
from rgs_cvx.propagation.sample import LEAST_HITS, OutputSample, weighted_figures
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.intervals import IN_TOTAL
from rgs_cvx.sensitivity.prediction_error import EffectError

KINDS = ("first_order", "total", "shapley")
# Of functions that the runs allow.
DRAWS = 200


@dataclass(frozen=True, eq=False)
class Question:
    """``correlation`` covers all the inputs. ``error`` learns how far the model may be off."""

    metamodel: Metamodel
    link: Loss
    sobol: SobolIndices
    error: Callable[[], EffectError | None]
    subject: str
    copula: Copula
    correlation: Array
    threshold: float | None
    seed: int
    verbose: bool
    caveats: tuple[str, ...]

    @property
    def event(self) -> str:
        return f"{self.subject} > {self.threshold:g}"

    @property
    def is_correlated(self) -> bool:
        return bool(np.count_nonzero(self.correlation) > len(self.correlation))

    def _output(self, points: Array) -> Array:
        with threads_for(0):
            return self.link._mean(self.metamodel(points, more_follow=True))

    @cached_property
    def sample(self) -> OutputSample:
        return OutputSample(self._output, self.copula, self.threshold, self.seed, self.verbose)

    def _is_above(self, values: Array) -> np.ndarray:
        return values > (np.inf if self.threshold is None else self.threshold)

    @property
    def is_rarely_above(self) -> bool:
        return bool(self._is_above(self.sample.values).mean() < 0.5)

    @cached_property
    def exact_moments(self) -> tuple[float, float] | None:
        """The mean and sd, if all that the model uses is as in the fit."""
        copula, model = self.copula, self.metamodel
        is_changed = copula.used & set(copula.laws) or np.count_nonzero(copula.R) > len(copula.R)
        if model.theta and (is_changed or self.sobol.scale):
            return None
        mean = float(self.link._mean(model.intercept))
        return mean, float(sum(self.sobol.variances.values())) ** 0.5

    @cached_property
    def first_and_total(self) -> tuple[Array, Array]:
        return self._indices(KINDS[:2], Effects.first_and_total)

    @cached_property
    def shapley(self) -> tuple[Array, Array]:
        return self._indices(KINDS[2:], Effects.shapley)

    def _indices(
        self, kinds: tuple[str, ...], sampled: Callable[[Effects], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """Their values and standard errors."""
        fitted, rate = np.concatenate([getattr(self.sobol, kind) for kind in kinds]), None
        if self.threshold is None and self.exact_moments:
            return fitted, 0 * fitted
        if self.threshold is None and not np.ptp(self.sample.values):
            return 0 * fitted, 0 * fitted
        if self.threshold is not None:
            if self.sample.hits < LEAST_HITS:
                return np.nan + fitted, np.nan + fitted
            rate = self.sample.hits / self.sample.values.size
        side = rate and self.is_rarely_above

        def function(scores: Array) -> Array:
            values = self._output(self.copula.points(scores))
            # An event and its opposite have the same indices, and the rarer takes less work.
            return 1.0 * (self._is_above(values) == side) if rate else values

        return sampled(Effects(function, self.copula, rate, self.seed, self.verbose))

    @cached_property
    def _draws(self) -> tuple[Array, Array, Array]:
        """At some weighted points: the output, and other outputs that the runs allow."""
        (points, weights), error = self.sample.strata(), self.error()
        z, others = self.metamodel(points), np.full((1, len(points)), np.nan)
        if error:
            others = error.around(points, z, DRAWS, np.random.default_rng(self.seed))
        return weights, self.link._mean(z), self.link._mean(others)

    def model_errors(self, levels: Array) -> Array:
        """Those of `OutputSample.figures`."""
        weights, own, others = self._draws
        if np.isnan(others).any():
            return np.nan + self.sample.figures(levels)[0]
        first, *rest = (
            weighted_figures(v, weights, levels, self.threshold) for v in (own, *others)
        )
        return np.sqrt(np.mean((rest - first) ** 2, axis=0))

    def model_errors_of_indices(self, indices: Array) -> Array:
        """As for intervals: an error along the function turns its shares, and others blur them."""
        weights, own, others = self._draws
        moves = self.model_errors(np.empty(0))
        squares = np.mean(((others - own) - ((others - own) @ weights)[:, None]) ** 2, axis=0)
        variance, turn = float(weights @ (own - weights @ own) ** 2), moves[1]
        if self.threshold is not None:
            squares = np.mean(self._is_above(others) != self._is_above(own), axis=0)
            rate = max(self.sample.hits, 1) / self.sample.values.size
            variance, turn = rate * (1 - rate), moves[-1] / rate**0.5 / 2
        blur = IN_TOTAL * weights @ squares / ((variance + weights @ squares) or 1.0)
        with np.errstate(all="ignore"):
            return np.minimum(
                np.hypot(2 * turn * np.sqrt(indices * (1 - indices) / variance), blur), 1
            )

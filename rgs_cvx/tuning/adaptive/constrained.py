"""The two convex steps under constraints, or with weights or Huber's loss."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rgs_cvx.constraints.exchange import solve_constrained
from rgs_cvx.constraints.fitter import ConstrainedFitter
from rgs_cvx.model.record import FitRecord
from rgs_cvx.optim.losses import Huber
from rgs_cvx.tuning.adaptive.selection import (
    HARMLESS_NOISE,
    Refit,
    Runs,
    Steps,
    Weights,
    select,
)
from rgs_cvx.tuning.interface import TUNING_VIOLATION

# In sd(y). The sparse fit only chooses the groups, so its shapes need not hold more closely.
SELECTION_VIOLATION = 2e-3
# As shares of the variance of y. A fit that nearly interpolates bends wildly to meet a constraint,
# so the noise starts no lower than the first, and falls only as far as the residuals allow.
FIRST_NOISE, MAX_LEVELS = 1e-2, 5
# As a share of the signal's variance. With less, the multipliers are lost in rounding.
LEAST_NOISE = 1e-8
# A copy that keeps closer to a guide than this share of the guide's own error gains nothing, and
# needs many more inequalities.
DOUBT_SHARE = 0.05
# An outlier pulls as hard as an error at Huber's threshold. To withstand that, the noise is at
# least this share of its square.
THRESHOLD_SHARE = 0.5
# Of the exchange, in a fit that only serves to tune. Later rounds chase violations in far
# corners, which move no residual.
TUNING_ROUNDS = 3


class ConstrainedSteps(Steps):
    """Each solve starts from the inequalities that the one before ended with."""

    def __init__(self, fitter: ConstrainedFitter, max_groups: int | None, loosest: float) -> None:
        super().__init__(fitter, max_groups)
        self.fitter: ConstrainedFitter = fitter
        self.loosest = loosest

    def noise(self, runs: Runs, weights: Weights, learned: float, doubt: float = 0.0) -> float:
        """What the constraints keep the fit from following counts as noise."""
        if not weights:
            return learned
        floor = DOUBT_SHARE * doubt
        if (
            isinstance(loss := runs.training.loss, Huber)
            and (runs.typical != runs.training.y).any()
        ):
            floor = THRESHOLD_SHARE * loss.threshold**2
        unit = runs.evidence(weights, learned).amplitude * runs.typical.var()
        least = max(learned, LEAST_NOISE, floor / unit)
        if not self.fitter.requirements:
            return least
        level = max(least, FIRST_NOISE * runs.typical.var() / unit)
        for _ in range(MAX_LEVELS):
            model = self._ridge(runs, weights, level, TUNING_VIOLATION).metamodel
            residuals = runs.typical - model(runs.training.space.design)
            seen = float(np.mean(runs.training.weights * residuals**2)) / unit
            if seen > level or level == least:
                return max(seen, level)
            # The residuals fall with the noise, so a step to them alone would be short.
            level = max(seen**2 / level / 2, least)
        return level

    def select(self, runs: Runs, weights: Weights, noise: float) -> FitRecord:
        loosest = max(self.loosest, SELECTION_VIOLATION)
        fit = select(self._within(self.loosest), runs, weights, noise, self.max_groups, loosest)
        self.misses += self.fitter.misses(fit, np.inf if self.loosest else loosest)
        return fit

    def refit(self, runs: Runs, weights: Weights, noise: float) -> Refit:
        for level in _levels(noise):
            fit = self._ridge(runs, weights, level, self.loosest)
            if (fit.gap or 0.0) <= self.fitter.tol and not self.fitter.is_inexact(fit):
                break
        if self.loosest:
            self.misses += self.fitter.misses(fit, np.inf)
        kept = {group: weights[group] for group in fit.support}
        return Refit(fit, kept, level / len(runs.typical))

    def _within(self, loosest: float) -> ConstrainedFitter:
        return replace(self.fitter, most_rounds=TUNING_ROUNDS) if loosest else self.fitter

    def _ridge(self, runs: Runs, weights: Weights, noise: float, loosest: float) -> FitRecord:
        start = self._within(loosest).relaxation(
            runs.training.ridge(weights, noise / len(runs.typical))
        )
        fit, end = solve_constrained(start, self.fitter.tol, loosest)
        self.fitter = replace(self.fitter, cuts=end.cuts)
        return fit


def _levels(noise: float) -> Iterator[float]:
    """Near zero noise, rounding can keep the fit from being certified: more is tried."""
    yield noise
    while noise < HARMLESS_NOISE:
        yield (noise := min(30 * noise, HARMLESS_NOISE))

"""The two convex steps: the ridge-group-sparse fit that selects groups, and the ridge refit."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from rgs_cvx._util.checks import Array, is_constant
from rgs_cvx.model.fitter import Fitter, fitted
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.training import Training
from rgs_cvx.optim.grams import Grams
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.adaptive.evidence import Evidence, evidence
from rgs_cvx.tuning.max_groups import fit_at_most

# Per row, as shares of the signal's variance. With less noise than the first, mu is too small for
# any solver. Up to the second is assumed if a proof needs it, which can hide terms of that size.
SELECTION_NOISE = (1e-10, 1e-6)
# Per row, as a share of a matrix's mean diagonal: far above rounding, and far below that noise.
JITTER = 1e-12
# In all. So little noise moves no index visibly, and the refit may assume it to get its gap.
HARMLESS_NOISE = 1e-5

# Group -> the multiple of its kernel in the covariance of the process.
Weights = dict[Group, float]


class Runs(NamedTuple):
    """``typical`` are the outputs, with any outliers replaced by their predictions."""

    training: Training
    typical: Array

    def on(self, space: AnovaSpace) -> "Runs":
        return Runs(self.training.on(space), self.typical)

    def among(self, groups: Iterable[Group], jitter: float = 0.0) -> Training:
        whole = self.training
        space = whole.space.changed(groups=groups)
        return Training(space, whole.y, jitter=jitter, weights=whole.weights, loss=whole.loss)

    def evidence(self, weights: Weights, noise: float, grams: Grams | None = None) -> Evidence:
        """That of the standardised outputs. ``grams`` saves building the matrices again."""
        y, space = self.typical, self.training.space
        matrices = space.changed(groups=weights).products() if grams is None else grams
        gram = weighted_gram(matrices, weights, len(y))
        return evidence(gram, noise / self.training.weights, (y - y.mean()) / y.std())


class Refit(NamedTuple):
    fit: FitRecord
    weights: Weights
    penalty: float

    def left_out(self, y: Array) -> Array:
        """The leave-one-out residuals of a fit to y by least squares, without constraints."""
        space = self.fit.metamodel.space.at(self.fit.metamodel.centres)
        gram = weighted_gram(space.changed(groups=self.weights).products(), self.weights, len(y))
        return (
            evidence(gram, self.penalty * len(y), y - y.mean()).left_out()
            if self.weights
            else y - y.mean()
        )


class Steps:
    """For least squares without constraints. ``misses`` gathers the tolerances that are missed."""

    def __init__(self, fitter: Fitter, max_groups: int | None) -> None:
        self.fitter, self.max_groups, self.misses = fitter, max_groups, list[str]()

    def noise(self, runs: Runs, weights: Weights, learned: float, doubt: float = 0.0) -> float:
        """The noise to assume, given the level that was learned.

        If the outputs are those of a guide, ``doubt`` is its mean squared error.
        """
        return learned

    def select(self, runs: Runs, weights: Weights, noise: float) -> FitRecord:
        return select(self.fitter, runs, weights, noise, self.max_groups)

    def refit(self, runs: Runs, weights: Weights, noise: float) -> Refit:
        training, n = runs.training, len(runs.typical)
        if is_constant(training.y):
            flat = Metamodel(training.space, training.space.design, float(training.y.mean()), {})
            return Refit(FitRecord(flat, no_step(training.y), 0.0, 0.0), {}, noise / n)
        for level in harmless_levels(noise).tolist():
            fit = fitted(training.ridge(weights, level / n), self.fitter.tol)
            if (fit.gap or 0.0) <= self.fitter.tol:
                break
        return Refit(fit, weights, level / n)


def select(
    fitter: Fitter,
    runs: Runs,
    weights: Weights,
    noise: float,
    max_groups: int | None,
    loosest: float = 0.0,
) -> FitRecord:
    """The sparse fit, on the first of these problems whose gap can be proven.

    Without noise, mu is so small that the rounding in singular matrices decides the optimum.
    The paper's jitter makes them definite. Then more noise is assumed, as little as it takes.
    """
    n = len(runs.typical)

    def solved(training: Training, noise: float) -> tuple[FitRecord, float]:
        mu = _penalties(runs, training.grams, weights, noise)
        fit = fit_at_most(
            replace(fitter, training=training), mu, np.zeros_like(mu), max_groups, loosest
        )
        return replace(fit, jitter=training.jitter), (fit.gap or 0.0) / fitter.tol

    if noise > HARMLESS_NOISE and (found := solved(runs.among(weights), noise))[1] <= 1:
        return found[0]
    definite = runs.among(weights, JITTER * n)
    noise, most = (max(noise, share * n) for share in SELECTION_NOISE)
    while (found := solved(definite, noise))[1] > 1 and noise < most:
        # Rounding's share of the gap falls about as 1 / noise. Short steps overshoot less.
        noise = min(noise * min(2 * found[1], 30), most)
    return found[0]


def harmless_levels(noise: float) -> Array:
    """Near zero noise, rounding can keep a ridge fit from being certified: these are tried."""
    # Six levels span the range from the least noise that is learned to HARMLESS_NOISE.
    levels = noise * 10.0 ** np.arange(6)
    return levels[levels <= max(noise, HARMLESS_NOISE)]


def no_step(y: Array) -> SparseStep:
    return SparseStep(y, (), np.empty(0), np.empty(0), np.empty(0))


def weighted_gram(grams: Mapping[Any, Array], weights: Weights, n: int) -> Array:
    total = np.zeros(n * n)
    for group, weight in weights.items():
        total = blas.daxpy(grams[group].ravel(), total, a=weight)
    return total.reshape(n, n)


def _penalties(runs: Runs, grams: Grams, weights: Weights, noise: float) -> Array:
    """The mu_v for which the sparse fit is a majorisation step on the marginal likelihood.

    A group enters if the residual projects on it more than the learned model expects, which is
    the trace term, plus a charge for an exponential prior on its variance.
    """
    y, fit = runs.typical, runs.evidence(weights, noise, grams)
    expected = np.array(
        [max(float(np.vdot(fit.precision, grams[g])), 0) + 1 / w for g, w in weights.items()]
    )
    return 2 * noise * y.std() * np.sqrt(fit.amplitude * expected) / len(y)

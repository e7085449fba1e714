"""The two convex steps: the paper's sparse fit, which selects groups, and the ridge refit."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.constraints.costs import TUNING_VIOLATION
from rgs_cvx.constraints.exchange import solve_constrained
from rgs_cvx.constraints.fitter import Fitter, is_inexact
from rgs_cvx.constraints.requirements import Requirement, mirrors_for
from rgs_cvx.gp.covariance import (
    Covariance,
    Multiples,
    gram_of,
    multiples_of,
    precisions_of,
    tempered,
)
from rgs_cvx.gp.posterior import Dense
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.solving import fitted
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import Huber
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.interface import UNGUIDED, Guidance

# Per row, as shares of the signal's variance. With less noise than the first, mu is too small for
# any solver. Up to the second is assumed if a proof needs it, which can hide terms of that size.
SELECTION_NOISE = (1e-10, 1e-6)
# A try that fails costs little up to these rows. Past them, the first is raised in proportion.
CHEAP_ROWS = 200
# Per row, as a share of a matrix's mean diagonal: far above rounding, and far below that noise.
JITTER = 1e-12
# In all. So little noise moves no index visibly, and the refit may assume it to get its gap.
HARMLESS_NOISE = 1e-5
# The most by which the noise is raised at a time. Short steps overshoot less.
NOISE_STEP = 30.0
# An outlier pulls as hard as an error at Huber's threshold. To withstand that, the noise is at
# least this share of its square.
THRESHOLD_SHARE = 0.5

# Under constraints. In sd(y): the sparse fit only chooses groups, so no closer fit is needed.
SELECTION_VIOLATION = 2e-3
# As a share of the variance of y. A fit that nearly interpolates bends wildly to meet a constraint,
# so the noise starts no lower than this, and falls in a few steps as far as the residuals allow.
FIRST_NOISE, MAX_LEVELS = 1e-2, 5
# As a share of the signal's variance. With less, the multipliers are lost in rounding.
LEAST_NOISE = 1e-8
# Of the exchange, in a fit that only serves to tune. Later rounds chase violations in far
# corners, which move no residual.
TUNING_ROUNDS = 3

Answer = TypeVar("Answer")


def provable(
    solve: Callable[[float], tuple[Answer, float]], noise: float, most: float
) -> tuple[Answer, float]:
    """The answer at about the least noise that lets it be proven, up to ``most``; and that noise.

    ``solve`` also returns its gap over the tolerance. Rounding's share of it falls as 1 / noise.
    """
    while (found := solve(noise))[1] > 1 and noise < most:
        noise = min(noise * min(2 * found[1], NOISE_STEP), most)
    return found[0], noise


@dataclass(frozen=True)
class Regression:
    """Some runs, on the kernels and with the covariance that were learned for them.

    ``typical`` are their outputs, with any outliers replaced by their predictions. Under a link,
    they and ``curvature`` are those of the `Lesson`.
    """

    training: Training
    typical: Array
    multiples: Multiples
    noise: float
    curvature: Array | float = 1.0

    @classmethod
    def of(
        cls,
        training: Training,
        typical: Array,
        covariance: Covariance,
        curvature: Array | float = 1,
    ) -> Self:
        space, multiples = covariance.on(training.space)
        return cls(training.on(space), typical, multiples, covariance.noise, curvature)

    def among(self, groups: Collection[Group]) -> Self:
        return replace(self, multiples={g: m for g, m in self.multiples.items() if g in groups})

    def keeping(self, groups: Collection[Group]) -> Self:
        """Among these groups, with the variance of the others added to the noise."""
        units = multiples_of(
            self.training.space, {g: 1.0 for g in self.multiples if g not in groups}
        )
        lost = sum(self.multiples[group] / unit for group, unit in units.items())
        return self.among(groups).at(self.noise + lost)

    def tied(self, needs: Sequence[Requirement]) -> Self:
        """With one kernel for inputs that are symmetric: that which holds the most variance.

        A group and its mirror images are then one function, with the sum of their variances.
        """
        space, variances = self.training.space, dict[Group, float]()
        if not (mirrors := mirrors_for(needs, space)):
            return self
        own = np.zeros(len(space.kernels))
        for group, unit in multiples_of(space, dict.fromkeys(self.multiples, 1.0)).items():
            own[list(group)] += (variance := self.multiples[group] / unit)
            for image in {mirror.group(group) for mirror in mirrors}:
                variances[image] = variances.get(image, 0.0) + variance
        alike = (sorted({mirror.targets[a] for mirror in mirrors}) for a in range(len(own)))
        space = space.with_kernels_of([max(inputs, key=own.__getitem__) for inputs in alike])
        multiples = multiples_of(space, variances)
        return replace(self, training=self.training.on(space), multiples=multiples)

    def at(self, noise: float) -> Self:
        return replace(self, noise=noise)

    @property
    def precisions(self) -> Array:
        return precisions_of(self.training.weights * self.curvature)

    @property
    def penalty(self) -> float:
        """The lambda for which the ridge regression is the posterior mean."""
        return self.noise / float(np.sum(self.precisions / self.curvature))

    @property
    def outlier_floor(self) -> float:
        """The least noise that withstands its outliers, in squared units of y."""
        loss, has_outliers = self.training.loss, (self.typical != self.training.y).any()
        return (
            THRESHOLD_SHARE * loss.threshold**2 if isinstance(loss, Huber) and has_outliers else 0
        )

    def posterior(self, gram: Array | None = None) -> Dense:
        """``gram`` saves building the covariance of the signal again."""
        gram = gram_of(self.training.space, self.multiples) if gram is None else gram
        return Dense(gram, self.noise / self.precisions, self.typical - self.typical.mean())


class Refit(NamedTuple):
    """Group v has the ridge penalty ``penalty`` over its multiple."""

    record: FitRecord
    multiples: Multiples
    penalty: float


class Fit(NamedTuple):
    """A refit, with what is known of the steps before it."""

    refit: Refit
    selection_gap: float = 0.0
    misses: Sequence[str] = ()  # of the steps whose record is not kept
    guidance: Guidance = UNGUIDED
    is_bound: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, runs: Training, selection: FitRecord | None, last: Refit, misses: Sequence[str]
    ) -> Self:
        """The refit as a function on the space of ``runs``, with the sparse fit that chose it."""
        model = replace(last.record.metamodel, space=runs.space)
        record = replace(last.record, metamodel=model, sparse_step=SparseStep.skipped(runs.y))
        if selection:
            step, limited = selection.sparse_step, selection.rank_limited
            record = replace(
                record, sparse_step=step, rank_limited=limited, jitter=selection.jitter
            )
        return cls(last._replace(record=record), (selection and selection.gap) or 0.0, misses)


def sparse_penalties(penalty: float, expected: Array, multiples: Array, amplitude: float) -> Array:
    """The mu_v for which the sparse fit is a majorisation step on the marginal likelihood.

    A group enters if the residual projects on it more than is ``expected``, which is
    tr(Sigma^-1 K_v), plus a charge for an exponential prior on its variance.
    """
    return 2 * penalty * np.sqrt(amplitude * (np.maximum(expected, 0) + 1 / multiples))


class Steps:
    """The steps under the requirements of ``fitter``, if it has any.

    A fit that only serves to tune meets them to ``loosest``. Each solve starts from the
    inequalities that the one before ended with. ``misses`` gathers the tolerances that are missed.
    """

    def __init__(self, fitter: Fitter, loosest: float = 0.0) -> None:
        self.fitter, self.loosest, self.misses = fitter, loosest, list[str]()

    def with_noise(self, regression: Regression, floor: float = 0.0) -> Regression:
        """With the noise that outliers and constraints add. ``floor`` is in squared units of y."""
        training, typical = regression.training, regression.typical
        floor = max(floor, regression.outlier_floor)
        if not (regression.multiples and (floor or self.fitter.requirements)):
            return regression
        if not training.loss._slides:  # outcomes and counts have noise enough
            return regression
        unit = regression.posterior().amplitude
        least = max(regression.noise, LEAST_NOISE, floor / unit)
        if not self.fitter.requirements:
            return regression.at(least)
        # What the constraints keep the fit from following counts as noise.
        level, counts = max(least, FIRST_NOISE * typical.var() / unit), tempered(training.weights)
        for _ in range(MAX_LEVELS):
            model = self._ridge(regression.at(level), TUNING_VIOLATION).metamodel
            seen = float(np.mean(counts * (typical - model(training.space.design)) ** 2)) / unit
            if seen > level or level == least:
                return regression.at(max(seen, level))
            # The residuals fall with the noise, so a step to them alone would be short.
            level = max(seen**2 / level / 2, least)
        return regression.at(level)

    def select(self, regression: Regression) -> FitRecord:
        """The sparse fit, on the first of two problems whose gap can be proven.

        Without noise, mu is so small that the rounding in singular matrices decides the optimum.
        The paper's jitter then makes them definite.
        """
        n, fitter, multiples = (
            len(regression.typical),
            self._within(self.loosest),
            regression.multiples,
        )
        loosest = max(self.loosest, SELECTION_VIOLATION)

        def solver(jitter: float) -> Callable[[float], tuple[FitRecord, float]]:
            training = regression.training.among(multiples, jitter)
            gram = training.grams.summed(multiples)

            def solve(noise: float) -> tuple[FitRecord, float]:
                noisy = regression.at(noise)
                found = noisy.posterior(gram)
                expected = np.array([np.vdot(found.precision, K) for K in training.grams.values()])
                sizes = np.array([*multiples.values()])
                mu = sparse_penalties(noisy.penalty, expected, sizes, found.amplitude)
                (fit,) = replace(fitter, training=training).fits(
                    training.every_row, [(mu, 0 * mu)], loosest
                )
                return replace(fit, jitter=jitter), (fit.gap or 0.0) / fitter.tol

            return solve

        if regression.noise > HARMLESS_NOISE and (first := solver(0.0)(regression.noise))[1] <= 1:
            fit = first[0]
        else:
            shares = SELECTION_NOISE[0] * max(n / CHEAP_ROWS, 1), SELECTION_NOISE[1]
            least, most = (max(regression.noise, share * n) for share in shares)
            fit = provable(solver(JITTER * n), least, most)[0]
        self.misses += fitter.misses(fit, np.inf if self.loosest else loosest)
        return fit

    def refit(self, regression: Regression) -> Refit:
        def solve(noise: float) -> tuple[FitRecord, float]:
            fit = self._ridge(regression.at(noise), self.loosest)
            # The final fit is judged again group by group, with more rounding.
            shortfall = 2 * (fit.gap or 0.0) / self.fitter.tol
            return fit, np.inf if is_inexact(fit) else shortfall

        fit, noise = provable(solve, regression.noise, HARMLESS_NOISE)
        if self.loosest:
            self.misses += self.fitter.misses(fit, np.inf)
        return Refit(fit, regression.among(fit.support).multiples, regression.at(noise).penalty)

    def _within(self, loosest: float) -> Fitter:
        return replace(self.fitter, most_rounds=TUNING_ROUNDS) if loosest else self.fitter

    def _ridge(self, regression: Regression, loosest: float) -> FitRecord:
        posing = regression.training.ridge(regression.multiples, regression.penalty)
        if not self.fitter.requirements:
            return fitted(posing, self.fitter.tol)
        start = self._within(loosest).relaxation(posing)
        fit, end = solve_constrained(start, self.fitter.tol, loosest)
        self.fitter = replace(self.fitter, cuts=end.cuts)
        return fit

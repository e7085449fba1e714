"""The adaptive procedure on some runs: learn, select and refit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rgs_cvx._util.checks import is_constant
from rgs_cvx.constraints.fitter import Fitter
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.gp.covariance import NOISE_ALONE
from rgs_cvx.gp.lesson import Lesson, learn
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import level_for
from rgs_cvx.space.groups import Group
from rgs_cvx.space.variance import component_variances
from rgs_cvx.tuning.adaptive import low_rank
from rgs_cvx.tuning.adaptive.guide import Guide
from rgs_cvx.tuning.adaptive.steps import Fit, Refit, Regression, Steps
from rgs_cvx.tuning.plan import Plan


@dataclass(frozen=True)
class Fitting:
    """The fits to ``runs``. What is learned serves them all, whatever their requirements."""

    plan: Plan
    fitter: Fitter
    runs: Training
    max_groups: int | None

    @cached_property
    def lesson(self) -> Lesson | None:
        return learn(self.runs, guided=self.plan.guided)

    @cached_property
    def guide(self) -> Guide | None:
        return Guide.of(self.lesson) if self.lesson else None

    @property
    def own_error(self) -> float:
        """The leave-one-out error at the learned parameters, as a share of the variance."""
        if not self.lesson or not self.runs.loss._slides:
            return np.inf
        return self.guide.process.error if self.guide else self.lesson.learner.plain_error

    @cached_property
    def free(self) -> Fit:
        """The fit without requirements."""
        runs, centres = self.runs, self.plan.centres
        if is_constant(runs.y):
            level = level_for(runs.loss, runs.y)
            flat = Metamodel(runs.space, runs.space.design[:centres], level, {})
            record = FitRecord(flat, SparseStep.skipped(runs.y), 0.0, 0.0)
            return Fit(Refit(record, {}, 1 / len(runs.y)))
        if self.guide:
            return self.guided(self.steps(), self.guide)
        if centres and self.lesson:
            return low_rank.fit(runs, self.lesson, centres, self.max_groups, self.fitter)
        return self.plain(self.steps())

    def plain(self, steps: Steps, added: Sequence[Group] = ()) -> Fit:
        """The runs select the groups, and these are refitted to the runs."""
        regression = steps.with_noise(self.regression(added).tied(steps.fitter.requirements))
        selection = steps.select(regression) if regression.multiples else None
        regression = regression.among(selection.support if selection else ())
        if len(regression.multiples) > (self.max_groups or np.inf):
            regression = regression.keeping(self._largest(regression, steps.fitter.requirements)[0])
        last = steps.refit(regression)
        return Fit.of(regression.training, selection, last, steps.misses)

    def guided(self, steps: Steps, guide: Guide) -> Fit:
        """The runs select the inputs, and the groups of those are fitted to the guide."""
        assert self.lesson
        needs = steps.fitter.requirements
        copy = guide.copy.tied(needs)
        screening = guide.screening(copy, self.runs, self.lesson.typical, forced_groups(needs))
        selection = steps.select(steps.with_noise(screening))
        inputs = set().union(*selection.support)
        copy = self.thinned(copy.among([g for g in copy.multiples if inputs >= set(g)]), needs)
        last = steps.refit(steps.with_noise(copy, guide.doubt if needs else 0.0))
        fit = Fit.of(screening.training, selection, last, steps.misses)
        return fit._replace(guidance=guide.described(copy.typical))

    def regression(self, added: Sequence[Group] = ()) -> Regression:
        """That on the runs, with the groups that were learned and those that are ``added``."""
        if not self.lesson:
            return Regression.of(self.runs, self.runs.y, NOISE_ALONE.including(added))
        lesson, covariance = self.lesson, self.lesson.covariance.including(added)
        return Regression.of(self.runs, lesson.typical, covariance, lesson.curvature)

    def steps(self, needs: Sequence[Requirement] = (), loosest: float = 0.0) -> Steps:
        return Steps(replace(self.fitter, requirements=needs), loosest)

    def thinned(self, copy: Regression, needs: Sequence[Requirement]) -> Regression:
        """A copy less the components that are ruled out, and the smallest past ``max_groups``.

        The components are uncorrelated, so the rest are the nearest function on their groups.
        """
        if len(_allowed(copy, needs)[: self.max_groups]) == len(copy.multiples):
            return copy
        kept, model = self._largest(copy, needs)
        dropped = replace(model, theta={g: row for g, row in model.theta.items() if g not in kept})
        values = copy.typical - dropped(model.centres) + model.intercept
        thinned = replace(copy, training=Training(copy.training.space, values), typical=values)
        return thinned.among(kept)

    def _largest(
        self, regression: Regression, needs: Sequence[Requirement]
    ) -> tuple[list[Group], Metamodel]:
        """At most ``max_groups``: those forced in, then the largest; and the refit that tells."""
        model, forced = self.steps().refit(regression).record.metamodel, forced_groups(needs)
        sizes = component_variances(model.space, model.centres, model.theta)
        ranked = sorted(
            _allowed(regression, needs), key=lambda g: (g not in forced, -sizes.get(g, 0))
        )
        return ranked[: self.max_groups], model


def _allowed(regression: Regression, needs: Sequence[Requirement]) -> list[Group]:
    return [g for g in regression.multiples if all(need.radius.get(g, 1) for need in needs)]


def forced_groups(needs: Sequence[Requirement]) -> list[Group]:
    return [need.forced_in for need in needs if need.forced_in]

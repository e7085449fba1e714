"""The adaptive procedure on some runs: learn, select and refit; then impose what is not met."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from rgs_cvx._util.checks import Array, is_constant
from rgs_cvx._util.errors import InfeasibleError
from rgs_cvx.constraints.exchange import TooManyCutsError, if_met
from rgs_cvx.constraints.fitter import Fitter
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.gp.covariance import NOISE_ALONE, Covariance
from rgs_cvx.gp.learner import MAX_CANDIDATES
from rgs_cvx.gp.lesson import Lesson, learn
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.training import Training
from rgs_cvx.space.groups import Group
from rgs_cvx.space.variance import component_variances
from rgs_cvx.tuning.adaptive import low_rank
from rgs_cvx.tuning.adaptive.guide import Guide
from rgs_cvx.tuning.adaptive.steps import Refit, Regression, Steps
from rgs_cvx.tuning.interface import TUNING_VIOLATION, UNGUIDED, Guidance
from rgs_cvx.tuning.plan import Plan

# A guide that needs more cuts than this has the wrong shape, and is dropped.
CUTS_IF_AVERAGED, CUTS_IF_DECISIVE = 300, 600
# A copy has hundreds of centres, so that this many rounds of the exchange cost two free fits.
GUIDED_ROUNDS = 25
GUIDE_DROPPED = "A guide was found and left out, since the constraints are far from it."


class Fit(NamedTuple):
    refit: Refit
    selection_gap: float = 0.0
    guidance: Guidance = UNGUIDED
    misses: Sequence[str] = ()  # of the steps whose record is not kept
    is_bound: bool = False
    notes: tuple[str, ...] = ()

    def with_record(self, record: FitRecord) -> "Fit":
        return self._replace(refit=self.refit._replace(record=record))


@dataclass(frozen=True)
class Fitting:
    """The fits to ``runs``. What is learned serves them all, whatever their requirements."""

    plan: Plan
    fitter: Fitter
    runs: Training
    max_groups: int | None

    @cached_property
    def lesson(self) -> Lesson | None:
        runs, groups = self.runs, self.runs.possible_groups()
        kinds = {"guided": self.plan.guided, "aliased": bool(runs.redundant)}
        return learn(runs.space, runs.y, groups, runs.weights, runs.loss, **kinds)

    @cached_property
    def guide(self) -> Guide | None:
        return Guide.of(self.lesson) if self.lesson else None

    @cached_property
    def free(self) -> Fit:
        """The fit without requirements."""
        steps, runs = self._steps(()), self.runs
        if is_constant(runs.y):
            flat = Metamodel(runs.space, runs.space.design[: self.plan.centres], runs.y.mean(), {})
            return Fit(
                Refit(FitRecord(flat, SparseStep.skipped(runs.y), 0, 0), {}, 1 / len(runs.y))
            )
        if self.guide:
            return self._guided(steps, self.guide)
        if self.plan.centres and self.lesson:
            found = low_rank.fit(
                runs, self.lesson, self.plan.centres, self.max_groups, self.fitter.tol
            )
            return Fit(found[0], found[1], misses=found[2])
        return self._plain(steps, self._covariance)

    def under(self, needs: Sequence[Requirement], loosest: float = 0.0) -> Fit:
        """The free fit if it meets the requirements, and otherwise the same steps under them."""
        if not needs or is_constant(self.runs.y):
            return self.free
        if record := if_met(self.free.refit.record, needs, loosest):
            return self.free.with_record(record)
        return self._bound(needs, loosest)._replace(is_bound=True)

    def _plain(self, steps: Steps, covariance: Covariance) -> Fit:
        """The runs select the groups, and these are refitted to the runs."""
        regression = steps.with_noise(Regression.of(self.runs, self._typical, covariance))
        selection = steps.select(regression, self.max_groups) if regression.multiples else None
        last = steps.refit(regression.among(selection.support if selection else ()))
        return self._joined(steps, regression, selection, last)

    def _guided(self, steps: Steps, guide: Guide) -> Fit:
        """The runs select the inputs, and the groups of those are fitted to the guide."""
        needs = steps.fitter.requirements
        screening = guide.screening(self.runs, self._typical, _forced(needs))
        selection = steps.select(steps.with_noise(screening), None)
        inputs, copy = set().union(*selection.support), guide.copy
        copy = self._thinned(copy.among([g for g in copy.multiples if inputs >= set(g)]), needs)
        last = steps.refit(steps.with_noise(copy, guide.doubt * bool(needs)))
        fit = self._joined(steps, screening, selection, last)
        return fit._replace(guidance=guide.described(copy.typical))

    def _projected(self, steps: Steps, covariance: Covariance) -> Fit:
        """A low-rank fit is copied like a guide, since limits need exact matrices."""
        assert self.plan.centres
        free = self.free.refit
        added = {
            g: v for g, v in covariance.variances.items() if g not in self._covariance.variances
        }
        copy = low_rank.copy_of(free, self.runs, added, self.plan.centres)
        copy = self._thinned(copy, steps.fitter.requirements)
        steps.fitter = replace(steps.fitter, training=copy.training)
        last = steps.refit(steps.with_noise(copy))
        model = replace(last.record.metamodel, space=free.record.metamodel.space)
        record = replace(last.record, metamodel=model).chosen_by(free.record)
        return Fit(last._replace(record=record), self.free.selection_gap, misses=steps.misses)

    def _bound(self, needs: Sequence[Requirement], loosest: float) -> Fit:
        possible, notes = self.runs.possible_groups(), tuple[str, ...]()
        # Whoever states a shape knows that its input matters, even if the runs hardly show it.
        named = [need.forced_in if need.axis is None else (need.axis,) for need in needs]
        named = [group for group in named if group in possible]
        covariance = self._covariance.including(named)
        if guide := self.guide:
            guide, notes = (
                replace(guide, covariance=guide.covariance.including(named)),
                (GUIDE_DROPPED,),
            )
            copier = replace(self.fitter, requirements=needs, affordable_cuts=CUTS_IF_DECISIVE)
            with suppress(InfeasibleError, TooManyCutsError):
                if not guide.is_decisive:
                    first = self._steps(needs, TUNING_VIOLATION)
                    guide = guide.averaged(self._plain(first, covariance).refit.record.metamodel)
                    copier = replace(first.fitter, affordable_cuts=CUTS_IF_AVERAGED)
                return self._guided(
                    Steps(replace(copier, most_rounds=GUIDED_ROUNDS), loosest), guide
                )
        unguided = self._projected if self.plan.centres and self.lesson else self._plain
        with suppress(InfeasibleError):
            return unguided(self._steps(needs, loosest), covariance)._replace(notes=notes)
        # The constraints may need groups that the runs do not show.
        wider = covariance.including(possible[: max(MAX_CANDIDATES, len(self.runs.space.kernels))])
        return unguided(self._steps(needs, loosest), wider)._replace(notes=notes)

    def _thinned(self, copy: Regression, needs: Sequence[Requirement]) -> Regression:
        """A copy less the components that are ruled out, and the smallest past ``max_groups``.

        The components are uncorrelated, so the rest are the nearest function on their groups.
        """
        allowed = [g for g in copy.multiples if all(need.radius.get(g, 1) for need in needs)]
        if len(allowed[: self.max_groups]) == len(copy.multiples):
            return copy
        model, forced = self._steps(()).refit(copy).record.metamodel, _forced(needs)
        sizes = component_variances(model.space, model.centres, model.theta)
        kept = sorted(allowed, key=lambda g: (g not in forced, -sizes.get(g, 0)))[: self.max_groups]
        dropped = replace(model, theta={g: row for g, row in model.theta.items() if g not in kept})
        values = copy.typical - dropped(model.centres) + model.intercept
        thinned = replace(copy, training=Training(copy.training.space, values), typical=values)
        return thinned.among(kept)

    def _joined(
        self, steps: Steps, regression: Regression, selection: FitRecord | None, last: Refit
    ) -> Fit:
        model = replace(last.record.metamodel, space=regression.training.space)
        record = replace(last.record, metamodel=model, sparse_step=SparseStep.skipped(self.runs.y))
        record = record.chosen_by(selection) if selection else record
        gap = (selection and selection.gap) or 0.0
        return Fit(last._replace(record=record), gap, misses=steps.misses)

    def _steps(self, needs: Sequence[Requirement], loosest: float = 0.0) -> Steps:
        return Steps(replace(self.fitter, requirements=needs), loosest)

    @property
    def _covariance(self) -> Covariance:
        return self.lesson.covariance if self.lesson else NOISE_ALONE

    @property
    def _typical(self) -> Array:
        return self.lesson.typical if self.lesson else self.runs.y


def _forced(needs: Sequence[Requirement]) -> list[Group]:
    return [need.forced_in for need in needs if need.forced_in]

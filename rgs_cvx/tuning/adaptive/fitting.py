"""The whole adaptive procedure, on any subset of the training rows."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import is_constant
from rgs_cvx._util.errors import InfeasibleError
from rgs_cvx.constraints.exchange import TooManyCutsError
from rgs_cvx.constraints.fitter import ConstrainedFitter, requirements_of
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import SQUARED
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.tuning.adaptive.constrained import ConstrainedSteps
from rgs_cvx.tuning.adaptive.guide import Guide
from rgs_cvx.tuning.adaptive.learning import MAX_CANDIDATES, Learner, Terms
from rgs_cvx.tuning.adaptive.low_rank.fitting import low_rank_fit
from rgs_cvx.tuning.adaptive.outliers import without_outliers
from rgs_cvx.tuning.adaptive.selection import Refit, Runs, Steps, no_step
from rgs_cvx.tuning.folds import Rows
from rgs_cvx.tuning.interface import TUNING_VIOLATION, Outcome

# Under a guide, the selection takes the main effects and the groups that rank this high.
LEADING_GROUPS = 15
# A guide that needs more cuts than this has the wrong shape, and is dropped.
CUTS_IF_AVERAGED, CUTS_IF_DECISIVE = 300, 600
# A copy has hundreds of centres, so that this many rounds of the exchange cost two free fits.
GUIDED_ROUNDS = 25


class Fit(NamedTuple):
    record: FitRecord
    selection_gap: float
    refit: Refit
    guide: Guide | None
    misses: Sequence[str]  # of the steps whose record is not kept


class Lesson(NamedTuple):
    """What some runs teach, whatever the constraints. ``copy`` is the free fit to a guide."""

    runs: Runs
    terms: Terms
    copy: Fit | None = None


@dataclass(frozen=True)
class AdaptiveFits:
    fitter: Fitter
    max_groups: int | None
    guided: bool
    centres: int | None  # their largest number, if the convex steps are of low rank

    def lesson(self, rows: Rows) -> Lesson:
        training = self.fitter.training.at(np.array(rows))
        groups, needs = self.fitter.training.possible_groups(), requirements_of(self.fitter)
        if not groups or is_constant(training.y):
            return Lesson(Runs(training, training.y), Terms({}, {}, 1.0))
        curved = (need.axis for need in needs if need.is_curved and need.axis is not None)
        training = training.on(training.space.curved_in(curved))
        if training.loss != SQUARED:
            return Lesson(*without_outliers(training, groups))
        runs, space = Runs(training, training.y), training.space
        aliased = bool(training.redundant)
        learner = Learner(space, training.y, groups, aliased=aliased, weights=training.weights)
        terms = learner.terms(learner.plain)
        # A guide knows only least squares, and would undo what is asked of single groups.
        is_open = training.is_least_squares and not any(n.is_on_groups for n in needs)
        if self.guided and is_open and (guide := Guide.of(learner, space, training.y)):
            copy = _guided(Steps(self._free_fitter(), self.max_groups), runs, guide)
            if guide.is_copied(copy.refit.left_out(guide.values)):
                return Lesson(runs, terms, copy)
        return Lesson(runs, terms)

    def fit(
        self, lesson: Lesson, needs: Sequence[Requirement], loosest: float = TUNING_VIOLATION
    ) -> Fit:
        runs, terms, copy = lesson
        if self.centres:
            last, gap = low_rank_fit(
                runs.training, terms, self.centres, self.max_groups, self.fitter.tol
            )
            return Fit(last.fit, gap, last, None, ())
        if is_constant(runs.training.y) or (runs.training.is_least_squares and not needs):
            return copy or _plain(Steps(self._free_fitter(), self.max_groups), runs, terms)
        assert isinstance(self.fitter, ConstrainedFitter)
        fitter = replace(self.fitter, requirements=needs)
        possible = fitter.training.possible_groups()
        steps = partial(ConstrainedSteps, max_groups=self.max_groups, loosest=loosest)
        # Whoever states a shape knows that its input matters, even if the runs hardly show it.
        named = [need.forced_in if need.axis is None else (need.axis,) for need in needs]
        named = [group for group in named if group in possible]
        terms, guide = terms.including(named), copy and copy.guide
        if guide:
            guide = replace(guide, terms=guide.terms.including(named))
            copier = replace(fitter, affordable_cuts=CUTS_IF_DECISIVE)
            with suppress(InfeasibleError, TooManyCutsError):
                if not guide.is_decisive:
                    first = steps(fitter, loosest=TUNING_VIOLATION)
                    guide = guide.averaged(_plain(first, runs, terms).record.metamodel)
                    copier = replace(first.fitter, affordable_cuts=CUTS_IF_AVERAGED)
                return _guided(steps(replace(copier, most_rounds=GUIDED_ROUNDS)), runs, guide)
        with suppress(InfeasibleError):
            return _plain(steps(fitter), runs, terms)
        # The constraints may need groups that the runs do not show.
        most = max(MAX_CANDIDATES, len(runs.training.space.kernels))
        return _plain(steps(fitter), runs, terms.including(possible[:most]))

    def _free_fitter(self) -> Fitter:
        fitter = self.fitter
        return replace(fitter, requirements=()) if isinstance(fitter, ConstrainedFitter) else fitter

    def adaptive(self, rows: Rows, scored: Sequence[Rows]) -> Iterator[Outcome]:
        """Learn and fit on ``rows`` alone, and predict other rows."""
        fit = self.fit(self.lesson(rows), requirements_of(self.fitter))
        for others in scored:
            yield self._outcome(fit, np.array(others, dtype=np.intp))

    def fold(self, rows: Rows, lists: Sequence[Sequence[Requirement]]) -> Iterator[Outcome]:
        """Learn on ``rows`` alone, and predict the others under each list of requirements."""
        lesson, others = self.lesson(rows), np.setdiff1d(self.fitter.training.every_row, rows)
        for needs in lists:
            yield self._outcome(self.fit(lesson, needs), others)

    def _outcome(self, fit: Fit, rows: np.ndarray) -> Outcome:
        predictions = fit.record.metamodel(self.fitter.training.space.design[rows])
        gap = max(fit.record.gap or 0.0, fit.selection_gap)
        return Outcome(fit.record.support, predictions, gap, misses=tuple(fit.misses))


def _plain(steps: Steps, runs: Runs, terms: Terms) -> Fit:
    space, weights = terms.on(runs.training.space)
    runs, selection = runs.on(space), None
    noise = steps.noise(runs, weights, terms.noise)
    if weights:
        selection = steps.select(runs, weights, noise)
        weights = {group: weights[group] for group in selection.support}
    return _joined(steps, space, selection, steps.refit(runs, weights, noise))


def _guided(steps: Steps, runs: Runs, guide: Guide) -> Fit:
    """The runs select the inputs, and the guide says how these interact."""
    table, weights = guide.terms.on(guide.space)
    ranked = sorted(weights, key=lambda group: -guide.terms.variances[group])[:LEADING_GROUPS]
    leading = {g: weight for g, weight in weights.items() if g in ranked or len(g) == 1}
    runs = runs.on(space := table.at(runs.training.space.design))
    noise = steps.noise(runs, leading, guide.terms.noise + guide.process.noise)
    selection = steps.select(runs, leading, noise)
    inputs = set().union(*selection.support)
    weights = {group: weight for group, weight in weights.items() if inputs >= set(group)}
    values = Runs(Training(table, guide.values), guide.values)
    last = steps.refit(values, weights, steps.noise(values, weights, guide.copy_noise, guide.error))
    return _joined(steps, space, selection, last, guide)


def _joined(
    steps: Steps,
    space: AnovaSpace,
    selection: FitRecord | None,
    last: Refit,
    guide: Guide | None = None,
) -> Fit:
    metamodel = replace(last.fit.metamodel, space=space)
    record = replace(last.fit, metamodel=metamodel, sparse_step=no_step(last.fit.sparse_step.y))
    if selection:
        record = replace(
            record,
            sparse_step=selection.sparse_step,
            rank_limited=selection.rank_limited,
            jitter=selection.jitter,
        )
    return Fit(record, (selection and selection.gap) or 0.0, last, guide, steps.misses)

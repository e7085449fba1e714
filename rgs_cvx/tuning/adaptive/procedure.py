"""The adaptive procedure: its fit to all the runs, and its score on folds that it never saw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.memory import sparse_fit_floats
from rgs_cvx.constraints.costs import TUNING_VIOLATION, with_costs
from rgs_cvx.constraints.fitter import Fitter
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.gp.learner import learning_floats
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import SQUARED
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.tuning.adaptive import low_rank
from rgs_cvx.tuning.adaptive.constrained import fit_under
from rgs_cvx.tuning.adaptive.fitting import Fitting
from rgs_cvx.tuning.adaptive.guide import guide_floats
from rgs_cvx.tuning.folds import Rows, as_rows
from rgs_cvx.tuning.interface import Alternatives, Outcome, Targets, Tuned
from rgs_cvx.tuning.plan import Options, Plan
from rgs_cvx.tuning.runner import Runner, Task

Needs = Sequence[Requirement]

GUIDE_AND_LOSS = (
    "Huber's loss acts only in the selection. The guide is fitted by least squares, to the runs "
    "that are not outliers."
)


def tune(plan: Plan, options: Options, fitter: Fitter, targets: Targets, run: Runner) -> Tuned:
    """Fit all the runs, and predict each target by a fit that never saw it."""
    training, needs, outcomes = fitter.training, fitter.requirements, list[Outcome]()
    folds = _Folds(plan, fitter, options.max_groups, _balls(training))
    whole = folds.fitting(training.every_row)
    fit = fit_under(whole, [*needs, *folds.balls])

    def refit(others: Needs, loosest: float = TUNING_VIOLATION) -> FitRecord:
        return fit_under(whole, [*others, *folds.balls], loosest).refit.record

    def predictions(lists: Sequence[Needs]) -> Array:
        if targets.is_test_set:
            fits = (fit.refit.record if own is needs else refit(own) for own in lists)
            return np.array([own.metamodel(targets.points) for own in fits])
        masks = [targets.folds == fold for fold in np.unique(targets.folds)]
        tasks: list[Task] = [(as_rows(~mask), lists) for mask in masks]
        values = np.empty((len(lists), len(targets.y)))
        for mask, of_fold in zip(masks, run(folds.fold, tasks), strict=True):
            values[:, mask] = [outcome.predictions for outcome in of_fold]
            outcomes.extend(of_fold)
        return values

    def each_alone() -> Array:
        return predictions([[need] for need in needs])

    held_out, *free = predictions([needs, ()] if needs else [needs])
    record, multiples, penalty = fit.refit
    step = record.sparse_step
    loss_binds = _loss_binds(training, record.metamodel)
    mu = float(min(step.mu, default=0.0))
    chosen = {"mu": mu, "gamma": 0.0, "lambda": penalty}
    results = {**chosen, "mse": float(targets.losses(held_out).mean())}
    return Tuned(
        fit=with_costs(
            record.of_first(len(needs)), needs, training, refit, trust_prices=not fit.is_bound
        ),
        chosen=chosen,
        results={name: np.array([value]) for name, value in results.items()},
        mu_weights=dict(zip(step.groups, (step.mu / mu).tolist(), strict=True)),
        lambda_weights={group: 1 / multiple for group, multiple in multiples.items()},
        selection_gap=fit.selection_gap,
        worst_gap=max([fit.selection_gap, *(outcome.gap for outcome in outcomes)]),
        held_out=held_out,
        test_set_use="test set, not used in the fit",
        reselect=folds.subsample,
        misses=(*fit.misses, *(miss for outcome in outcomes for miss in outcome.misses)),
        alternatives=Alternatives(free[0], each_alone) if needs else None,
        guidance=fit.guidance,
        approximation=low_rank.approximation(fit, training) if plan.centres else None,
        is_bound=fit.is_bound or loss_binds,
        own_error=whole.own_error if not fit.is_bound else np.inf,
        notes=fit.notes + (GUIDE_AND_LOSS,) * (loss_binds and fit.guidance.outputs is not None),
    )


def floats(plan: Plan, options: Options, space: AnovaSpace) -> int:
    """The most numbers that one process holds."""
    n, count = plan.centres or len(space.design), len(space.groups)
    dense = sparse_fit_floats(count, n, len(space.kernels))
    if plan.centres:
        may_be_copied = options.has_radius or options.has_constraints
        dense = low_rank.floats(space, plan.centres) + dense * may_be_copied
    return max(dense, learning_floats(space)) + guide_floats(space) * plan.guided


@dataclass(frozen=True)
class _Folds:
    """The whole procedure on some of the rows. Workers get this."""

    plan: Plan
    fitter: Fitter
    max_groups: int | None
    balls: Needs

    def fitting(self, rows: Indices) -> Fitting:
        runs, needs = self.fitter.training.at(rows), self.fitter.requirements
        curved = (a for need in needs for a in need.smooth_inputs if a is not None)
        runs = runs.on(runs.space.curved_in(curved))
        return Fitting(self.plan, self.fitter, runs, self.max_groups)

    def fold(self, rows: Rows, lists: Sequence[Needs]) -> Iterator[Outcome]:
        """Learn on ``rows`` alone, and predict the others under each list of requirements."""
        fitting, design = self.fitting(np.array(rows)), self.fitter.training.space.design
        for needs in lists:
            own = [need.on(np.array(rows)) for need in needs]
            fit = fit_under(fitting, [*own, *self.balls], TUNING_VIOLATION)
            record, others = fit.refit.record, np.delete(design, rows, axis=0)
            gap = max(record.gap or 0.0, fit.selection_gap)
            yield Outcome(record.support, record.metamodel(others), gap, misses=tuple(fit.misses))

    def subsample(self, rows: Rows, scored: Sequence[Rows]) -> Iterator[Outcome]:
        return self.fold(rows, [self.fitter.requirements])


def _balls(training: Training) -> Needs:
    """The ``radius`` of the estimator, as a requirement. Groups of radius 0 take no part at all."""
    pairs = zip(training.space.groups, training.radius.tolist(), strict=True)
    radii = {group: radius for group, radius in pairs if 0 < radius < np.inf}
    return [Requirement("radius", training.spread, radii)] if radii else []


def _loss_binds(runs: Training, model: Metamodel) -> bool:
    if runs.loss == SQUARED:
        return False
    fitted = model(runs.space.design)
    return not np.array_equal(runs.loss._pull(runs.y, fitted), SQUARED._pull(runs.y, fitted))

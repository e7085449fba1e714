"""Learn kernels and weights, select by the ridge-group-sparse criterion, and refit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, is_constant
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.training import Training
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.tuning.adaptive.guide import Guide, guide_floats
from rgs_cvx.tuning.adaptive.learning import Learner, Terms, learning_floats
from rgs_cvx.tuning.adaptive.selection import Refit, Weights, refit, select
from rgs_cvx.tuning.folds import Rows, as_rows
from rgs_cvx.tuning.interface import NO_RIDGE_REFIT, UNGUIDED, Outcome, Procedure, Targets, Tuned
from rgs_cvx.tuning.runner import Runner, Task

# Under a guide, the selection takes the main effects and the groups that rank this high.
LEADING_GROUPS = 15
GRID_OPTIONS = ("mus", "gammas", "lambdas", "mu_weights", "gamma_weights", "weights")


class Adaptive(Procedure):
    name = "adaptive"
    # It ranks groups before it builds any, so it can afford many more.
    most_inputs_at_order_three = 30

    def column_order(self, space: AnovaSpace) -> list[int]:
        return space.column_order

    def floats(self, space: AnovaSpace) -> int:
        guide = guide_floats(space) * self.options.guided
        return max(super().floats(space), learning_floats(space)) + guide

    def objection(self) -> str | None:
        options = self.options
        if options.has_balls or options.has_constraints:
            return NO_RIDGE_REFIT
        for_grids = [name for name in GRID_OPTIONS if getattr(options, name) is not None]
        for_grids += ["kernel='mixed'"] * options.mixed_kernels
        if for_grids:
            return (
                "The adaptive procedure learns its own kernels and penalties. Leave out "
                f"{for_grids[0]}, or use procedure='ridge' or 'gs'."
            )
        return None

    def tune(self, fitter: Fitter, targets: Targets, run: Runner) -> Tuned:
        steps = _Steps(fitter, self.options.max_groups, self.options.guided)
        fit, selection_gap, last, guide = steps.fit(tuple(fitter.training.every_row.tolist()))
        held_out: Array = np.empty(len(targets.y))
        gaps = [selection_gap]
        if targets.is_test_set:
            held_out = fit.metamodel(targets.points)
        else:
            masks = [targets.folds == fold for fold in np.unique(targets.folds)]
            tasks: list[Task] = [(as_rows(~mask), [as_rows(mask)]) for mask in masks]
            for mask, (outcome,) in zip(masks, run(steps.adaptive, tasks), strict=True):
                held_out[mask] = outcome.predictions
                gaps.append(outcome.gap)
        step = fit.sparse_step
        mu = float(min(step.mu, default=0.0))
        chosen = {"mu": mu, "gamma": 0.0, "lambda": last.penalty}
        results = {**chosen, "mse": float(np.mean((targets.y - held_out) ** 2))}
        return Tuned(
            fit=fit,
            chosen=chosen,
            results={name: np.array([value]) for name, value in results.items()},
            mu_weights=dict(zip(step.groups, (step.mu / mu).tolist(), strict=True)),
            lambda_weights={group: 1 / weight for group, weight in last.weights.items()},
            selection_gap=selection_gap,
            worst_gap=max(gaps),
            held_out=held_out,
            test_set_use="test set, not used in the fit",
            reselect=steps.adaptive,
            guidance=guide.described() if guide else UNGUIDED,
        )


class _Fit(NamedTuple):
    record: FitRecord
    selection_gap: float
    refit: Refit
    guide: Guide | None


@dataclass(frozen=True)
class _Steps:
    """The whole procedure, on any subset of the training rows."""

    fitter: Fitter
    max_groups: int | None
    guided: bool

    def fit(self, rows: Rows) -> _Fit:
        training = self.fitter.training
        space, y = training.space.changed(rows=np.array(rows)), training.y[list(rows)]
        groups = training.possible_groups()
        if not groups or is_constant(y):
            return self._plain(space, y, Terms({}, {}, 1.0))
        learner = Learner(space, y, groups, aliased=bool(training.redundant))
        guide = Guide.of(learner, space, y) if self.guided else None
        if guide and guide.is_copied((fit := self._guided(space, y, guide)).refit.left_out):
            return fit
        return self._plain(space, y, learner.terms(learner.plain))

    def _plain(self, space: AnovaSpace, y: Array, terms: Terms) -> _Fit:
        space, weights = terms.on(space)
        if not weights:
            flat, none = Metamodel(space, space.design, float(y.mean()), {}), np.empty(0)
            nothing = FitRecord(flat, SparseStep(y, (), none, none, none), float(y.var()), 0.0)
            return _Fit(nothing, 0.0, Refit(flat, 0.0, 0.0, {}, terms.noise / len(y), none), None)
        selection = self._selection(space, y, weights, terms.noise)
        weights = {group: weights[group] for group in selection.support}
        return _joined(space, selection, refit(space, y, weights, terms.noise, self.fitter.tol))

    def _guided(self, runs: AnovaSpace, y: Array, guide: Guide) -> _Fit:
        """The runs select the inputs, and the guide says how these interact."""
        table, weights = guide.terms.on(guide.space)
        ranked = sorted(weights, key=lambda group: -guide.terms.variances[group])[:LEADING_GROUPS]
        leading = {g: weight for g, weight in weights.items() if g in ranked or len(g) == 1}
        space, noise = table.at(runs.design), guide.terms.noise + guide.process.noise
        selection = self._selection(space, y, leading, noise)
        inputs = set().union(*selection.support)
        weights = {group: weight for group, weight in weights.items() if inputs >= set(group)}
        last = refit(table, guide.values, weights, guide.copy_noise, self.fitter.tol)
        return _joined(space, selection, last, guide)

    def _selection(self, space: AnovaSpace, y: Array, weights: Weights, noise: float) -> FitRecord:
        few = Training(space.changed(groups=weights), y)
        return select(replace(self.fitter, training=few), weights, noise, self.max_groups)

    def adaptive(self, rows: Rows, scored: Sequence[Rows]) -> Iterator[Outcome]:
        """Learn and fit on ``rows`` alone, and predict other rows."""
        fit, selection_gap, _, _ = self.fit(rows)
        for others in scored:
            predictions = fit.metamodel(self.fitter.training.space.design[list(others)])
            yield Outcome(fit.support, predictions, max(fit.gap or 0.0, selection_gap))


def _joined(
    space: AnovaSpace, selection: FitRecord, last: Refit, guide: Guide | None = None
) -> _Fit:
    metamodel = replace(last.metamodel, space=space)
    record = replace(selection, metamodel=metamodel, objective=last.objective, gap=last.gap)
    return _Fit(record, selection.gap or 0.0, last, guide)

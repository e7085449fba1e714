"""Learn kernels and weights, select by the ridge-group-sparse criterion, and refit."""

from collections.abc import Sequence

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.constraints.fitter import requirements_of
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.optim.losses import SQUARED, Quantile
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.tuning.adaptive.fitting import AdaptiveFits
from rgs_cvx.tuning.adaptive.guide import guide_floats
from rgs_cvx.tuning.adaptive.learning import learning_floats
from rgs_cvx.tuning.adaptive.low_rank.fitting import approximation, low_rank_floats
from rgs_cvx.tuning.folds import as_rows
from rgs_cvx.tuning.interface import UNGUIDED, Alternatives, Outcome, Procedure, Targets, Tuned
from rgs_cvx.tuning.runner import Runner, Task

GRID_OPTIONS = ("mus", "gammas", "lambdas", "mu_weights", "gamma_weights", "weights")


class Adaptive(Procedure):
    name = "adaptive"
    # It ranks groups before it builds any, so it can afford many more.
    most_inputs_at_order_three = 30

    def column_order(self, space: AnovaSpace) -> list[int]:
        return space.column_order

    @property
    def max_centres(self) -> int | None:
        options = self.options
        is_plain = options.loss == SQUARED and not (options.has_constraints or options.has_weights)
        return options.max_centres if is_plain else None

    def _centres(self, space: AnovaSpace) -> int | None:
        """Their number, if the fit is of low rank. The folds then are too, so Q2 scores it."""
        return self.max_centres if len(space.design) > (self.max_centres or np.inf) else None

    def floats(self, space: AnovaSpace) -> int:
        if centres := self._centres(space):
            return max(learning_floats(space), low_rank_floats(space, centres))
        guide = guide_floats(space) * self.options.guided
        return max(super().floats(space), learning_floats(space)) + guide

    def objection(self) -> str | None:
        options = self.options
        if options.has_balls:
            return (
                "The adaptive procedure learns its kernels, and so the meaning of a radius. Use "
                "procedure='gs', or a Ball among the constraints."
            )
        if isinstance(options.loss, Quantile):
            return (
                "The adaptive procedure learns from the mean, not a quantile. Use procedure='gs'."
            )
        for_grids = [name for name in GRID_OPTIONS if getattr(options, name) is not None]
        for_grids += ["kernel='mixed'"] * options.mixed_kernels
        if for_grids:
            return (
                "The adaptive procedure learns its own kernels and penalties. Leave out "
                f"{for_grids[0]}, or use procedure='ridge' or 'gs'."
            )
        return None

    def tune(self, fitter: Fitter, targets: Targets, run: Runner) -> Tuned:
        centres = self._centres(fitter.training.space)
        guided = self.options.guided and not centres
        fits = AdaptiveFits(fitter, self.options.max_groups, guided, centres)
        needs, outcomes = requirements_of(fitter), list[Outcome]()
        lesson = fits.lesson(tuple(fitter.training.every_row.tolist()))
        fit, selection_gap, last, guide, misses = fits.fit(lesson, needs, 0.0)

        def predictions(lists: Sequence[Sequence[Requirement]]) -> Array:
            """Each target, by a fit that never saw it, under each list of requirements."""
            if targets.is_test_set:
                found = (fit if own is needs else fits.fit(lesson, own).record for own in lists)
                return np.array([record.metamodel(targets.points) for record in found])
            masks = [targets.folds == fold for fold in np.unique(targets.folds)]
            tasks: list[Task] = [(as_rows(~mask), lists) for mask in masks]
            values = np.empty((len(lists), len(targets.y)))
            for mask, of_fold in zip(masks, run(fits.fold, tasks), strict=True):
                values[:, mask] = [outcome.predictions for outcome in of_fold]
                outcomes.extend(of_fold)
            return values

        def each_alone() -> Array:
            return predictions([[need] for need in needs])

        held_out, *free = predictions([needs, ()] if needs else [needs])
        step = fit.sparse_step
        mu = float(min(step.mu, default=0.0))
        chosen = {"mu": mu, "gamma": 0.0, "lambda": last.penalty}
        results = {**chosen, "mse": float(targets.losses(held_out).mean())}
        return Tuned(
            fit=fit,
            chosen=chosen,
            results={name: np.array([value]) for name, value in results.items()},
            mu_weights=dict(zip(step.groups, (step.mu / mu).tolist(), strict=True)),
            lambda_weights={group: 1 / weight for group, weight in last.weights.items()},
            selection_gap=selection_gap,
            worst_gap=max([selection_gap, *(outcome.gap for outcome in outcomes)]),
            held_out=held_out,
            test_set_use="test set, not used in the fit",
            reselect=fits.adaptive,
            misses=(*misses, *(miss for outcome in outcomes for miss in outcome.misses)),
            alternatives=Alternatives(free[0], each_alone) if needs else None,
            guidance=guide.described() if guide else UNGUIDED,
            approximation=approximation(fit.metamodel) if centres else None,
        )

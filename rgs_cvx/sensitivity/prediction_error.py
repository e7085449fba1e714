"""How far a new run may lie from its prediction.

A Gaussian process on the runs says where the error is large, and held-out errors say how large.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from rgs_cvx._util.checks import Array, Indices, is_constant
from rgs_cvx._util.memory import require_floats
from rgs_cvx._util.threads import threads_for
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.space.anova import AUTO, AnovaSpace
from rgs_cvx.tuning.adaptive.guide import guiding_process
from rgs_cvx.tuning.adaptive.learning import Learner, learning_floats, learning_rows
from rgs_cvx.tuning.adaptive.process import Process, process_floats
from rgs_cvx.tuning.folds import assign_folds

# The scale is set so that this share of the held-out errors lie where a normal law puts it.
LEVEL = 0.9
# For a model that has no folds of its own.
FOLDS = 5
# A process costs the cube of its runs. These show where the error is large, if not how large.
MOST_RUNS = 1000


@dataclass(frozen=True)
class PredictionError:
    """``scores_itself`` says that ``scale`` comes from the process's errors, not the model's."""

    process: Process | None
    scale: float
    scores_itself: bool = False

    @classmethod
    def of(cls, record: FitRecord, held_out: Array | None) -> "PredictionError":
        """``held_out`` predicts each run of the fit by a model that did not see it."""
        space, y, rows = runs_to_learn_from(record)
        held_out = None if held_out is None else held_out[rows]
        size = learning_floats(space) + process_floats(space)
        require_floats(size, f"return_std on {len(y)} runs", "Leave it out, use fewer runs")
        with threads_for(len(y)):
            if (process := _process(space, y)) is None:
                return cls(None, float(y.std()))
            errors = (_cross_validated(space, y) if held_out is None else held_out) - y
            ratio = np.quantile(np.abs(errors) / process.left_out_spread(), LEVEL)
        return cls(process, float(ratio / ndtri((1 + LEVEL) / 2)), held_out is None)

    def __call__(self, points: Array, predictions: Array) -> Array:
        if self.process is None:
            return np.full(len(points), self.scale)
        mean, spread = self.process.with_spread(points)
        return np.hypot(self.scale * spread, (predictions - mean) * self.scores_itself)


def runs_to_learn_from(record: FitRecord) -> tuple[AnovaSpace, Array, Indices]:
    """The runs of a fit, or some of many, and their rows. A process learns its own kernels."""
    fitted, y = record.metamodel.space, record.sparse_step.y
    rows = np.unique(learning_rows(fitted, y, MOST_RUNS))
    kernels = [AUTO] * len(fitted.inputs.columns)
    return AnovaSpace(fitted.inputs, fitted.design[rows], fitted.groups, kernels), y[rows], rows


def _process(space: AnovaSpace, y: Array) -> Process | None:
    groups = Training(space, y).possible_groups()
    if not groups or is_constant(y):
        return None
    learner = Learner(space, y, groups)
    return guiding_process(learner, space, y) or Process(space, y, learner.plain)


def _cross_validated(space: AnovaSpace, y: Array) -> Array:
    points = space.design[:, space.column_order]
    folds, predictions = assign_folds(points, y, min(FOLDS, len(y)), 0, None), np.empty(len(y))
    for fold in np.unique(folds):
        rows, mask = np.flatnonzero(folds != fold), folds == fold
        process = _process(space.changed(rows=rows), y[rows]) if len(rows) > 2 else None
        predictions[mask] = process(space.design[mask]) if process else y[rows].mean()
    return predictions

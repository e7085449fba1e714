"""How far a new run may lie from its prediction, and a true main effect from the fitted one.

A Gaussian process on the runs says where the error is large, and held-out errors say how large.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.memory import require_floats
from rgs_cvx._util.threads import threads_for
from rgs_cvx.gp.covariance import Multiples, gram_of
from rgs_cvx.gp.learner import learning_floats
from rgs_cvx.gp.lesson import MOST_RUNS, Lesson, learn
from rgs_cvx.gp.posterior import Dense
from rgs_cvx.gp.process import Process, process_floats
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import Loss
from rgs_cvx.sensitivity.scatter import Scatter
from rgs_cvx.space.anova import AUTO, AnovaSpace
from rgs_cvx.space.products import weighted_sum
from rgs_cvx.tuning.folds import assign_folds

# The scale is set so that this share of the held-out errors lie where a normal law puts it.
LEVEL = 0.9
# For a model that has no folds of its own.
FOLDS = 5


class ScoredRuns(NamedTuple):
    """The runs of a fit, with open kernels: a process learns its own.

    ``held_out`` predicts each by a model that did not see it, if the fit made such models.
    """

    training: Training
    held_out: Array | None

    @classmethod
    def of(cls, record: FitRecord, loss: Loss, held_out: Array | None) -> Self:
        fitted, inputs = record.metamodel.space, record.metamodel.space.inputs
        space = AnovaSpace(inputs, fitted.design, fitted.groups, [AUTO] * len(inputs.columns))
        return cls(
            Training(space, record.sparse_step.y, weights=inputs.weights, loss=loss), held_out
        )

    def require_room(self, job: str, cure: str) -> None:
        space = self.training.space.changed(rows=self.training.every_row[:MOST_RUNS])
        size = learning_floats(space) + process_floats(space)
        require_floats(size, f"{job} {len(space.design)} runs", cure)

    def lesson(self, rows: Indices, *, guided: bool) -> Lesson | None:
        return learn(self.training.at(rows), guided=guided) if len(rows) > 2 else None

    def cross_validated(self, rows: Indices) -> Array:
        """Some of the runs, each predicted by a process that saw only others of them."""
        space, y = self.training.space, self.training.y[rows]
        points, predictions = space.design[rows], np.empty(len(rows))
        folds = assign_folds(points[:, space.column_order], y, min(FOLDS, len(y)), 0, None)
        for mask in (folds == fold for fold in np.unique(folds)):
            lesson = self.lesson(rows[~mask], guided=True)
            predictions[mask] = lesson.process(points[mask]) if lesson else y[~mask].mean()
        return predictions


@dataclass(frozen=True)
class PredictionError:
    """``scores_itself`` says that ``scale`` comes from the process's errors, not the model's."""

    process: Process | None
    scatter: Scatter
    scale: float
    scores_itself: bool = False

    @classmethod
    def of(cls, runs: ScoredRuns, scatter: Scatter) -> Self:
        training, held_out = runs
        runs.require_room("return_std on", "Leave it out, use fewer runs")
        with threads_for(min(len(training.y), MOST_RUNS)):
            if (lesson := runs.lesson(training.every_row, guided=True)) is None:
                return cls(None, scatter, float(training.y.std()))
            rows, process = lesson.rows, lesson.process
            predictions = runs.cross_validated(rows) if held_out is None else held_out[rows]
            spread = process.left_out_spread(scatter.ratios(process.space.design))
            ratio = np.quantile(np.abs(predictions - process.y) / spread, LEVEL)
        return cls(process, scatter, float(ratio / ndtri((1 + LEVEL) / 2)), held_out is None)

    def __call__(self, points: Array, predictions: Array) -> Array:
        if self.process is None:
            return np.full(len(points), self.scale)
        mean, spread = self.process.with_spread(points, self.scatter.ratios(points))
        return np.hypot(self.scale * spread, (predictions - mean) * self.scores_itself)


@dataclass(frozen=True)
class EffectError:
    """The posterior of a plain process, whose variance is to be multiplied by ``scale``.

    ``excess`` is the model's squared error on held-out runs, over what the process expects.
    """

    space: AnovaSpace
    multiples: Multiples
    posterior: Dense | None = None
    scale: float = 1.0
    excess: float | None = None

    @classmethod
    def of(cls, runs: ScoredRuns) -> Self:
        training, held_out = runs
        runs.require_room("A band from", "Leave out `level`")
        with threads_for(min(len(training.y), MOST_RUNS)):
            if (lesson := runs.lesson(training.every_row, guided=False)) is None:
                return cls(training.space, {})
            rows, mains = lesson.rows, (g for g in training.possible_groups() if len(g) == 1)
            space, multiples = lesson.covariance.including(mains).on(
                training.space.changed(rows=rows)
            )
            gram, y = gram_of(space, multiples), lesson.runs.y[rows]
            noise = lesson.covariance.noise / lesson.of_rows(rows)[2]
            own = Dense(gram, noise, y - y.mean())
            # A process that was tuned to a few runs is too sure of them.
            errors = None if held_out is None else held_out[rows] - y
            excess = None if errors is None else float(np.mean(errors**2 / own.left_out_variance()))
            # Where these runs are some of many, each stands for several.
            sharper = Dense(gram, noise * len(rows) / len(lesson.kept), y)
        return cls(space, multiples, sharper, own.amplitude / sharper.amplitude, excess)

    def __call__(self, a: int, x: Array) -> Array:
        """The standard deviation of the intercept plus the effect of input ``a``, at its values."""
        if self.posterior is None:
            return np.zeros(len(x))
        kernel, multiple = self.space.kernels[a], self.multiples.get((a,), 0.0)
        at = multiple * kernel(x, self.space.column(self.space.design, a))
        prior = multiple * kernel.diagonal_at(kernel.coordinate(x))
        return np.sqrt(self.scale * max(self.excess or 0.0, 1) * self.posterior.variance(at, prior))

    def around(self, points: Array, values: Array, count: int, rng: np.random.Generator) -> Array:
        """Functions that the runs allow, a row each, where the model has these ``values``.

        Held-out errors say how far the model is off. Without them, the process is the judge.
        """
        assert self.posterior
        at, prior = (
            weighted_sum(self.space.factors(points, centres, self.multiples), self.multiples)
            for centres in (self.space.design, None)
        )
        mean = self.posterior.mean(at)
        errors = np.sqrt(self.scale) * (self.posterior.draws(at, prior, count, rng) - mean)
        return mean + errors if self.excess is None else values + np.sqrt(self.excess) * errors

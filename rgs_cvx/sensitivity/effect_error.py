"""How far the true main effect of an input may lie from the fitted one."""

import numpy as np
from scipy.linalg import solve_triangular

from rgs_cvx._util.checks import Array, is_constant
from rgs_cvx._util.memory import require_floats
from rgs_cvx._util.threads import threads_for
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.sensitivity.prediction_error import runs_to_learn_from
from rgs_cvx.tuning.adaptive.evidence import evidence, factorised
from rgs_cvx.tuning.adaptive.learning import Learner, Terms, learning_floats
from rgs_cvx.tuning.adaptive.process import process_floats
from rgs_cvx.tuning.adaptive.selection import weighted_gram


class EffectError:
    """The posterior of a plain Gaussian process that is learned from the runs of a fit."""

    def __init__(self, record: FitRecord, held_out: Array | None) -> None:
        """``held_out`` predicts each run of the fit by a model that did not see it."""
        space, y, rows = runs_to_learn_from(record)
        size = learning_floats(space) + process_floats(space)
        require_floats(size, f"A band from {len(y)} runs", "Leave out `level`")
        groups, given = Training(space, y).possible_groups(), space.inputs.weights
        precisions, terms = np.ones(len(y)) if given is None else given[rows], Terms({}, {}, 1.0)
        with threads_for(len(y)):
            if groups and not is_constant(y):
                learner = Learner(space, y, groups, weights=precisions)
                terms = learner.terms(learner.plain)
            self.space, self.weights = terms.including(g for g in groups if len(g) == 1).on(space)
            grams = self.space.changed(groups=self.weights).products()
            gram, noise = weighted_gram(grams, self.weights, len(y)), terms.noise / precisions
            fit = None if is_constant(y) else evidence(gram, noise, y - y.mean())
            self._amplitude = fit.amplitude if fit else 0.0
            if fit and held_out is not None:
                # A process that was tuned to a few runs is too sure of them.
                errors = (held_out[rows] - y) ** 2 * fit.precision.diagonal()
                self._amplitude = max(fit.amplitude, float(errors.mean()))
            # Where these runs are some of many, each stands for several.
            self._factor = factorised(gram, noise * len(y) / len(record.sparse_step.y))

    def __call__(self, a: int, x: Array) -> Array:
        """The standard deviation of the intercept plus the effect of input ``a``, at its values."""
        kernel, weight = self.space.kernels[a], self.weights.get((a,), 0.0)
        cross = weight * kernel(self.space.column(self.space.design, a), x)
        ones, white = (
            solve_triangular(self._factor, b, lower=True) for b in (np.ones(len(cross)), cross)
        )
        variance = weight * kernel.diagonal_at(kernel.coordinate(x)) - np.sum(white**2, axis=0)
        variance += (1 - ones @ white) ** 2 / (ones @ ones)  # of the intercept
        return np.sqrt(self._amplitude * np.maximum(variance, 0))

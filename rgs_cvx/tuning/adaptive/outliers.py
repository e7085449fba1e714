"""Learning under Huber's loss, from outputs whose outliers are drawn in."""

from collections.abc import Sequence

import numpy as np

from rgs_cvx._util.checks import Array, is_constant
from rgs_cvx.model.training import Training
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.adaptive.learning import Learner
from rgs_cvx.tuning.adaptive.selection import Runs

# Each round learns anew. An error is cut at this many times the median one: about 2.7 sd.
ROUNDS, REACH = 2, 4.0


def typical_outputs(training: Training, groups: Sequence[Group]) -> Array:
    """Each output, moved to within reach of its prediction from the other runs."""
    y, threshold = training.y, float(np.max(training.loss.high))
    if threshold == np.inf:
        return y

    def drawn_in(predictions: Array) -> Array:
        reach = max(threshold, REACH * float(np.median(np.abs(y - predictions))))
        return np.clip(y, predictions - reach, predictions + reach)

    typical = drawn_in(np.full(len(y), np.median(y)))
    for _ in range(ROUNDS * (not is_constant(typical))):
        learner = Learner(training.space, typical, groups, weights=training.weights)
        terms = learner.terms(learner.plain)
        space, weights = terms.on(training.space)
        errors = Runs(training.on(space), typical).evidence(weights, terms.noise).left_out()
        typical = drawn_in(typical - typical.std() * errors)
    return y if is_constant(typical) else typical

"""Learning under Huber's loss, from the runs that are not outliers."""

from collections.abc import Sequence

import numpy as np

from rgs_cvx._util.checks import Array, is_constant
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import outliers
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.adaptive.evidence import evidence
from rgs_cvx.tuning.adaptive.learning import Learner, Terms
from rgs_cvx.tuning.adaptive.selection import Runs, weighted_gram

MAX_ROUNDS = 4


def without_outliers(training: Training, groups: Sequence[Group]) -> tuple[Runs, Terms]:
    """Learn in turn from the runs that the last round predicted well. The first has the median."""
    y, predictions = training.y, np.full(len(training.y), np.median(training.y))
    kept, terms = np.full(len(y), False), Terms({}, {}, 1.0)
    for _ in range(MAX_ROUNDS):
        is_near = ~outliers(training.loss, (y - predictions) * np.sqrt(training.weights))
        if is_constant(y[is_near]):
            is_near[:] = True
        if (is_near == kept).all():
            break
        kept = is_near
        some = training.at(np.flatnonzero(kept))
        aliased = bool(training.redundant)
        learner = Learner(some.space, some.y, groups, aliased=aliased, weights=some.weights)
        terms = learner.terms(learner.plain)
        predictions = _held_out(training, kept, terms)
    return Runs(training, np.where(kept, y, predictions)), terms


def _held_out(training: Training, kept: np.ndarray, terms: Terms) -> Array:
    """Each run, predicted from the others that are kept."""
    space, weights = terms.on(training.space)
    y = training.y[kept]
    gram = weighted_gram(space.changed(groups=weights).products(), weights, len(kept))
    noise = terms.noise * training.weights[kept].mean() / training.weights[kept]
    fit = evidence(gram[np.ix_(kept, kept)], noise, y - y.mean())
    predictions = gram[:, kept] @ fit.weights
    predictions += np.median(y - noise * fit.weights - predictions[kept])
    predictions[kept] = y - fit.left_out()
    return predictions

"""What a tuning procedure is scored on, and what it returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, GroupKey, Indices
from rgs_cvx.model.record import FitRecord
from rgs_cvx.optim.losses import SQUARED, Huber, Loss, drawn_in, outliers, saved_share
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.folds import Rows

Support = tuple[Group, ...]


@dataclass(frozen=True)
class Targets:
    """The rows on which a procedure is scored: those of the design, or else a test set."""

    points: Array
    y: Array
    folds: Indices
    is_test_set: bool
    clusters: Indices | None = None  # a number for each row, if related runs are held out together
    weights: Array | float = 1.0  # as from `tempered`
    loss: Loss = SQUARED

    def losses(self, predictions: Array) -> Array:
        """Less a constant for each outlier, whose size would drown the differences."""
        if not self.loss._slides:
            return self.weights * self.loss._deviance(self.y, predictions)
        loss, middle = self.loss, np.full(len(self.y), np.median(self.y))
        near, nearest = (drawn_in(loss, self.y, guess) for guess in (predictions, middle))
        excess = loss._value(near, middle) - loss._value(nearest, middle)
        return self.weights * (loss._value(near, predictions) - excess)

    def q2(self, predictions: Array) -> float:
        """The share of the loss of the best constant that is saved, outliers apart."""
        weights = self.weights * ~self.outliers(predictions)
        loss = SQUARED if isinstance(self.loss, Huber) else self.loss
        return saved_share(loss, self.y, predictions, weights)

    def outliers(self, predictions: Array) -> np.ndarray:
        return outliers(self.loss, (self.y - predictions) * np.sqrt(self.weights))


class Outcome(NamedTuple):
    """What a worker sends back of a fit on some of the rows."""

    support: Support
    predictions: Array
    gap: float
    rank_limited: tuple[GroupKey, ...] = ()
    misses: tuple[str, ...] = ()  # as from `Fitter.misses`


# From training rows, one outcome for each set of rows to predict.
Reselect = Callable[[Rows, Sequence[Rows]], Iterator[Outcome]]


class Guidance(NamedTuple):
    """What a guide found, and its prediction at each centre of the metamodel."""

    transform: str | None
    directions: tuple[dict[str, float], ...]
    outputs: Array | None


UNGUIDED = Guidance(None, (), None)


class Alternatives(NamedTuple):
    """Held-out predictions without the constraints and, at the cost of more fits, with each."""

    free: Array
    each_alone: Callable[[], Array]


@dataclass(frozen=True)
class Tuned:
    """The chosen fit, and how it was chosen."""

    fit: FitRecord
    chosen: dict[str, float]  # "mu", "gamma" and, after a ridge refit, "lambda"
    results: dict[str, Array]  # the same and "mse", for every candidate
    mu_weights: dict[Group, float]
    lambda_weights: dict[Group, float] | None
    selection_gap: float | None  # of the sparse fit, if a ridge refit followed it
    worst_gap: float
    held_out: Array  # at each target, the metamodel of a fit that never saw it
    test_set_use: str  # how a test set gives ``held_out``
    reselect: Reselect  # repeats the selection on other rows
    misses: tuple[str, ...]  # of the fits made for tuning
    guidance: Guidance = UNGUIDED
    alternatives: Alternatives | None = None
    approximation: str | None = None  # which problems the gaps refer to, unless the exact ones
    is_bound: bool = True  # whether a constraint, a ball or the loss changed the fit
    own_error: float = np.inf  # the share of the variance that the final fit seems to miss
    notes: tuple[str, ...] = ()  # what had to be left out of the plan

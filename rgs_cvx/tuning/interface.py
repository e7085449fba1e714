"""What a tuning procedure is given, what it must do, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array, GroupKey, Indices, PerGroup
from rgs_cvx._util.memory import sparse_fit_floats
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.model.record import FitRecord
from rgs_cvx.optim.losses import SQUARED, Huber, Loss, best_constant, outliers
from rgs_cvx.space.anova import MOST_INPUTS_AT_ORDER_THREE, AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.folds import Rows
from rgs_cvx.tuning.runner import Runner

Support = tuple[Group, ...]

# Violations below this share of sd(y) hardly move a prediction error, and are slow to remove.
TUNING_VIOLATION = 1e-2


@dataclass(frozen=True)
class Options:
    """The arguments of `RGSRegressorCV` that concern a procedure."""

    mus: ArrayLike | None
    gammas: ArrayLike | None
    lambdas: ArrayLike | None
    mu_weights: PerGroup | None
    gamma_weights: PerGroup | None
    weights: str | None
    max_groups: int | None
    mixed_kernels: bool
    has_balls: bool
    has_constraints: bool
    guided: bool
    has_weights: bool
    loss: Loss
    max_centres: int | None  # None if a solver is named, since that is meant for the exact problem


@dataclass(frozen=True)
class Targets:
    """The rows on which a procedure is scored: those of the design, or else a test set."""

    points: Array
    y: Array
    folds: Indices
    is_test_set: bool
    clusters: Indices | None = None  # a number for each row, if related runs are held out together
    weights: Array | float = 1.0  # with a mean of 1
    loss: Loss = SQUARED

    def losses(self, predictions: Array) -> Array:
        return self.weights * self.loss._value(self.y, predictions)

    def q2(self, predictions: Array) -> float:
        """The share of the loss of the best constant that is saved, outliers apart."""
        weights = self.weights * ~self.outliers(predictions)
        loss = SQUARED if isinstance(self.loss, Huber) else self.loss
        constant = np.full(len(self.y), best_constant(loss, self.y, weights)[1])
        left, whole = (weights @ loss._value(self.y, guess) for guess in (predictions, constant))
        return 1 - float(left / whole) if whole else 0.0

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
Refit = Callable[[Rows, Sequence[Rows]], Iterator[Outcome]]


class Guidance(NamedTuple):
    """What a guide found, and its prediction at each centre of the metamodel."""

    transform: str | None
    ridges: tuple[dict[str, float], ...]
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
    held_out: Array  # each target, predicted by a model that never saw it
    test_set_use: str  # how a test set gives ``held_out``
    reselect: Refit  # repeats the selection on other rows
    misses: tuple[str, ...]  # of the fits made for tuning
    guidance: Guidance = UNGUIDED
    alternatives: Alternatives | None = None
    approximation: str | None = None  # which problems the gaps refer to, unless the exact ones


@dataclass(frozen=True)
class Procedure(ABC):
    """A way to choose the penalties and fit."""

    name: ClassVar[str]
    most_inputs_at_order_three: ClassVar[int] = MOST_INPUTS_AT_ORDER_THREE

    options: Options

    def column_order(self, space: AnovaSpace) -> list[int]:
        """The columns by which rows are sorted before they are dealt into folds."""
        names = space.inputs.columns
        return sorted(range(len(names)), key=names.__getitem__ if space.inputs.named else None)

    @property
    def max_centres(self) -> int | None:
        """The number of rows beyond which it turns to low-rank matrices, if it can."""
        return None

    def floats(self, space: AnovaSpace) -> int:
        """The most numbers that one process holds."""
        return sparse_fit_floats(len(space.groups), len(space.design), len(space.kernels))

    @abstractmethod
    def objection(self) -> str | None:
        """Why the procedure cannot follow its options, with the cure; None if it can."""

    @abstractmethod
    def tune(self, fitter: Fitter, targets: Targets, run: Runner) -> Tuned:
        """Choose, fit to all the training rows, and score that on the targets."""

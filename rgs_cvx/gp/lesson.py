"""What some runs teach: a covariance, perhaps a guide, and which of the runs are outliers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgs_cvx._util.checks import Array, Indices, is_constant
from rgs_cvx.gp.covariance import Covariance, precisions_of, tempered
from rgs_cvx.gp.learner import MAX_ROWS, Learner, learning_rows
from rgs_cvx.gp.process import Process
from rgs_cvx.gp.stand_ins import StandIns
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import Huber, outliers
from rgs_cvx.space.anova import AnovaSpace

# The most that a guide's leave-one-out error may be, as a multiple of the plain process's. The
# likelihood has spoken for the guide already, and a few extreme runs can decide these errors.
GUIDE_MARGIN = 1.2
# A process costs the cube of its runs.
MOST_RUNS = 1000
# Of learning again without the outliers.
MAX_ROUNDS = 4
# Of the deviance of a constant: a first guess at the dispersion of shares and rates.
FIRST_DISPERSION = 0.25


@dataclass(frozen=True)
class Lesson:
    """Learned from the runs that are ``kept``. Their outputs must vary.

    Under a link, the runs are `StandIns`. ``noise`` is theirs if it is known, and ``curvature`` is
    how sharply the loss of each is curved, beside a square.
    """

    runs: Training
    kept: Indices
    guided: bool
    noise: float | None = None
    curvature: Array | float = 1.0

    @cached_property
    def learner(self) -> Learner:
        groups, aliased = self.runs.possible_groups(), bool(self.runs.redundant)
        return Learner(*self.of_rows(self.kept), groups, aliased=aliased, noise=self.noise)

    @property
    def covariance(self) -> Covariance:
        """That of a plain process, which is a sum of ANOVA components."""
        return self.learner.covariance(self.learner.plain)

    @cached_property
    def guide(self) -> Process | None:
        """A process with a transform or directions, if likelier than the plain one and no worse."""
        if not self.guided or len(self.runs.y) > MAX_ROWS or not (trial := self.learner.richer()):
            return None
        process = Process(*self.of_rows(self.rows), trial)
        return process if process.error < GUIDE_MARGIN * self.learner.plain_error else None

    @cached_property
    def process(self) -> Process:
        """The better of the two."""
        return self.guide or Process(*self.of_rows(self.rows), self.learner.plain)

    @cached_property
    def rows(self) -> Indices:
        """The runs that a process is given."""
        return self.kept[np.unique(learning_rows(*self.of_rows(self.kept)[:2], MOST_RUNS))]

    @cached_property
    def held_out(self) -> Array:
        """Each run, predicted from others."""
        predictions = self.process(self.runs.space.design)
        predictions[self.rows] = self.process.held_out
        return predictions

    @property
    def typical(self) -> Array:
        """The outputs, with any outliers replaced by their predictions."""
        is_kept = np.isin(self.runs.every_row, self.kept)
        return self.runs.y if is_kept.all() else np.where(is_kept, self.runs.y, self.held_out)

    def of_rows(self, rows: Indices) -> tuple[AnovaSpace, Array, Array]:
        """The space, the outputs and the precisions of some runs."""
        runs = self.runs
        return runs.space.changed(rows=rows), runs.y[rows], precisions_of(runs.weights)[rows]


def learn(runs: Training, *, guided: bool) -> Lesson | None:
    """The lesson of the runs, unless no group can vary or y does not.

    Under Huber's loss it is learned in rounds, each from the runs that the one before predicted
    well. The first round has the median as its predictions.
    """
    y, loss = runs.y, runs.loss
    if not runs.possible_groups() or is_constant(y):
        return None
    if not loss._slides:
        return _under_link(runs)
    lesson, predictions = None, np.full(len(y), np.median(y))
    for _ in range(MAX_ROUNDS if isinstance(loss, Huber) else 1):
        predictions = lesson.held_out if lesson else predictions
        kept = np.flatnonzero(~outliers(loss, (y - predictions) * np.sqrt(tempered(runs.weights))))
        kept = np.arange(len(y)) if is_constant(y[kept]) else kept
        if lesson and np.array_equal(kept, lesson.kept):
            break
        lesson = Lesson(runs, kept, guided)
    return lesson


def _under_link(runs: Training) -> Lesson:
    """In two rounds. The first gives better stand-ins, and the dispersion unless y is 0 or 1.

    Whole counts are taken to scatter at least as Poisson's law says.
    """
    y, loss, dispersion = runs.y, runs.loss, 1.0
    is_whole, is_binary = not (y % 1).any(), bool(np.isin(y, loss._range).all())
    if not is_whole:
        flat = loss._deviance(y, 0 * y + loss._link(np.average(y, weights=runs.weights)))
        dispersion = FIRST_DISPERSION * float(np.average(flat, weights=runs.weights))

    def lesson(of: StandIns, noise: float | None) -> Lesson:
        curvature = of.precisions * of.dispersion / runs.weights / 2
        return Lesson(of.training(runs), runs.every_row, False, noise, curvature)

    stand_ins = StandIns.first(runs, dispersion)
    first = lesson(stand_ins, stand_ins.noise if is_binary else None)
    if not (covariance := first.covariance).variances:
        return first
    amplitude = first.learner.plain.fit.amplitude * first.learner.unit
    dispersion = max(dispersion * amplitude * covariance.noise / stand_ins.noise, is_whole)
    stand_ins = stand_ins.under(covariance, amplitude, runs, first.learner.rows, dispersion)
    return lesson(stand_ins, stand_ins.noise)

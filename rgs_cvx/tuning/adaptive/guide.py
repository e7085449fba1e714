"""The guide: a process with a transform of y or with ridges, which the metamodel then copies.

Such a process is no sum of ANOVA components of y. So its predictions, at the runs and at more
points, take the place of the outputs in the refit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from rgs_cvx._util.checks import Array, is_constant
from rgs_cvx._util.memory import WORKING_MATRICES
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.laws import Categorical
from rgs_cvx.space.sampling import even_shares, points_at
from rgs_cvx.tuning.adaptive.learning import MAX_ROWS, Learner, Terms
from rgs_cvx.tuning.adaptive.process import Process
from rgs_cvx.tuning.adaptive.pruning import visible
from rgs_cvx.tuning.interface import Guidance

# Of the rival's leave-one-out error: the most that the guide's may be, and that of its copy. The
# likelihood has spoken for the guide already, and a few extreme runs can decide these errors.
GUIDE_MARGIN, COPY_MARGIN = 1.2, 3.0
# Constraints help a plain process more than a guide. The two are then averaged, at so many added
# points, unless the guide's error is below these shares of the rival's and of the variance.
AVERAGED_POINTS, DECISIVE_SHARES = 128, (0.5, 0.005)
# In that average. A guide that was kept is more often the better of the two.
GUIDE_WEIGHT = 0.75
# On fewer runs, so rich a process can follow the noise and still seem to predict it.
DECISIVE_RUNS = 30
# More points copy the guide better, at a cost that grows as their square.
ADDED_POINTS = 400
# Their normal scores are spread this much wider than the laws', as a fit is worst at the edges.
WIDER = 1.3
# They are rounded to this step, since each distinct value of an input costs an integral.
SCORE_STEP = 0.1
# The copy's kernels are learned from this many of the points.
LEARNING_POINTS = 100
# What passes for noise among those points is mostly detail that all of them resolve. The copy
# assumes this share of it, and at least the second figure, which keeps its coefficients moderate.
NOISE_SHARE, LEAST_NOISE = 0.03, 1e-6


@dataclass(frozen=True)
class Guide:
    """``values`` are the predictions of ``process`` at the design of ``space``: the runs first."""

    process: Process
    space: AnovaSpace
    values: Array
    terms: Terms  # that can copy them
    rival: float  # the mean squared leave-one-out error of a plain process
    error: float  # and its own

    @classmethod
    def of(cls, learner: Learner, space: AnovaSpace, y: Array) -> "Guide | None":
        if (process := guiding_process(learner, space, y)) is None:
            return None
        added = added_points(space)
        space = space.at(np.vstack([space.design, added]))
        values = np.append(process.fitted, process(added))
        if is_constant(values):
            return None
        copier = Learner(space, values, learner.groups, most=LEARNING_POINTS)
        terms = copier.terms(
            visible(copier.like(process.trial), process.error * y.var() / values.var())
        )
        errors = learner.plain_error * y.var(), process.error * y.var()
        return cls(process, space, values, terms, *errors) if terms.variances else None

    @property
    def copy_noise(self) -> float:
        return max(NOISE_SHARE * self.terms.noise, LEAST_NOISE)

    @property
    def is_decisive(self) -> bool:
        errors = self.error / self.rival, self.process.error
        return len(self.process.fitted) >= DECISIVE_RUNS and all(np.less(errors, DECISIVE_SHARES))

    def averaged(self, other: Metamodel) -> "Guide":
        added = added_points(self.space, AVERAGED_POINTS)
        space = self.space.at(np.vstack([self.process.space.design, added]))
        own = np.append(self.process.fitted, self.process(added))
        return replace(
            self, space=space, values=GUIDE_WEIGHT * own + (1 - GUIDE_WEIGHT) * other(space.design)
        )

    def described(self) -> Guidance:
        return Guidance(self.process.transform(), self.process.ridges(), self.values)

    def is_copied(self, left_out: Array) -> bool:
        """Whether a copy with these leave-one-out residuals is good enough to replace the rival."""
        return bool(np.mean(left_out[: len(self.process.fitted)] ** 2) < COPY_MARGIN * self.rival)


def guiding_process(learner: Learner, space: AnovaSpace, y: Array) -> Process | None:
    """A process with a transform or ridges, if it is likelier than a plain one and no worse."""
    # With aliases, a guide would fill in just the terms that the runs cannot show.
    if learner.aliased or len(y) > MAX_ROWS or not (trial := learner.richer()):
        return None
    process = Process(space, y, trial)
    return process if process.error < GUIDE_MARGIN * learner.plain_error else None


def guide_floats(space: AnovaSpace) -> int:
    """The numbers held while a guide is copied."""
    points = (len(space.design) + ADDED_POINTS) * (len(space.design) <= MAX_ROWS)
    return (2 * len(space.kernels) + WORKING_MATRICES) * points**2


def added_points(space: AnovaSpace, count: int = ADDED_POINTS) -> Array:
    """Well spread points of the inputs' laws, on the unit scale."""
    shares = even_shares(space, count)
    for a, column in enumerate(shares.T):
        if (law := space.law(a)) and not isinstance(law, Categorical):
            column[:] = ndtr(SCORE_STEP * np.round(WIDER * ndtri(column) / SCORE_STEP))
    return np.unique(points_at(space, shares), axis=0)

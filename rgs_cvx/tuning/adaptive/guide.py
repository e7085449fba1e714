"""The guide: a process with a transform of y or with directions, which the metamodel then copies.

Such a process is no sum of ANOVA components of y. So its predictions, at the runs and at more
points, take the place of the outputs in the refit.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from rgs_cvx._util.checks import Array, is_constant
from rgs_cvx._util.memory import WORKING_MATRICES
from rgs_cvx.gp.covariance import Covariance
from rgs_cvx.gp.learner import Learner
from rgs_cvx.gp.lesson import Lesson
from rgs_cvx.gp.process import Process
from rgs_cvx.gp.search.pruning import visible
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.training import Training
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group, by_size
from rgs_cvx.space.laws import Categorical
from rgs_cvx.space.sampling import even_shares, points_at
from rgs_cvx.tuning.adaptive.steps import Regression
from rgs_cvx.tuning.interface import Guidance

# The most that the leave-one-out error of a copy may be, as a multiple of the plain process's.
COPY_MARGIN = 3.0
# The selection takes the main effects and the groups that rank this high.
LEADING_GROUPS = 15
# A copy that keeps closer to a guide than this share of the guide's own error gains nothing, and
# needs many more inequalities.
DOUBT_SHARE = 0.05
# Constraints help a plain process more than a guide. The two are then averaged, at so many added
# points, unless the guide's error is below these shares of the rival's and of the variance.
AVERAGED_POINTS, DECISIVE_SHARES = 128, (0.5, 0.005)
# In that average. A guide that was kept is more often the better of the two.
GUIDE_WEIGHT = 0.75
# On fewer runs, so rich a process can follow the noise and still seem to predict it.
DECISIVE_RUNS = 30
# More points copy the guide better, at a cost that grows as their square. A guide from few runs is
# too inexact to repay that, so there are two for each run, within these limits.
ADDED_POINTS = (256, 400)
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
    covariance: Covariance  # that can copy them
    rival: float  # the leave-one-out error of a plain process, as a share of the variance

    @classmethod
    def of(cls, lesson: Lesson) -> "Guide | None":
        """That of a lesson, if it has one that a sum of components can copy."""
        if (process := lesson.guide) is None:
            return None
        space, groups = lesson.runs.space, lesson.runs.possible_groups()
        space = space.at(np.vstack([space.design, added_points(space, _count(space))]))
        if is_constant(values := process(space.design)):
            return None
        copier = Learner(space, values, np.ones(len(values)), groups, most=LEARNING_POINTS)
        trial = visible(copier.like(process.trial), process.error * process.y.var() / values.var())
        guide = cls(process, space, values, copier.covariance(trial), lesson.learner.plain_error)
        if not guide.covariance.variances:
            return None
        error = np.mean(guide.copy.posterior().left_out()[lesson.kept] ** 2)
        return guide if error < COPY_MARGIN * guide.rival * process.y.var() else None

    @cached_property
    def copy(self) -> Regression:
        """The regression on its values."""
        found = Regression.of(Training(self.space, self.values), self.values, self.covariance)
        return found.at(max(NOISE_SHARE * self.covariance.noise, LEAST_NOISE))

    def screening(
        self, copy: Regression, runs: Training, typical: Array, forced: Collection[Group]
    ) -> Regression:
        """The regression on the runs that chooses its inputs, among its leading groups.

        Those that a symmetry has changed in the ``copy`` take part too.
        """
        variances = self.covariance.variances
        forced = [
            *forced,
            *(g for g, m in copy.multiples.items() if m != self.copy.multiples.get(g)),
        ]
        leading = sorted(sorted(variances, key=by_size), key=lambda group: -variances[group])
        groups = {*leading[:LEADING_GROUPS], *forced, *(g for g in variances if len(g) == 1)}
        runs = runs.on(copy.training.space.at(runs.space.design))
        noise = self.covariance.noise + self.process.noise
        return Regression(runs, typical, copy.multiples, noise).among(groups)

    @property
    def doubt(self) -> float:
        """The squared distance from its values within which a constrained copy gains nothing."""
        return DOUBT_SHARE * self.process.error * float(self.process.y.var())

    @property
    def is_decisive(self) -> bool:
        errors = self.process.error / self.rival, self.process.error
        return len(self.process.y) >= DECISIVE_RUNS and all(np.less(errors, DECISIVE_SHARES))

    def averaged(self, other: Metamodel) -> "Guide":
        points = np.vstack([other.space.design, added_points(self.space, AVERAGED_POINTS)])
        values = GUIDE_WEIGHT * self.process(points) + (1 - GUIDE_WEIGHT) * other(points)
        return replace(self, space=self.space.at(points), values=values)

    def described(self, outputs: Array) -> Guidance:
        return Guidance(self.process.transform(), self.process.directions(), outputs)


def _count(space: AnovaSpace) -> int:
    return int(np.clip(2 * len(space.design), *ADDED_POINTS))


def guide_floats(space: AnovaSpace) -> int:
    """The numbers held while a guide is copied."""
    points = len(space.design) + _count(space)
    return (2 * len(space.kernels) + WORKING_MATRICES) * points**2


def added_points(space: AnovaSpace, count: int) -> Array:
    """Well spread points of the inputs' laws, on the unit scale."""
    shares = even_shares(space, count)
    for a, column in enumerate(shares.T):
        if (law := space.law(a)) and not isinstance(law, Categorical):
            column[:] = ndtr(SCORE_STEP * np.round(WIDER * ndtri(column) / SCORE_STEP))
    return np.unique(points_at(space, shares), axis=0)

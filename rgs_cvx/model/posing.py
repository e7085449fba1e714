"""What a fit's `Problem` is made from. It is small, and builds the matrices only on request."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.sites import Functional, Sites
from rgs_cvx.optim.grams import Computed, Grams
from rgs_cvx.optim.losses import SQUARED, Loss
from rgs_cvx.optim.problem import Problem
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group


@dataclass(frozen=True, eq=False)
class Posing:
    """The arguments of `Problem`, for the groups of ``space`` on the runs at ``design``.

    ``jitter`` is the share of `Products.made_definite`, and ``caps`` are variances. ``grams`` only
    saves building the matrices of the runs again.
    """

    space: AnovaSpace
    design: Array
    y: Array
    mu: Array
    gamma: Array
    radius: Array
    weights: Array
    loss: Loss = SQUARED
    ridge: Array | float = 0.0
    jitter: float = 0.0
    functionals: Sequence[Functional] = ()
    budget: float = np.inf
    caps: Mapping[Group, float] = field(default_factory=dict)
    grams: Grams | None = None

    def sites(self) -> Sites:
        functionals = self.functionals
        if self.caps:  # a cap holds over the span of the centres, so each must be a site
            points = [point for f in functionals if f.axis is not None for point in f.points]
            functionals = [*functionals, *map(Functional.value_at, np.unique(points, axis=0))]
        return Sites(self.space, self.design, functionals, self.jitter)

    def problem(self) -> Problem:
        groups, sites, grams = self.space.groups, self.sites(), self.grams
        if self.functionals:
            grams = Grams(groups, Computed(sites.gram, len(groups), len(sites.constant)))
        elif grams is None:
            grams = Grams(groups, self.space.at(self.design).products().made_definite(self.jitter))
        return Problem(
            grams,
            self.y,
            self.mu,
            self.gamma,
            self.radius,
            loss=self.loss,
            sample_weight=self.weights if np.ptp(self.weights) else None,
            ridge=self.ridge,
            lower=[f.limit if f.equal else -np.inf for f in sites.functionals],
            upper=[f.limit for f in sites.functionals],
            constant=sites.constant,
            budget=self.budget,
            caps={group: (sites.omega(group), variance) for group, variance in self.caps.items()},
        )

    def metamodel(self, intercept: float, theta: Array) -> Metamodel:
        """The function of an answer. Its centres are the runs and any other points it needs."""
        if not self.functionals:
            return Metamodel.of(self.space, self.design, intercept, theta)
        sites = self.sites()
        theta = sites.on_centres(theta * [sites.seen_by(group) for group in self.space.groups])
        needed = theta.any(axis=0) | (np.arange(len(sites.centres)) < len(self.y))
        return Metamodel.of(self.space, sites.centres[needed], intercept, theta[:, needed])

    def bare(self) -> "Posing":
        """Without the matrices, to be kept."""
        return replace(self, grams=None)

"""What a fit's `Problem` is made from. It is small, and builds the matrices only on request."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.model.functionals import Functional
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.mirrors import Mirror, averaged_functionals, averaged_model
from rgs_cvx.model.sites import Sites
from rgs_cvx.optim.grams import Computed, Grams
from rgs_cvx.optim.losses import SQUARED, Loss
from rgs_cvx.optim.problem import Problem
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group


@dataclass(frozen=True, eq=False)
class Posing:
    """The arguments of `Problem`, for the groups of ``space`` on the runs at ``design``.

    ``jitter`` is the share of `Products.made_definite`, and ``caps`` are variances. ``grams`` only
    saves building the matrices of the runs again. With ``mirrors``, the function is symmetric.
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
    mirrors: Sequence[Mirror] = ()

    @property
    def n_runs(self) -> int:
        """Of the problem."""
        return len(self.y) * max(len(self.mirrors), 1)

    def sites(self) -> Sites:
        if self.mirrors:
            return self._mirrored().sites()
        functionals = self.functionals
        if self.caps:  # a cap holds over the span of the centres, so each must be a site
            probes = (p for f in functionals for p in f.probes if len(f.probes) + len(p.points) > 2)
            points = np.unique([point for probe in probes for point in probe.points], axis=0)
            functionals = [*functionals, *map(Functional.value_at, points)]
        return Sites(self.space, self.design, functionals, self.jitter)

    def problem(self) -> Problem:
        if self.mirrors:
            return self._mirrored().problem()
        groups, sites, grams = self.space.groups, self.sites(), self.grams
        if self.functionals:
            matrix = partial(_gram_at, sites, groups)
            grams = Grams(groups, Computed(matrix, len(groups), len(sites.constant)))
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
            lower=[f.lower for f in sites.functionals] / sites.units,
            upper=[f.upper for f in sites.functionals] / sites.units,
            constant=sites.constant,
            budget=self.budget,
            caps={group: (sites.omega(group), variance) for group, variance in self.caps.items()},
        )

    def metamodel(self, intercept: float, theta: Array) -> Metamodel:
        """The function of an answer. Its centres are the runs and any other points it needs."""
        centres = self.design
        if self.mirrors:
            model = averaged_model(self._mirrored().metamodel(intercept, theta), self.mirrors)
            centres, theta = model.centres, model.dense_theta()
        elif self.functionals:
            centres = (sites := self.sites()).centres
            theta = np.array([*map(sites.on_centres, theta, self.space.groups)])
        needed = theta.any(axis=0) | (np.arange(len(centres)) < len(self.y))
        return Metamodel.of(self.space, centres[needed], intercept, theta[:, needed])

    def _mirrored(self) -> "Posing":
        """A problem that no mirror changes, and that is this one for a symmetric function.

        The mean of the mirror images of any optimum is then an optimum too.
        """
        space, mirrors, groups = self.space, self.mirrors, self.space.groups
        place = {group: v for v, group in enumerate(groups)}
        images = np.array([[place.get(m.group(group), -1) for group in groups] for m in mirrors])
        mu, gamma, ridge = (
            np.broadcast_to(penalty, len(groups))[np.where(images < 0, images[0], images)].mean(0)
            for penalty in (self.mu, self.gamma, self.ridge)
        )
        caps: dict[Group, float] = {}
        for group, variance in sorted(self.caps.items(), key=lambda item: -item[1]):
            caps |= {image: variance for m in mirrors if (image := m.group(group)) in place}
        return replace(
            self,
            design=np.vstack([mirror.points(space, self.design) for mirror in mirrors]),
            y=np.tile(self.y, len(mirrors)),
            weights=np.tile(self.weights, len(mirrors)),
            mu=mu,
            gamma=gamma,
            ridge=ridge,
            radius=np.where(images < 0, 0.0, self.radius[images]).min(axis=0),
            functionals=averaged_functionals(self.functionals, space, mirrors),
            caps=caps,
            grams=None,
            mirrors=(),
        )

    def bare(self) -> "Posing":
        """Without the matrices, to be kept."""
        return replace(self, grams=None)


def _gram_at(sites: Sites, groups: Sequence[Group], v: int) -> Array:
    return sites.gram(groups[v])

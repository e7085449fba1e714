"""Swaps of inputs, under which a function must not change."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.model.functionals import Functional, Probe
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group

# Each is one more copy of the runs. Four inputs that are all alike have this many.
MOST_MIRRORS = 24


@dataclass(frozen=True)
class Mirror:
    """Input a takes the place of input ``targets[a]``."""

    targets: tuple[int, ...]

    def group(self, group: Group) -> Group:
        return tuple(sorted(self.targets[a] for a in group))

    def points(self, space: AnovaSpace, points: Array) -> Array:
        moved = np.empty_like(points)
        for a, b in enumerate(self.targets):
            moved[:, space.members[b]] = points[:, space.members[a]]
        return moved


def mirrors_of(swaps: Iterable[Group], n_inputs: int) -> list[Mirror]:
    """All the orders of the inputs that these swaps lead to. The first changes nothing."""
    found, pairs = [tuple(range(n_inputs))], list(filter(None, swaps))
    for targets in found:
        others = (tuple({a: b, b: a}.get(c, c) for c in targets) for a, b in pairs)
        found += dict.fromkeys(other for other in others if other not in found)
        if len(found) > MOST_MIRRORS:
            raise InputError(
                f"These symmetries would need more than {MOST_MIRRORS} copies of the runs, which "
                "is the limit. Make fewer inputs symmetric: at most four can all be alike."
            )
    return [*map(Mirror, found)]


def averaged_functionals(
    functionals: Sequence[Functional], space: AnovaSpace, mirrors: Sequence[Mirror]
) -> list[Functional]:
    """They give the same for a symmetric function, and no mirror changes them."""

    def image(probe: Probe, mirror: Mirror) -> Probe:
        axis = None if probe.axis is None else mirror.targets[probe.axis]
        group = probe.group and mirror.group(probe.group)
        return Probe(mirror.points(space, probe.points), probe.weights, axis, group)

    return [
        replace(
            functional,
            probes=[image(probe, mirror) for mirror in mirrors for probe in functional.probes],
            weights=[weight / len(mirrors) for _ in mirrors for weight in functional.weights],
        )
        for functional in functionals
    ]


def averaged_model(model: Metamodel, mirrors: Sequence[Mirror]) -> Metamodel:
    """The mean of its mirror images. Its own centres come first, and repeats are merged."""
    space, count = model.space, len(model.centres)
    centres = np.vstack([mirror.points(space, model.centres) for mirror in mirrors])
    firsts, places = np.unique(centres, axis=0, return_index=True, return_inverse=True)[1:]
    theta = np.zeros((len(space.groups), len(centres)))
    for mirror, own in zip(mirrors, firsts[places.ravel()].reshape(-1, count), strict=True):
        for group, row in model.theta.items():
            np.add.at(theta[space.groups.index(mirror.group(group))], own, row / len(mirrors))
    return Metamodel.of(space, centres, model.intercept, theta)

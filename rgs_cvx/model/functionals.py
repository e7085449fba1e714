"""Linear functionals of f, with their limits. Points are on the unit scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.space.groups import Group


@dataclass(frozen=True, eq=False)
class Probe:
    """A functional that acts on one input at a time, so that its Gram matrices are products.

    It is the value at one point. With an ``axis`` it is the derivative there in that input's own
    units, or for several points on one line a difference, whose ``weights`` sum to 0. With a
    ``group`` it sees only that component.
    """

    points: Array
    weights: Array = field(default_factory=lambda: np.ones(1))
    axis: int | None = None
    group: Group | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Probe) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[object, ...]:
        return self.points.tobytes(), self.weights.tobytes(), self.axis, self.group

    @property
    def is_slope(self) -> bool:
        return self.axis is not None and len(self.points) == 1


@dataclass(frozen=True, eq=False)
class Functional:
    """A weighted sum of probes and of the mean of f."""

    probes: Sequence[Probe]
    weights: Sequence[float] = (1.0,)
    lower: float = -np.inf
    upper: float = np.inf
    mean: float = 0.0

    @classmethod
    def value_at(cls, point: Array, lower: float = -np.inf, upper: float = np.inf) -> Functional:
        return cls([Probe(point[None])], lower=lower, upper=upper)

    @classmethod
    def summing(
        cls, terms: Sequence[Functional], weights: Array, lower: float, upper: float
    ) -> Functional:
        used = [(terms[k], float(weights[k])) for k in np.flatnonzero(weights).tolist()]
        return cls(
            [probe for term, _ in used for probe in term.probes],
            [weight * own for term, weight in used for own in term.weights],
            lower,
            upper,
            sum(weight * term.mean for term, weight in used),
        )

    @property
    def constant(self) -> float:
        """Its value on f = 1."""
        pairs = zip(self.probes, self.weights, strict=True)
        return self.mean + sum(w for p, w in pairs if p.axis is None and p.group is None)


MEAN = Functional((), (), mean=1.0)


def points_of(functionals: Sequence[Functional], like: Array) -> Array:
    """All that they look at, in a table as wide as ``like``."""
    probes = dict.fromkeys(probe for functional in functionals for probe in functional.probes)
    return np.vstack([like[:0], *(probe.points for probe in probes)])


def admits_a_constant(functionals: Sequence[Functional]) -> bool:
    c, *limits = np.reshape([(f.constant, f.lower, f.upper) for f in functionals], (-1, 3)).T
    low, high = np.sort(np.array(limits)[:, c != 0] / c[c != 0], axis=0)
    is_met_at_zero = (limits[0] <= 0) & (limits[1] >= 0)
    return bool(is_met_at_zero[c == 0].all() and (low[:, None] <= high.min(initial=np.inf)).all())

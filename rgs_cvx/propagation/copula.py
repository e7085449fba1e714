"""Inputs that a Gaussian copula joins: their points, and their law given some of them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, ndtri

from rgs_cvx._util.checks import EPS, Array, Indices
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.laws import Categorical, Law
from rgs_cvx.space.quadrature import Atoms, Measure, Panels
from rgs_cvx.space.quantiles import atoms_at

# A value with less probability than this fixes its score nearly enough.
NARROW_SLICE = 0.04
# Gibbs sweeps go on until this share of the start is left, or up to the second figure.
MEMORY, MOST_SWEEPS = 0.005, 50


class Copula:
    """It has only the ``inputs`` that the model uses, or that are correlated with those.

    ``laws`` has the new law of any of them.
    """

    def __init__(self, model: Metamodel, laws: Mapping[int, Law], correlation: Array) -> None:
        self.space, self.laws, self.used = model.space, laws, set[int]().union(*model.theta)
        families = connected_components(correlation != 0)[1]
        # A constant model still needs something to sample.
        self.inputs = np.flatnonzero(np.isin(families, families[list(self.used) or [0]])).tolist()
        self.R = correlation[np.ix_(self.inputs, self.inputs)]
        self._root = np.linalg.cholesky(self.R)
        self._slices = {
            k: ndtri(np.append(0, np.append(np.cumsum(atoms.weights)[:-1], 1)).clip(0, 1))
            for k, a in enumerate(self.inputs)
            if isinstance(atoms := self._measure(a), Atoms)
            and atoms.weights.max() > NARROW_SLICE
            and np.count_nonzero(self.R[k]) > 1
        }
        rate = max(1 - np.linalg.eigvalsh(self.R)[0], MEMORY) if self._slices else MEMORY
        self._sweeps = (
            min(int(np.log(MEMORY) / np.log(rate)), MOST_SWEEPS) if len(self._slices) > 1 else 1
        )

    def _measure(self, a: int) -> Measure:
        return (self.laws.get(a) or self.space.law(a) or self.space.kernels[a]).measure

    def scores(self, shares: Array) -> Array:
        """From points of the unit cube."""
        return ndtri(shares.clip(EPS, 1 - EPS)) @ self._root.T

    def points(self, scores: Array) -> Array:
        """On the model's unit scale. The inputs that it does not use stay at its first run."""
        points = np.tile(self.space.design[0], (len(scores), 1))
        for a, z in zip(self.inputs, scores.T, strict=True):
            if a in self.used:
                unit = self.on_unit_scale(a, ndtr(z).clip(EPS, 1 - EPS))
                points[:, self.space.members[a]] = unit.reshape(len(z), -1)
        return points

    def on_unit_scale(self, a: int, probabilities: Array) -> Array:
        measure, old, new = self._measure(a), self.space.law(a), self.laws.get(a)
        if isinstance(measure, Atoms):
            unit = atoms_at(measure, probabilities)
        else:
            assert isinstance(measure, Panels)
            unit = measure.quantile(probabilities)
        if not (old and new):
            return unit
        values = new.from_unit(unit)
        return old.to_unit(values if isinstance(old, Categorical) else values.astype(float))

    def mixtures(
        self,
        z: Array,
        other: Array,
        order: Indices,
        counts: Sequence[int],
        rng: np.random.Generator,
    ) -> Iterator[Array]:
        """For each count, scores with so many first inputs of ``z``, and the others drawn anew.

        The new draws come from ``other``. ``order`` has a row for all the points, or one for each.
        """
        root = np.linalg.cholesky(self.R[order[:, :, None], order[:, None, :]])
        inverse, back = np.linalg.inv(root), np.argsort(order)
        kept, new = (
            np.vecdot(inverse, np.take_along_axis(x, order, 1)[:, None]) for x in (z, other)
        )
        for count in counts:
            white = np.hstack(
                [self._loosened(kept[:, :count], z, inverse, back, rng), new[:, count:]]
            )
            yield np.take_along_axis(np.vecdot(root, white[:, None]), back, 1)

    def _loosened(
        self, white: Array, z: Array, inverse: Array, back: Indices, rng: np.random.Generator
    ) -> Array:
        """A discrete value fixes only a slice of its score, so that is drawn again within it."""
        white, z, count = white.copy(), z.copy(), white.shape[1]
        for k, edges in [*self._slices.items()] * self._sweeps:
            # The inverse is triangular, so this is 0 where the input is not among the first.
            along = np.take_along_axis(inverse[:, :count], back[:, k, None, None], 2)[..., 0]
            sd = 1 / np.sqrt(np.maximum(np.vecdot(along, along), EPS))
            mean, place = z[:, k] - np.vecdot(along, white) * sd**2, np.searchsorted(edges, z[:, k])
            low, high = edges[place - 1], edges[place]
            drawn = mean + sd * ndtri(
                rng.uniform(ndtr((low - mean) / sd), ndtr((high - mean) / sd))
            )
            # Far in a tail, rounding can put the draw outside the slice.
            drawn = np.where((back[:, k] < count) & (low < drawn) & (drawn < high), drawn, z[:, k])
            white += along * (drawn - z[:, k])[:, None]
            z[:, k] = drawn
        return white

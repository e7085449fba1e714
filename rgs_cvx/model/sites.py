"""The Gram matrices of some runs and functionals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import WORKING_MATRICES, require_floats
from rgs_cvx.model.functionals import Functional, points_of
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.space.products import definite, group_product
from rgs_cvx.space.slopes import slope_stencil

# Units are powers of this. Rounding in a site of quite another size would hide the gap.
UNIT_STEP = 256.0


class Sites:
    """The runs, followed by some functionals. Each run is a probe, and each site a mix of probes.

    ``centres`` are the points that they need, and ``constant`` their values on f = 1. ``sizes`` say
    how large the functionals are beside a value, and each site is its functional over its unit.
    ``jitter`` is the share of `Products.made_definite`.
    """

    def __init__(
        self, space: AnovaSpace, design: Array, functionals: Sequence[Functional], jitter: float = 0
    ) -> None:
        self.functionals, self._space, self._jitter = functionals, space, jitter
        self._n = n = len(design)
        probes = list(dict.fromkeys(probe for f in functionals for probe in f.probes))
        self._points, self._probes = np.vstack([design, points_of(functionals, design)]), probes
        size = (len(space.kernels) + WORKING_MATRICES) * len(self._points) ** 2 * bool(probes)
        require_floats(size, f"Limits at {len(self._points) - n} points", "Use fewer points")
        self._acting = _rows(n, [probe.weights for probe in probes])
        self._axes = np.array([-1] * n + [-1 if p.axis is None else p.axis for p in probes])
        self._is_slope = np.array([False] * n + [probe.is_slope for probe in probes])

        # The matrices hold slopes in the coordinates, where rounding is like that of the values.
        stencils = {
            probe: slope_stencil(space, probe.axis or 0, probe.points[0])
            if probe.is_slope
            else (probe.points, probe.weights, 1.0)
            for probe in probes
        }
        points = np.vstack([design[:0], *(stencil[0] for stencil in stencils.values())])
        extra, places = np.unique(points, axis=0, return_inverse=True)
        self.centres = np.vstack([design, extra])
        self._stencils = _rows(n, [stencil[1] for stencil in stencils.values()], places.ravel())

        place = {probe: k for k, probe in enumerate(probes)}
        rates = [np.multiply(f.weights, [stencils[p][2] for p in f.probes]) for f in functionals]
        constant = np.array([f.constant for f in functionals])
        sizes = (np.abs([*own, c]).max() for own, c in zip(rates, constant, strict=True))
        self.sizes = np.array([size or 1.0 for size in sizes])
        self.units = UNIT_STEP ** np.round(np.emath.logn(UNIT_STEP, self.sizes))
        self.constant = np.append(np.ones(n), constant / self.units)
        columns = [place[probe] for f in functionals for probe in f.probes]
        self._mix = _rows(n, [*map(np.divide, rates, self.units)], columns)
        self._mix.sum_duplicates()  # what cancels must leave no rounding for a solver to use
        self._is_diagonal = [[*f.probes] for f in functionals] == [[probe] for probe in probes]
        self._factors: dict[int, Array] = {}

    def gram(self, group: Group) -> Array:
        product = group_product({a: self._factor(a) for a in group}, group)
        if self._is_diagonal:
            sizes = self._mix.data * self._seen_by(group)
            return product if (sizes == 1).all() else sizes[:, None] * product * sizes
        mix = csr_array(self._mix * self._seen_by(group))
        gram = mix @ (mix @ product).T
        # Sums of the same few probes depend on each other, which the probes' own jitter leaves so.
        shift = self._jitter * product.diagonal()[: self._n].mean()
        return (gram + gram.T) / 2 + np.diag(shift * (mix * mix).sum(axis=1))

    def omega(self, group: Group) -> Array:
        """The matrix for which the variance of a component is theta' Omega theta."""
        ((_, omega),) = self._space.omegas(self.centres, [group])
        basis = self.on_centres(np.eye(len(self.constant)), group)
        return basis @ omega @ basis.T

    def on_centres(self, theta: Array, group: Group) -> Array:
        """A group's coefficients of the sites, as coefficients of the centres."""
        return (theta @ self._mix * self._seen_by(group)) @ self._stencils

    def _seen_by(self, group: Group) -> np.ndarray:
        """All the probes but those of other groups, and those along inputs that the group lacks."""
        is_own = [True] * self._n + [probe.group in (None, group) for probe in self._probes]
        return (self._axes[:, None] == (-1, *group)).any(axis=1) & is_own

    def _factor(self, a: int) -> Array:
        """One input's matrix on the probes."""
        if a not in self._factors:
            kernel, column = self._space.kernels[a], self._space.column(self._points, a)
            values, places = np.unique(column, axis=0, return_inverse=True)
            matrix, places, starts = kernel(values, values), places.ravel(), self._acting.indptr
            weights = self._acting.data * np.repeat(self._axes == a, np.diff(starts))
            weights[starts[:-1][self._axes != a]] = 1
            if (sloped := starts[:-1][self._is_slope & (self._axes == a)]).size:
                mixed, both = kernel.slopes(column[sloped], values)
                matrix = np.block([[matrix, mixed.T], [mixed, both]])
                places[sloped] = len(values) + np.arange(len(sloped))
            acting = csr_array((weights, places, starts), shape=(len(self._axes), len(matrix)))
            factor = acting @ (acting @ matrix).T
            self._factors[a] = definite((factor + factor.T) / 2, self._jitter, self._n)
        return self._factors[a]


def _rows(n: int, weights: Sequence[Array], places: ArrayLike | None = None) -> csr_array:
    """The identity of n runs, then rows with these weights, by default each in its own columns."""
    data = np.concatenate([np.ones(n), *weights])
    columns = np.arange(len(data))
    if places is not None:
        columns[n:] = np.add(n, places)
    starts = np.cumsum([0, *[1] * n, *map(len, weights)])
    return csr_array((data, columns, starts), shape=(len(starts) - 1, columns.max() + 1))


def values_of(model: Metamodel, functionals: Sequence[Functional]) -> tuple[Array, Array]:
    """What each gives for this function, and its size."""
    sites, n = Sites(model.space, model.centres, functionals), len(model.centres)
    parts = (sites.gram(group)[n:, :n] @ theta for group, theta in model.theta.items())
    return sites.units * sum(parts, model.intercept * sites.constant[n:]), sites.sizes


def excesses_of(model: Metamodel, functionals: Sequence[Functional]) -> tuple[Array, Array]:
    """By how much it misses the limits of each, which is below 0 with slack; and the sizes."""
    if not functionals:
        return np.empty(0), np.empty(0)
    values, sizes = values_of(model, functionals)
    lower, upper = np.array([(f.lower, f.upper) for f in functionals]).T
    return np.maximum(lower - values, values - upper), sizes

"""Each input's Gram matrix as a cheap, differentiable function of its kernel's parameters.

A kernel that is being learned is evaluated on a few Chebyshev nodes and interpolated to the rows.
This only guides the search: the fit that follows uses the exact kernels.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.gp.posterior import Dense, Effects
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.coordinates import (
    Coordinate,
    UnitScale,
    allows_curvature,
    coordinate_of,
    has_logarithm,
)
from rgs_cvx.space.kernels import LENGTH_SCALES, Kernel, blend, blend_with_slopes
from rgs_cvx.space.laws import Law, UnboundedContinuous
from rgs_cvx.space.quadrature import Atoms

# More nodes follow shorter length scales, and make each trial slower.
N_NODES = 32
NODES = (1 - np.cos(np.pi * (np.arange(N_NODES) + 0.5) / N_NODES)) / 2
_IDENTITY = np.eye(N_NODES)
DISTANCES = np.abs(NODES[:, None] - NODES)
# By symmetry only a quarter of them differ.
_DISTINCT, _PLACES = np.unique(DISTANCES.round(14), return_inverse=True)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, N_NODES - 1))
# From values on the nodes to the derivative of their interpolant there.
_DERIVATIVE = 2 * chebyshev.chebval(2 * NODES - 1, chebyshev.chebder(_TO_COEFFICIENTS)).T
# The nodes span the rows, and all of the law but this much at each end.
TAIL = 1e-4
# Spreads, as shares of a coordinate's range. Below the first, the law has no variance, or next to
# none. Below the second, much of it lies in tails that no run reaches, so the coordinate must earn
# its place. Below the third, ranks are worth a trial.
LEAST_SPREAD, TAILED_SPREAD, NARROW_SPREAD = 5e-4, 0.06, 0.4
# Coordinates that differ by less than this many standard deviations are as good as one.
LEAST_DIFFERENCE = 0.035
PROBABILITIES = np.linspace(0.02, 0.98, 25)


def _interpolator(x: Array) -> Array:
    angles = np.arccos(np.clip(2 * x - 1, -1, 1))
    return np.cos(np.outer(angles, np.arange(N_NODES))) @ _TO_COEFFICIENTS


class TrialCoordinate(NamedTuple):
    """One coordinate of an input, on the nodes."""

    name: str | None
    spread: float  # the unit of the length scale
    width: float  # of the nodes, in that unit
    to_rows: Array
    weights: Array
    line: Array  # the matrix of a straight line of variance 1

    @classmethod
    def of(cls, name: str | None, coordinate: Coordinate, unit: Array) -> Self:
        (nodes, weights), t = coordinate.rule, coordinate(unit)
        if isinstance(coordinate, UnitScale):
            name = None
        bulk = nodes[np.searchsorted(np.cumsum(weights), [TAIL, 1 - TAIL])]
        low, high = min(bulk[0], t.min()), max(bulk[1], t.max())
        width, spread = (high - low) or 1.0, coordinate.spread or 1.0
        on_nodes = weights @ _interpolator((nodes - low) / width)
        to_rows, scores = _interpolator((t - low) / width), coordinate.scores(low + width * NODES)
        return cls(name, spread, width / spread, to_rows, on_nodes, np.outer(scores, scores))

    def is_on(self, name: str | None) -> bool:
        return (self.name or "units") == (name or "units")

    def on_nodes(self, shape: Array) -> Array:
        """Its centred matrix, at one column of a shape."""
        scale, roughness, odds = np.exp(shape)
        distances = self.width * DISTANCES[None] / (scale + LENGTH_SCALES[0] / self.spread)
        k = _centred(blend(distances, roughness), self.weights[None])[0][0]
        return (k + odds * self.line) / (1 + odds)

    def matrix(self, shape: Array) -> Array:
        """The same on the rows."""
        return self.to_rows @ self.on_nodes(shape) @ self.to_rows.T

    def kernel(self, shape: Array) -> Kernel:
        """The kernel that the matrix stands for."""
        scale, roughness, odds = np.exp(shape).tolist()
        length = scale * self.spread + LENGTH_SCALES[0]
        return Kernel("blend", length, min(roughness, 1), self.name, odds / (1 + odds))


class TrialKernels:
    """The centred matrices of ``inputs``, each scaled to a mean diagonal of 1 under its law.

    ``order`` lists the inputs as the matrices come: the ``learned`` ones, then the fixed ones.
    A learned one has ``choices`` of coordinate, and starts with the first.
    """

    def __init__(self, space: AnovaSpace, inputs: Sequence[int]) -> None:
        self.learned = [a for a in inputs if a in space.open_kernels]
        fixed = [a for a in inputs if a not in space.open_kernels]
        self.order = [*self.learned, *fixed]
        self.choices = []
        for a in self.learned:
            law, x = space.inputs.laws[space.members[a][0]], space.column(space.design, a)
            names = plausible_coordinates(law)
            if a in space.curved:
                names = [name for name in names if allows_curvature(law, name)] or ["units"]
            self.choices.append(
                [TrialCoordinate.of(name, coordinate_of(law, name), x) for name in names]
            )
        n, count = len(space.design), len(self.learned)
        self._matrices = np.empty((len(inputs), n, n))
        for k, a in enumerate(fixed, count):
            x, kernel = space.column(space.design, a), space.kernels[a]
            self._matrices[k] = kernel(x, x) / kernel.mean_diagonal
        self._use([axes[0] for axes in self.choices])

    def _use(self, axes: list[TrialCoordinate]) -> None:
        self.axes, n = axes, self._matrices.shape[1]
        self._to_rows = np.array([axis.to_rows for axis in axes]).reshape(-1, n, N_NODES)
        self._weights = np.array([axis.weights for axis in axes]).reshape(-1, N_NODES)
        self._widths = np.array([axis.width for axis in axes])
        self._lines = np.array([axis.line for axis in axes]).reshape(-1, N_NODES, N_NODES)
        self._shortest = LENGTH_SCALES[0] / np.array([axis.spread for axis in axes])[:, None]
        # The coordinates of the rows, in spreads.
        self.rows = (self._to_rows @ NODES).T * self._widths
        self._from_rows = self._to_rows.transpose(0, 2, 1).copy()

    def on(self, axes: list[TrialCoordinate]) -> Self:
        """The same kernels on other choices of coordinate."""
        other = copy(self)
        other._use(axes)
        return other

    def preferring(self, names: Sequence[str | None]) -> Self:
        """The same kernels, each on the coordinate of this name if it is among its choices."""
        pairs = zip(self.choices, names, strict=True)
        return self.on([min(axes, key=lambda axis: not axis.is_on(name)) for axes, name in pairs])

    def exact(self, shape: Array) -> dict[int, Kernel]:
        """The kernels that the learned matrices stand for."""
        return dict(zip(self.learned, map(TrialCoordinate.kernel, self.axes, shape.T), strict=True))

    def slopes(self, shape: Array) -> Array:
        """The derivative of each learned matrix in the coordinate of its row, per spread."""
        k = np.array([*map(TrialCoordinate.on_nodes, self.axes, shape.T)])
        return self._to_rows @ _DERIVATIVE @ k @ self._from_rows / self._widths[:, None, None]

    def at(self, shape: Array) -> tuple[Array, Callable[[Array, Dense], Effects]]:
        """The matrices at ``shape``, as in `Parameters`.

        They are overwritten by the next call. The function that comes with them gives the effects
        of their derivatives in ``shape``, each times one of the matrices that it gets.
        """
        w, count = self._weights, len(self.learned)
        scale, roughness, odds = np.exp(shape)[:, :, None]
        length, rest = scale + self._shortest, 1 / (1 + odds[:, None])
        values = blend_with_slopes(self._widths[:, None] / length * _DISTINCT, roughness)
        values[1] *= scale / length
        k, share, size = _centred(values[0].take(_PLACES, axis=1), w)
        whole = rest * (k + odds[:, None] * self._lines)
        np.matmul(self._to_rows @ whole, self._from_rows, out=self._matrices[:count])

        def changes(times: Array, fit: Dense) -> Effects:
            # Centring is P k P', where P minimises the result, so P has no first-order effect.
            P = _IDENTITY - share[:, :, None] * w[:, None]
            slopes = P @ values[1:].take(_PLACES, axis=2) @ (P.transpose(0, 2, 1) / size)
            slopes -= k * np.vecdot(np.einsum("saii->sai", slopes), w)[..., None, None]
            slopes = rest * np.concatenate([slopes, [odds[:, None] * rest * (self._lines - k)]])
            # The fit is taken to the nodes, which is cheaper than each derivative to the rows.
            on_nodes = self._from_rows @ (times[:count] * fit.slopes) @ self._to_rows
            pulled = times[:count] @ (fit.coefficients[:, None] * self._to_rows)
            images = np.vecdot(self._to_rows @ slopes, pulled).reshape(-1, len(fit.slopes))
            return np.column_stack([np.sum(slopes * on_nodes, axis=(2, 3)).ravel(), images])

        return self._matrices, changes


def _centred(k: Array, w: Array) -> tuple[Array, Array, Array]:
    """Kernels on the nodes, centred and scaled under weights w; m / c; and the former sizes."""
    m = np.vecdot(k, w[:, None])
    share = m / np.vecdot(m, w)[:, None]
    k -= m[:, :, None] * share[:, None]
    size = np.vecdot(np.einsum("aii->ai", k), w)[:, None, None]
    return k / size, share, size


def plausible_coordinates(law: Law) -> list[str]:
    """The names of one or more coordinates, the plainest first."""
    if isinstance(atoms := law.measure, Atoms):
        probes = atoms.nodes[np.searchsorted(np.cumsum(atoms.weights), PROBABILITIES)]
        if len(atoms.nodes) < 3:
            return ["units"]
    else:
        probes = law.unit_quantile(PROBABILITIES)
    found: dict[str, Array] = {}
    widest = 0.0
    for name in ("units", "log", "score"):
        if name == "log" and not (has_logarithm(law) and (law.low > 0 or law.high == np.inf)):
            continue
        if name == "score" and widest > NARROW_SPREAD and not isinstance(law, UnboundedContinuous):
            continue
        try:
            coordinate = coordinate_of(law, name)
        except InputError:
            continue
        t = coordinate.scores(coordinate(probes))
        is_new = all(np.abs(t - other).max() > LEAST_DIFFERENCE for other in found.values())
        if is_new and coordinate.spread > LEAST_SPREAD:
            found[name] = t
            widest = max(widest, coordinate.spread)
    by_safety = sorted(found, key=lambda name: coordinate_of(law, name).spread < TAILED_SPREAD)
    return by_safety or ["score"]

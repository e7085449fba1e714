"""One input's kernel, centred under its law."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.errors import DataWarning
from rgs_cvx._util.memory import chunks
from rgs_cvx.space.coordinates import Coordinate
from rgs_cvx.space.kernels import WITHOUT_SCALE, Kernel, KernelFunction, kernel_slopes, less_one
from rgs_cvx.space.quadrature import NO_KINKS, Atoms, Measure, Panels

# About twenty roundings. With m any less accurate, the centred matrices can be indefinite.
QUADRATURE_TOLERANCE = 4e-15
# Bounds the work on a kernel that never settles, which gets a warning.
MAX_PARTS = 1024
# Above this share of distinct values, leaving out the repeats saves less than it costs.
MOSTLY_DISTINCT = 0.8
# Over a law that spans less than this share of its length scale, a kernel is nearly 1. Centring
# would then cancel most of its digits, so that 1 is taken out first.
NEARLY_FLAT = 0.02
# Multiples of the golden ratio stay clear of the panel edges.
PROBES = np.arange(1, 41) * (np.sqrt(5) - 1) / 2 % 1


class CentredKernel:
    """k0(x, z) = k(x, z) - m(x) m(z) / c, with m(x) = E k(x, U) and c = E k(U, V).

    Its methods take values on the unit scale. ``kernel`` and ``measure`` are on the coordinate.
    It computes with what is left of k, m and c above a level L, which is mostly 0. The share
    ``line`` of its variance is then given to the line.
    """

    def __init__(self, kernel: KernelFunction, coordinate: Coordinate) -> None:
        self.kernel, self.coordinate, measure = kernel, coordinate, coordinate.measure
        self.measure = _resolving(kernel, measure) if isinstance(measure, Panels) else measure
        nodes, weights = self.measure.rule(NO_KINKS)
        self._recent: list[tuple[Array, Array]] = []
        self.vanishes = len(nodes) == 1
        self._level, self._rest = 0.0, kernel
        if (
            type(kernel) is Kernel
            and kernel.name not in WITHOUT_SCALE
            and coordinate.spread < NEARLY_FLAT * kernel.length_scale
        ):
            self._level, self._rest = 1.0, partial(less_one, kernel)
        self.is_nearly_flat = bool(self._level)
        means, diagonal = self.measure.embedding(self._rest, nodes), self._rest(nodes, nodes)
        self._nodes, self._means, self._total = nodes, means, float(weights @ means)
        # A kernel that is centred already has m = 0 and c = 0, and needs no correction.
        # Its computed c is rounding error, some hundreds of times smaller than this share.
        centred = self._level + self._total <= 1e-13 * float(weights @ diagonal)
        self._normaliser = 0.0 if centred else 1 / np.sqrt(self._level + self._total)
        # E k0(U, U): the variance of a draw from the Gaussian process with this kernel.
        corrections = self._normaliser * means
        self.mean_diagonal = float(weights @ self._centred(diagonal, corrections, corrections))
        self.line = kernel.line if type(kernel) is Kernel else 0.0

    def __call__(self, x: Array, z: Array) -> Array:
        """The matrix of k0(x_i, z_j)."""
        left, rows = self._distinct(x)
        right, columns = (left, rows) if z is x else self._distinct(z)
        matrix = self._matrix(left, right)
        if z is x:  # a user's kernel may be symmetric only to rounding
            matrix = (matrix + matrix.T) / 2
        return np.ascontiguousarray(matrix[:, columns])[rows]

    def at_coordinates(self, t: Array, z: Array) -> Array:
        """The same for rows that are given by their coordinates."""
        right, columns = self._distinct(z)
        return self._matrix(t, right)[:, columns]

    def given_means(self, t: Array, means: Array, u: Array) -> Array:
        """The same between two sets of coordinates, where `mean_rest` at t is known."""
        return self._matrix(t, u, self._normaliser * means)

    def mean_rest(self, t: Array) -> Array:
        """m(t) - L, for coordinates in any shape."""
        return self._embedding(t.ravel()).reshape(t.shape)

    def diagonal_at(self, t: Array) -> Array:
        """k0(t, t) at some coordinates."""
        correction = self._correction(t)
        return self._with_line(self._centred(self._rest(t, t), correction, correction), t, t)

    def slopes(self, x: Array, z: Array) -> tuple[Array, Array]:
        """In the coordinate: the derivative of k0(x_i, z_j) in x, and of k0(x_i, x_j) in both."""
        assert isinstance(self.kernel, Kernel)
        t, u, slopes = self.coordinate(x), self.coordinate(z), partial(kernel_slopes, self.kernel)
        own = self._normaliser * self.measure.embedding(lambda t, u: slopes(t, u)[0], t)
        others = self._correction(u) + self._level * self._normaliser
        mixed = slopes(t[:, None], u)[0] - np.outer(own, others)
        both = slopes(t[:, None], t)[1] - np.outer(own, own)
        rise, rest = float(np.diff(self.coordinate.scores(np.arange(2.0)))[0]), 1 - self.line
        line = self._line_variance * rise
        return rest * mixed + line * self.coordinate.scores(u), rest * both + line * rise

    def squared_distances(self, t: Array, u: Array) -> Array:
        """Between coordinates, elementwise, in the RKHS. Centring would only shorten them."""
        k, scores = self.kernel, self.coordinate.scores
        squares = k(t, t) + k(u, u) - 2 * k(t, u)
        if not self.line:
            return squares
        return (1 - self.line) * squares + self._line_variance * (scores(t) - scores(u)) ** 2

    @property
    def _line_variance(self) -> float:
        return self.line * self.mean_diagonal

    def _with_line(self, values: Array, t: Array, u: Array) -> Array:
        if self.line:
            values *= 1 - self.line
            values += self._line_variance * (self.coordinate.scores(t) * self.coordinate.scores(u))
        return values

    def mean_shares(self, z: Array) -> Array:
        """m(z) / c."""
        correction = self._correction(self.coordinate(z))
        return self._normaliser * (self._normaliser * self._level + correction)

    def _centred(self, rest: Array, left: Array, right: Array) -> Array:
        """The centred kernel k_0a of section 2.1, from k - L and from (m - L) / sqrt(c)."""
        values = rest - left * right
        if self._level:
            values -= self._normaliser * (left + right - self._normaliser * self._total)
        return values

    def _distinct(self, x: Array) -> tuple[Array, Indices | slice]:
        """The coordinates of x, without repeats if there are many, and the place of each value."""
        values, places = np.unique(x, axis=0 if x.ndim > 1 else None, return_inverse=True)
        if len(values) > MOSTLY_DISTINCT * len(x):
            return self.coordinate(x), slice(None)
        return self.coordinate(values), places.ravel()

    def _matrix(self, x: Array, z: Array, left: Array | None = None) -> Array:
        if self.vanishes:
            return np.zeros((len(x), len(z)))
        left = self._correction(x) if left is None else left
        right = left if z is x else self._correction(z)
        matrix = np.empty((len(x), len(z)))
        for rows in chunks(len(x), len(z)):
            rest = self._rest(x[rows, None], z[None, :])
            values = self._centred(rest, left[rows, None], right)
            matrix[rows] = self._with_line(values, x[rows, None], z)
        return matrix

    def _correction(self, x: Array) -> Array:
        recent = self._recent
        found = next((entry for entry in recent if np.array_equal(entry[0], x)), None)
        if found is None:
            distinct, position = np.unique(x, axis=0 if x.ndim > 1 else None, return_inverse=True)
            found = x.copy(), self._normaliser * self._embedding(distinct)[position.ravel()]
        # The design is asked for again and again, between other points.
        self._recent = [found, *(entry for entry in recent if entry is not found)][:4]
        return found[1]

    def _embedding(self, x: Array) -> Array:
        """m(x) - L. The runs are the nodes of an empirical law, and there m is known already."""
        # The rows of a block are ordered as records.
        nodes, keys = (t if t.ndim == 1 else np.rec.fromarrays(t.T) for t in (self._nodes, x))
        places = np.searchsorted(nodes[:-1], keys)
        is_known = np.array_equal(self._nodes[places], x)
        return self._means[places] if is_known else self.measure.embedding(self._rest, x)

    def omega(self, x: Array) -> Array:
        """The matrix of E k0(U, x_i) k0(U, x_j)."""
        x, places = self._distinct(x)
        total = np.zeros((len(x), len(x)))
        for rows in self._weighted_rows(x):
            total += rows.T @ rows
        return np.ascontiguousarray(total[:, places])[places]

    def split_omega(self, x: Array, leading: Indices) -> tuple[Array, Array]:
        """A and R with A' A + R = omega(x), where A carries all of the ``leading`` columns.

        Neither is a difference of large matrices, so the rounding in R is as small as R itself.
        """
        columns, (x, places) = self.coordinate(x[leading]), self._distinct(x)
        nodes, weights = self.measure.rule(x)
        basis = np.linalg.qr(np.sqrt(weights[:, None]) * self._matrix(nodes, columns))[0]
        parts = [basis[chunk] for chunk in chunks(len(nodes), len(x), least=len(x))]
        head, rest = np.zeros((basis.shape[1], len(x))), np.zeros((len(x), len(x)))
        for part, rows in zip(parts, self._weighted_rows(x), strict=True):
            head += part.T @ rows
        for part, rows in zip(parts, self._weighted_rows(x), strict=True):
            rows -= part @ head
            rest += rows.T @ rows
        return head[:, places], np.ascontiguousarray(rest[:, places])[places]

    def variance(self, x: Array, theta: Array) -> float:
        """theta' omega(x) theta, as a sum of squares."""
        x, places = self._distinct(x)
        merged = np.bincount(np.arange(len(x))[places], theta)
        return float(sum(np.sum((rows @ merged) ** 2) for rows in self._weighted_rows(x)))

    def _weighted_rows(self, x: Array) -> Iterator[Array]:
        """k0 between the nodes and x, in chunks that are at least as tall as they are wide."""
        nodes, weights = self.measure.rule(x)
        for chunk in chunks(len(nodes), len(x), least=len(x)):
            yield np.sqrt(weights[chunk, None]) * self._matrix(nodes[chunk], x)


def _resolving(kernel: KernelFunction, measure: Panels) -> Measure:
    """Refine the panels until m stops changing."""
    parts = 2
    means = measure.refined(parts).embedding(kernel, PROBES)
    size = float(np.abs(kernel(PROBES, PROBES)).max())
    while parts < MAX_PARTS:
        parts *= 2
        previous, means = means, measure.refined(parts).embedding(kernel, PROBES)
        change = float(np.abs(means - previous).max()) / size
        if change <= QUADRATURE_TOLERANCE:
            return measure.refined(parts)
    # One fixed rule is itself a law, under which the centred kernel stays PSD.
    fixed = Atoms(*measure.refined(MAX_PARTS // 4).rule(NO_KINKS))
    error = max(change, float(np.abs(fixed.embedding(kernel, PROBES) - means).max()) / size)
    warnings.warn(
        f"The kernel is too rough to integrate to rounding error: its centring is accurate to "
        f"about {error:.0e}. Kernels that are smooth away from x = z are centred exactly.",
        DataWarning,
        stacklevel=2,
    )
    return fixed

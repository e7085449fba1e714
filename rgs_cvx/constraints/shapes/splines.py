"""Splines that stand in for one input's kernel functions, with a proven limit on their error.

The error is measured on f itself, whatever the other inputs are. Write f as the sum over centres j
of k(t, c_j) times a function of those inputs. By the Cauchy-Schwarz inequality in their RKHS,
errors e_j in the kernel functions move f by at most sqrt(e' Q e), which allows for cancellation.
"""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import make_interp_spline
from scipy.sparse import csr_array

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.constraints.shapes.lattice import even_nodes, finite_range
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.coordinates import UnitScale
from rgs_cvx.space.groups import Group
from rgs_cvx.space.kernels import Kernel
from rgs_cvx.space.products import group_product
from rgs_cvx.space.quadrature import NO_KINKS

# Between the centres a kernel function is smooth. On pieces this short, in length scales or as a
# share of the range, cubics through Chebyshev's points follow it almost to rounding.
PIECES_PER_SCALE, LEAST_PIECES = 64, 256
MAX_CELLS = 4096
_SHARES = (chebyshev.chebpts1(4) + 1) / 2
_TO_BERNSTEIN = np.linalg.inv(
    np.array([1, 3, 3, 1]) * np.vander(_SHARES, 4, True) * np.vander(1 - _SHARES, 4)
)
# The most that interpolation can magnify a function: by those cubics, and by any of the splines.
CUBIC_NORM, SPLINE_NORM = 1.85, 1.85
# A coordinate is compared with the input's own units at this many points in each cell.
WARP_POINTS = 256
# The error of a centred kernel's value as a share of the kernel's size, and that of e' Q e as a
# share of the sum of its terms' sizes. Both are many times what rounding and quadrature give.
VALUE_ROUNDING, FORM_ROUNDING = 64 * EPS, 1e-10


class Spline(NamedTuple):
    """On cell i, it is an average of the control rows from i to i + degree.

    ``samples`` are the true kernel functions at ``nodes``, which are on the unit scale. The rules
    see the control rows at ``x``.
    """

    edges: Array
    degree: int
    control: Array
    x: Array
    nodes: Array
    samples: Array
    error: float


class Roughness(NamedTuple):
    """Of k(., z): its largest fourth derivative away from z, and its jumps at z."""

    fourth: float
    third_jump: float
    slope_jump: float

    @classmethod
    def of(cls, kernel: Kernel) -> "Roughness":
        if kernel.name in ("brownian", "linear", "quadratic"):
            return cls(0.0, 0.0, float(kernel.name == "brownian"))
        matern = {"matern": 1.0, "gaussian": 0.0, "blend": kernel.roughness}[kernel.name]
        scale = kernel.length_scale
        return cls((12 + 36 * matern) / scale**4, 32 * matern / scale**3, 0.0)

    def errors(self, widths: Array) -> tuple[Array, Array]:
        """Of the cubics on pieces of these widths, and what is added if z is inside a piece."""
        at_kink = self.third_jump * widths**3 / 384 + self.slope_jump * widths / 8
        return self.fourth * widths**4 / 3072, (1 + CUBIC_NORM) * at_kink


def can_enclose(model: Metamodel, a: int) -> bool:
    """Nothing is known of a user's kernel between the points at which it is called."""
    return finite_range(model.space, a) is not None or type(model.space.kernels[a].kernel) is Kernel


class Splines:
    """Ever finer splines for input ``a``. With ``in_units``, they are in its own units."""

    def __init__(self, model: Metamodel, a: int, *, in_units: bool) -> None:
        self.a, self._centred = a, model.space.kernels[a]
        self._ends, self._domain = self._centred.coordinate.ends, self._centred.coordinate.domain
        self._levels, column = finite_range(model.space, a), model.space.column(model.centres, a)
        # Many centres share a value, and so a kernel function.
        self._centres, places = np.unique(column, axis=0, return_inverse=True)
        self._places = places.ravel()
        self._is_warped = in_units and not isinstance(self._centred.coordinate, UnitScale)
        self.gram = self._centred(column, column)
        self.most_cells, self.degree = 1, 0
        if self._levels is None:
            kernel = self._centred.kernel
            assert isinstance(kernel, Kernel)
            self._roughness = Roughness.of(kernel)
            # Lines suit cells of very unequal widths. Between its kinks, the Brownian kernel is a
            # line plus the mean m, which under a uniform law is a parabola.
            self.degree = 1 if self._is_warped else 2 if self._roughness.slope_jump else 3
            scales = np.ptp(self._ends) / kernel.length_scale
            wanted = np.clip(PIECES_PER_SCALE * scales, LEAST_PIECES, MAX_CELLS)
            self.most_cells, self._piece_count = MAX_CELLS, 2 ** int(np.ceil(np.log2(wanted)))
            self._pieces = cache(self._pieces_within)

    @cached_property
    def reach(self) -> float:
        """An upper limit on sqrt(k0(t, t)) over the range."""
        centred, k = self._centred, self._centred.kernel
        if self._levels is not None:
            return float(np.sqrt(centred(self._levels, self._levels).diagonal().max()))
        t = np.linspace(*self._ends, 257)
        diagonal = centred.diagonal_at(t) + VALUE_ROUNDING * k(t, t)
        # In the RKHS, no point of a cell is farther from one end than the other end is.
        steps = centred.squared_distances(t[1:], t[:-1])
        return float(np.sqrt(diagonal.max()) + np.sqrt(steps.max() + VALUE_ROUNDING))

    def measure_on(
        self, theta: Mapping[Group, Array], every: Mapping[int, "Splines"], aim: float
    ) -> None:
        """Set Q, and pieces whose own error is about ``aim`` or less.

        The inputs are replaced by their splines one after the other, in order.
        """
        metric, (sizes, form_sizes) = np.zeros_like(self.gram), np.zeros((2, len(self.gram)))
        total = 0.0
        for group, row in theta.items():
            if self.a not in group:
                continue
            rest = tuple(b for b in group if b != self.a)
            gram = group_product({b: every[b].gram for b in rest}, rest) if rest else 1.0
            norms = [SPLINE_NORM if b < self.a and every[b].degree > 1 else 1 for b in rest]
            reach = np.prod([every[b].reach for b in rest])
            row = row * reach * np.prod(norms)
            form = np.outer(row, row) * gram
            # For any weights, (sum x)^2 <= sum(w) sum(x^2 / w). It is tight if they follow the x.
            weight = np.sqrt(abs(np.vdot(form, self.gram))) + EPS * np.abs(row).sum()
            metric, total = metric + form / weight, total + weight
            sizes += np.abs(row) * reach
            form_sizes += np.abs(row) * reach / np.sqrt(weight)
        shared = csr_array((np.ones(len(sizes)), (self._places, np.arange(len(sizes)))))
        self._metric, self._sizes = total * shared @ (shared @ metric).T, shared @ sizes
        self._form_sizes = np.sqrt(total) * shared @ form_sizes
        # A sum over the centres may lose a rounding for each. Only with a line can a built-in
        # kernel exceed 4.
        share = max(4, self.reach**2) * VALUE_ROUNDING + len(self.gram) * EPS * self.reach**2
        self.rounding = float((1 + np.linalg.norm(_TO_BERNSTEIN, np.inf)) * share * sizes.sum())
        while self._levels is None and self._piece_count < MAX_CELLS:
            width = np.ptp(self._ends) / self._piece_count
            if self._roughness.errors(width)[0] * sizes.sum() <= max(aim, self.rounding / 10):
                break
            self._piece_count *= 2

    def _norms(self, errors: Array) -> Array:
        """The most that f can move, for each row of errors in the kernel functions."""
        rounding = FORM_ROUNDING * (np.abs(errors) @ self._form_sizes) ** 2
        return np.sqrt(np.abs(np.vecdot(errors @ self._metric, errors)) + rounding)

    def _even(self, cells: int) -> tuple[Array, Array]:
        """The ends of the cells, in the coordinate and where the rules see them."""
        if not self._is_warped:
            return (t := np.linspace(*self._ends, cells + 1)), t
        x = even_nodes(self._centred.coordinate, cells)
        inner = np.clip(self._centred.coordinate(x[1:-1]), *self._ends)
        t, first = np.unique(np.pad(inner, 1, constant_values=self._ends), return_index=True)
        return t, np.append(x[first[:-1]], x[-1])

    @cached_property
    def _kinks(self) -> Array:
        return np.clip(self._centred.coordinate(self._centres), *self._ends)

    @cached_property
    def _knots_at_kinks(self) -> Array:
        """Rounded, so that no cell is too narrow to have a middle."""
        (low, high), kinks = self._ends, self._kinks if self._roughness.slope_jump else NO_KINKS
        shares = np.round((kinks - low) / (high - low) * 2**40) / 2**40
        return low + (high - low) * shares[(shares > 0) & (shares < 1)]

    def _pieces_within(self, cells: int) -> tuple[Array, Array, float]:
        """Four points on each piece, the kernel functions there, and the cubics' error in f."""
        ends = (
            np.linspace(*self._ends, self._piece_count + 1),
            self._even(cells)[0],
            self._kinks,
            self._knots_at_kinks,
        )
        centred, edges = self._centred, np.unique(np.concatenate(ends))
        t = (edges[:-1, None] + np.diff(edges)[:, None] * _SHARES).ravel()
        smooth, at_kink = self._roughness.errors(np.diff(edges))
        # The mean m is an average of kernel functions, some with their kinks inside the piece.
        nodes, weights = centred.measure.rule(edges)
        inside = weights * ~np.isin(nodes, edges)
        pieces = np.clip(np.searchsorted(edges, nodes) - 1, 0, len(smooth) - 1)
        of_mean = (smooth + at_kink * np.bincount(pieces, inside, len(smooth))).max()
        error = smooth.max() * self._sizes.sum()
        error += of_mean * self._norms(centred.mean_shares(self._centres)[None])[0]
        return t, centred.at_coordinates(t, self._centres), float(error)

    def size(self, cells: int) -> int:
        """The values of kernel functions that a `spline` handles."""
        return 4 * max(cells, self._piece_count) * len(self._centres)

    def spline(self, cells: int) -> Spline:
        """For a power of 2 up to ``most_cells``."""
        if (levels := self._levels) is not None:
            table = self._centred(levels, self._centres)[:, self._places]
            edges = np.arange(len(levels) + 1.0)
            return Spline(edges, 0, table, edges[:-1], levels, table, self.rounding)
        (edges, x), degree = self._even(cells), self.degree
        if self._roughness.slope_jump:
            edges = np.union1d(edges, self._knots_at_kinks)
            # A repeated knot allows a kink. The cell between the two has no width.
            edges = np.pad(np.repeat(edges[1:-1], degree), 1, constant_values=self._ends)
        knots = np.pad(edges, degree, mode="edge")
        # Greville's points: a spline is monotone or convex if its control rows are so at these.
        greville = np.lib.stride_tricks.sliding_window_view(knots[1:-1], degree).mean(axis=1)
        greville[[0, -1]] = self._ends  # or rounding could put them outside the knots
        known = self._centred.at_coordinates(greville, self._centres)
        spline = make_interp_spline(greville, known, degree, knots)
        # Pieces lie within cells. Coarse even cells ask for no more ends than there are anyway.
        t, exact, error = self._pieces(cells if self._is_warped or cells > self._piece_count else 1)
        # On a piece, the cubic less the spline is an average of its four Bernstein coefficients.
        misses = _TO_BERNSTEIN @ (exact - spline(t)).reshape(-1, 4, len(self._centres))
        error += float(self._norms(misses.reshape(exact.shape)).max()) + self.rounding
        if self._is_warped:
            error += float(np.max(self._norms(np.diff(known, axis=0)) * self._warps(edges, x)))
            nodes = x
        else:
            x, nodes = greville, np.clip(self._centred.coordinate.inverse(greville), *self._domain)
        # A coordinate leaps over a gap in its law, and what lies there is no value of f.
        samples = self._centred(nodes, self._centres)
        control, samples = (table.take(self._places, axis=1) for table in (spline.c, samples))
        return Spline(edges, degree, control, x, nodes, samples, error)

    def _warps(self, edges: Array, x: Array) -> Array:
        """On each cell, the most by which its shares in the coordinate and in units differ."""
        shares = np.linspace(0, 1, WARP_POINTS + 1)
        t = self._centred.coordinate((x[:-1, None] + np.diff(x)[:, None] * shares).ravel())
        own = (t.reshape(len(x) - 1, -1) - edges[:-1, None]) / np.diff(edges)[:, None]
        # Both shares rise, which limits their difference between these points.
        return np.abs(own - shares).max(axis=1) + 1 / WARP_POINTS

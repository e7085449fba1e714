"""A problem as the interior-point method sees it: rows, norms and ceilings, in a few arrays."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import blas, cho_solve, solve_triangular

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.optim.losses import SQUARED
from rgs_cvx.optim.standard import StandardForm

# The least curvature of a coordinate, beside that of the loss. It only damps the steps.
DAMPING = 1e-11


class Rows:
    """The runs that count, and then each limit. Some multipliers are ``bounded``, by ``ends``."""

    def __init__(self, form: StandardForm) -> None:
        runs, is_equal = np.flatnonzero(form.weights), form.lower == form.upper
        below = np.flatnonzero(form.lower > -np.inf)
        above = np.flatnonzero((form.upper < np.inf) & ~is_equal)
        self.sites = np.concatenate([runs, form.n + below, form.n + above])
        self.loss, self.y, self.weights = form.loss, form.y[runs], form.weights[runs]
        self.limits = np.append(form.lower[below], form.upper[above])
        self.sizes = form.sizes[self.sites]
        # A lower limit pushes up and an upper one down. An equation does either.
        sides = np.concatenate([0 * runs, ~is_equal[below], np.full(len(above), -1)])
        ends = np.where([sides > 0, sides < 0], 0.0, [[-np.inf], [np.inf]])
        ends[:, : len(runs)] = [self.weights * end for end in form.loss._pulls(self.y)]
        is_high, self.bounded = np.nonzero(np.isfinite(ends))
        self.ends, self.signs = ends[np.isfinite(ends)], 1.0 - 2 * is_high
        # The multiplier of a far limit starts small, so that its slack starts near that distance.
        room = -sides * np.append(np.zeros(len(runs)), self.limits)
        self.start = sides / np.maximum(self.sizes, room)
        self.start[: len(runs)] = self.weights * (form.y - form.loss._near(form.y))[runs]
        self.n_settled = len(runs) * (form.loss == SQUARED)  # whose softness never changes

    def targets(self, u: Array) -> tuple[Array, Array]:
        """The value that each row needs for this multiplier, and how fast that falls with it."""
        _, z, softness = self.loss._conjugate(self.y, u[: len(self.y)] / self.weights)
        return np.append(z, self.limits), np.append(softness / self.weights, 0 * self.limits)

    def gathered(self, values: Array) -> Array:
        """The sum over the bounds of each row."""
        return np.bincount(self.bounded, values, len(self.sites)).astype(float, copy=False)


class Norm(NamedTuple):
    """||M b|| <= t <= ceiling, where b belongs to one group. A diagonal M is a vector."""

    group: int
    M: Array
    cost: float
    ceiling: float
    usual: float  # a first guess at t


class Precision:
    """A matrix P = L L' that is diagonal outside a few blocks."""

    def __init__(self, diagonal: Array, blocks: list[tuple[Indices, Array]]) -> None:
        self.inverses = 1 / diagonal
        self._blocks = [(places, np.linalg.cholesky(block)) for places, block in blocks]

    def whitened(self, x: Array) -> Array:
        """L^-1 x. The rows that x lacks at its end must be diagonal."""
        found = x * self.inverses[: len(x), None] ** 0.5
        for places, root in self._blocks:
            found[places] = solve_triangular(root, x[places], lower=True, check_finite=False)
        return found

    def solved(self, x: Array) -> Array:
        """x P^-1."""
        found = x * self.inverses
        for places, root in self._blocks:
            found[..., places] = cho_solve((root, True), x[..., places].T, check_finite=False).T
        return found


class Groups:
    """Some groups, whose coordinates lie end to end in b. ``lift @ b`` has the M b of every norm.

    The t of the norms cost ``costs``, and obey ``limited @ t <= ceilings``: first for the caps,
    then for the balls, and last for the budget.
    """

    def __init__(self, form: StandardForm, index: Indices, sites: Indices) -> None:
        # A round group has only its Hilbert norm, and so a multiple of I as its precision.
        rounds = [v for v in index.tolist() if not (form.q[v] or v in form.caps)]
        order = [*(v for v in index.tolist() if v not in rounds), *rounds]
        features, self._form, self._sites = [form.features(v) for v in order], form, sites
        ranks = [len(found.values) for found in features]
        self.places = dict(
            zip(order, np.split(np.arange(sum(ranks)), np.cumsum(ranks)), strict=False)
        )
        self.at_rows = np.vstack([np.empty((0, form.n_sites)), *(f.at_sites for f in features)])
        if not np.array_equal(sites, np.arange(form.n_sites)):
            self.at_rows = self.at_rows.take(sites, axis=1)
        self._rounds = {self.places[v][0]: form.problem.grams.matrix(v).ravel() for v in rounds}
        self.ridge = np.repeat(form.ridge[order], ranks)
        self._damping = DAMPING * np.einsum(
            "ri,ri,i->r", *[self.at_rows] * 2, form.sizes[sites] ** -2
        )
        for v in rounds:
            self._damping[self.places[v]] = self._damping[self.places[v]].max()

        caps = [Norm(v, form.cap_roots[v], 0, c, c) for v, c in form.caps.items() if v in order]
        caps = [cap for cap in caps if cap.M.size]
        hilbert = [
            Norm(v, np.ones(rank), form.p[v], form.radius[v], (form.n / form.traces[v]) ** 0.5)
            for v, rank in zip(order, ranks, strict=True)
            if form.has_norm[v]
        ]
        empirical = [
            Norm(v, found.values**0.5, form.q[v], np.inf, form.n**0.5)
            for v, found in zip(order, features, strict=True)
            if form.q[v]
        ]
        norms = [*caps, *hilbert, *empirical]
        self.caps = {cap.group: cap.M.T @ cap.M for cap in caps}
        self.tails = np.array([len(norm.M) for norm in norms], dtype=np.intp)
        self.lift = _stacked([(self.places[norm.group], norm.M) for norm in norms], sum(ranks))
        self.lower = self.lift.T.tocsr()
        self._squares = self.lower.power(2)

        self.costs, ceilings, usual = np.array([norm[2:] for norm in norms]).reshape(-1, 3).T
        limited = np.eye(len(norms) + 1, len(norms))
        limited[-1, len(caps) : len(caps) + len(hilbert)] = 1
        ceilings = np.append(ceilings, form.budget if hilbert else np.inf)
        self.limited, self.ceilings = limited[ceilings < np.inf], ceilings[ceilings < np.inf]
        # The start takes at most half of the room under each ceiling.
        shares = self.limited * (2 * self.limited.sum(axis=1) / self.ceilings)[:, None]
        self.start = 1 / np.maximum(1 / usual, shares.max(axis=0, initial=0.0))

    def precision(self, variances: Array) -> Precision:
        """2 ridge + sum M_k' M_k / variances_k."""
        weights = np.repeat((np.arange(len(variances)) >= len(self.caps)) / variances, self.tails)
        diagonal = np.maximum(2 * self.ridge + self._squares @ weights, self._damping)
        blocks = [
            (self.places[v], square / variances[k] + np.diag(diagonal[self.places[v]]))
            for k, (v, square) in enumerate(self.caps.items())
        ]
        return Precision(diagonal, blocks)

    def kernel(self, precision: Precision) -> Array:
        """How the values at the rows respond to their multipliers, the pooled groups included."""
        total = self._form.pooled_gram.flatten()
        for first, gram in self._rounds.items():
            total = blas.daxpy(gram, total, a=precision.inverses[first])
        total = total.reshape(self._form.n_sites, -1).take(self._sites, 0).take(self._sites, 1)
        others = precision.whitened(self.at_rows[: min(self._rounds, default=len(self.ridge))])
        return total + others.T @ others if len(others) else total

    def directions(self, tails: Array) -> Array:
        """A row for each norm: M_k' times its part of ``tails``."""
        lift, starts = self.lift, np.append(0, np.cumsum(self.tails))
        entries = (
            lift.data * np.repeat(tails, np.diff(lift.indptr)),
            lift.indices,
            lift.indptr[starts],
        )
        return scipy.sparse.csr_array(entries, shape=(len(self.tails), lift.shape[1])).toarray()


def _stacked(parts: list[tuple[Indices, Array]], width: int) -> scipy.sparse.csr_array:
    """Diagonals and matrices, one above the other, each in its own columns."""
    entries = np.concatenate([[], *(M.ravel() for _, M in parts)])
    columns = np.concatenate([np.empty(0, int), *(np.resize(own, M.size) for own, M in parts)])
    starts = np.cumsum(np.concatenate([[0], *(np.full(len(M), M[0].size) for _, M in parts)]))
    return scipy.sparse.csr_array((entries, columns, starts), shape=(len(starts) - 1, width))

"""The problem in the form that the solvers work on.

With y centred and divided by its standard deviation, and g_v = U_v' K_v theta_v, minimise::

    ||y - f0 - sum U_v g_v||^2 / 2 + sum q_v ||g_v|| + sum p_v ||g_v / sqrt(eigenvalues_v)||

This is n C / (2 var(y)).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rgs_cvx.checks import Array, Indices
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.spectrum import Spectrum

# Without mu or a ball nothing bounds theta. Using smaller eigenvalues than this share of the
# largest would need a theta so large that K @ theta is lost in rounding.
UNBOUNDED_RANK_CUTOFF = 1e-8
# Where the optimum can be 0, gaps are relative to at least this share of var(y).
OBJECTIVE_FLOOR = 1e-6
# A mu this small, relative to its matrix, counts as 0: its roots would underflow.
NEGLIGIBLE_PENALTY = 1e-60


def row_norms(rows: Array) -> Array:
    """The Euclidean norm of each row."""
    return np.sqrt(np.vecdot(rows, rows))


@dataclass(frozen=True)
class Blocks:
    """Some groups, with a row of coordinates each. Shorter spectra are padded with ones.

    The eigenvectors are shared with the Gram matrices and never copied.
    """

    index: Indices
    n: int
    bases: list[Array]  # each (its rank, n)
    values: Array  # (groups, rank)
    p: Array
    q: Array
    radius: Array

    def rows(self, rows: Indices) -> "Blocks":
        """Some of these groups, with the same padding."""
        bases = [self.bases[row] for row in rows.tolist()]
        arrays = (array[rows] for array in (self.values, self.p, self.q, self.radius))
        return Blocks(self.index[rows], self.n, bases, *arrays)

    def coordinates(self, u: Array) -> Array:
        """U_v' u for each group."""
        z = np.zeros(self.values.shape)
        for row, basis in enumerate(self.bases):
            np.dot(basis, u, out=z[row, : len(basis)])
        return z

    def components(self, theta: Array) -> tuple[Array, Array]:
        """The coordinates g and the vector K_v theta_v of each group, from one theta each."""
        g, vectors = np.zeros(self.values.shape), np.empty(theta.shape)
        for row, basis in enumerate(self.bases):
            own = g[row, : len(basis)]
            np.multiply(basis @ theta[row], self.values[row, : len(basis)], out=own)
            np.dot(own, basis, out=vectors[row])
        return g, vectors

    def expand(self, g: Array) -> Array:
        """U_v g_v for each group."""
        vectors = np.empty((len(g), self.n))
        # Backwards, because the bases that were read last are still in the cache.
        for row in reversed(range(len(g))):
            basis = self.bases[row]
            np.dot(g[row, : len(basis)], basis, out=vectors[row])
        return vectors

    def combine(self, g: Array) -> Array:
        """The sum of U_v g_v."""
        rows = np.flatnonzero(g.any(axis=1))
        return self.rows(rows).expand(g[rows]).sum(axis=0)

    def hilbert_norms(self, g: Array) -> Array:
        return np.sqrt(np.vecdot(g, g / self.values))

    def penalty(self, g: Array) -> float:
        return float(self.p @ self.hilbert_norms(g) + self.q @ row_norms(g))

    def into_balls(self, g: Array) -> Array:
        """``g`` with each group that lies outside its ball scaled onto it."""
        norms = self.hilbert_norms(g)
        outside = norms > self.radius
        return g * np.divide(self.radius, norms, out=np.ones_like(norms), where=outside)[:, None]


class StandardForm:
    """A problem in standard units, and the conversions to and from the user's."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.n = problem.n
        self.mean = float(problem.y.mean())
        self.scale = float(problem.y.std())
        self.y = (problem.y - self.mean) / self.scale
        self.p = self.n * problem.mu / (2 * self.scale)
        self.traces = problem.grams.traces
        self.p[self.p < NEGLIGIBLE_PENALTY * np.sqrt(self.traces)] = 0
        self.q = np.sqrt(self.n) * problem.gamma / (2 * self.scale)
        self.radius = problem.radius / self.scale
        self.unbounded = (self.p == 0) & np.isinf(self.radius)
        self.free = self.unbounded & (self.q == 0)
        self.penalised = ~self.free & (self.radius > 0)
        self.to_criterion = 2 * self.scale**2 / self.n
        can_vanish = ((self.p == 0) & (self.q == 0) & (self.radius > 0)).any()
        self.floor = OBJECTIVE_FLOOR * self.n / 2 if can_vanish else 0.0

    def spectrum(self, v: int | np.integer) -> Spectrum:
        """The spectrum of group ``v`` under the rank rule."""
        full = self.problem.grams.spectrum(int(v))
        return full.above(UNBOUNDED_RANK_CUTOFF * full.largest) if self.unbounded[v] else full

    def rank_limited(self) -> tuple[Any, ...]:
        """The groups that lose eigenvalues above rounding level to the rank rule."""
        grams = self.problem.grams
        return tuple(
            grams.groups[v]
            for v in np.flatnonzero(self.unbounded).tolist()
            if self.spectrum(v).values.size < grams.spectrum(v).values.size
        )

    def blocks(self, index: Indices) -> Blocks:
        self.problem.grams.make_room(index)
        spectra = [self.spectrum(v) for v in index.tolist()]
        rank = max([1, *(len(spectrum.values) for spectrum in spectra)])
        values = np.ones((len(index), rank))
        for row, spectrum in enumerate(spectra):
            values[row, : len(spectrum.values)] = spectrum.values
        bases = [spectrum.vectors for spectrum in spectra]
        return Blocks(
            index, self.n, bases, values, self.p[index], self.q[index], self.radius[index]
        )

    @cached_property
    def _free_spectrum(self) -> Spectrum:
        """The joint range of the groups with no penalty and no ball, less the constants."""
        if not self.free.any():
            return Spectrum(np.empty(0), np.empty((0, self.n)))
        spectra = [self.spectrum(v) for v in np.flatnonzero(self.free)]
        roots = np.vstack([np.sqrt(s.values / s.largest)[:, None] * s.vectors for s in spectra])
        centred = roots - roots.mean(axis=1, keepdims=True)
        _, singular, vectors = np.linalg.svd(centred, full_matrices=False)
        return Spectrum(singular**2, vectors).above(UNBOUNDED_RANK_CUTOFF)

    @cached_property
    def free_basis(self) -> Array:
        """Orthonormal columns that span what is fitted at no cost: constants and free groups."""
        if not self.free.any():
            return np.full((self.n, 1), self.n**-0.5)
        return np.linalg.qr(np.column_stack([np.ones(self.n), self._free_spectrum.vectors.T]))[0]

    def project(self, u: Array) -> Array:
        """``u`` without the part that the intercept and the free groups can fit."""
        return u - self.free_basis @ (u @ self.free_basis)

    def objective(self, blocks: Blocks, g: Array) -> float:
        """The objective at ``g``, with the intercept and the free groups at their best."""
        residual = self.project(self.y - blocks.combine(g))
        return float(residual @ residual) / 2 + blocks.penalty(g)

    def relative_gap(self, objective: float, bound: float) -> float:
        return float(max(objective - bound, 0.0) / max(objective, self.floor))

    def from_theta(self, blocks: Blocks, theta: Array) -> Array:
        """The coordinates g of a user's theta."""
        return blocks.components(theta[blocks.index] / self.scale)[0]

    def to_theta(self, blocks: Blocks, g: Array) -> Array:
        """The user's theta for ``g``, with the free groups fitted to what ``g`` leaves."""
        theta = np.zeros((len(self.p), self.n))
        rows = np.flatnonzero(g.any(axis=1))
        used = blocks.rows(rows)
        theta[used.index] = self.scale * used.expand(g[rows] / used.values)
        if not self.free.any():
            return theta
        joint, left = self._free_spectrum, self.y - blocks.combine(g)
        shared = (joint.vectors @ (left - left.mean()) / joint.values) @ joint.vectors
        shared -= shared.mean()
        for v in np.flatnonzero(self.free):
            spectrum = self.spectrum(v)
            theta[v] = (spectrum.vectors @ shared) @ spectrum.vectors / (spectrum.largest or 1.0)
        theta[self.free] *= self.scale
        return theta

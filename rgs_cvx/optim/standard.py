"""The problem in the form that the solvers work on.

With y centred and divided by its standard deviation, and g_v = U_v' K_v theta_v, minimise::

    ||y - f0 - sum U_v g_v||^2 / 2 + sum q_v ||g_v|| + sum p_v ||g_v / sqrt(eigenvalues_v)||

This is n C / (2 var(y)).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rgs_cvx.checks import EPS, Array, Indices
from rgs_cvx.optim.grams import Spectrum
from rgs_cvx.optim.problem import Problem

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
    """Some groups, stacked. Spectra are padded with eigenvalue 1 and a zero eigenvector."""

    index: Indices
    vectors: Array  # (groups, rank, n)
    values: Array  # (groups, rank)
    p: Array
    q: Array
    radius: Array

    def coordinates(self, u: Array) -> Array:
        """U_v' u for each group."""
        return (self.vectors.reshape(-1, len(u)) @ u).reshape(self.values.shape)

    def combine(self, g: Array) -> Array:
        """The sum of U_v g_v."""
        return g.ravel() @ self.vectors.reshape(g.size, self.vectors.shape[2])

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
        self.traces = np.einsum("vii->v", problem.grams.matrices)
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
        spectra = [self.spectrum(v) for v in index]
        rank = max([1, *(len(spectrum.values) for spectrum in spectra)])
        values = np.ones((len(index), rank))
        vectors = np.zeros((len(index), rank, self.n))
        for row, spectrum in enumerate(spectra):
            values[row, : len(spectrum.values)] = spectrum.values
            vectors[row, : len(spectrum.values)] = spectrum.vectors
        return Blocks(index, vectors, values, self.p[index], self.q[index], self.radius[index])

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

    def screen(self, u: Array) -> Array:
        """A figure for each group that, at 1 or less, proves its dual condition at ``u``.

        It needs no eigendecomposition. Groups without a dual condition get 0.
        """
        grams, length = self.problem.grams, float(np.linalg.norm(u))
        rounding = self.n * EPS * self.traces * length**2
        left_over = np.maximum(1 - self.q / (length or 1.0), 0)
        reach = left_over * np.sqrt(grams.quadratic_forms(u) + rounding)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.penalised & (reach > 0), reach / self.p, 0.0)

    def from_theta(self, blocks: Blocks, theta: Array) -> Array:
        """The coordinates g of a user's theta."""
        return blocks.values * np.vecdot(blocks.vectors, theta[blocks.index, None]) / self.scale

    def to_theta(self, blocks: Blocks, g: Array) -> Array:
        """The user's theta for ``g``, with the free groups fitted to what ``g`` leaves."""
        theta = np.zeros((len(self.p), self.n))
        theta[blocks.index] = ((g / blocks.values)[:, None] @ blocks.vectors)[:, 0]
        joint, left = self._free_spectrum, self.y - blocks.combine(g)
        shared = (joint.vectors @ (left - left.mean()) / joint.values) @ joint.vectors
        shared -= shared.mean()
        for v in np.flatnonzero(self.free):
            spectrum = self.spectrum(v)
            theta[v] = (spectrum.vectors @ shared) @ spectrum.vectors / (spectrum.largest or 1.0)
        return theta * self.scale

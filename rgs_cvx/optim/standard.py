"""The problem in the form that the solvers work on.

With y centred and divided by its standard deviation, and g_v = U_v' K_v theta_v, minimise::

    ||y - f0 - sum U_v g_v||^2 / 2 + sum q_v ||g_v|| + sum p_v ||g_v / sqrt(eigenvalues_v)||

This is n C / (2 var(y)).
"""

from functools import cached_property

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.optim.checker.claims import OBJECTIVE_FLOOR
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.spectrum import Spectrum
from rgs_cvx.optim.stack import GroupStack

# Without mu or a ball nothing bounds theta. Using smaller eigenvalues than this share of the
# largest would need a theta so large that K @ theta is lost in rounding.
UNBOUNDED_RANK_CUTOFF = 1e-8
# A mu this small, relative to its matrix, counts as 0: its roots would underflow.
NEGLIGIBLE_PENALTY = 1e-60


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

    def truncated(self) -> Indices:
        """The groups with mu = 0 and no ball that lose a direction to the rank rule.

        The joint rule of the groups with no penalty at all counts against each of them.
        """
        short = [
            v
            for v in np.flatnonzero(self.unbounded).tolist()
            if (self.free_basis.shape[1] if self.free[v] else self.spectrum(v).values.size) < self.n
        ]
        return np.array([v for v in short if self.traces[v]], dtype=np.intp)

    def stack(self, index: Indices) -> GroupStack:
        self.problem.grams.make_room(index)
        spectra = [self.spectrum(v) for v in index.tolist()]
        rank = max([1, *(len(spectrum.values) for spectrum in spectra)])
        values = np.ones((len(index), rank))
        for row, spectrum in enumerate(spectra):
            values[row, : len(spectrum.values)] = spectrum.values
        bases = [spectrum.vectors for spectrum in spectra]
        return GroupStack(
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

    def objective(self, stack: GroupStack, g: Array) -> float:
        """The objective at ``g``, with the intercept and the free groups at their best."""
        residual = self.project(self.y - stack.combine(g))
        return float(residual @ residual) / 2 + stack.penalty(g)

    def relative_gap(self, objective: float, bound: float) -> float:
        return float(max(objective - bound, 0.0) / max(objective, self.floor))

    def from_theta(self, stack: GroupStack, theta: Array) -> Array:
        """The coordinates g of a user's theta."""
        return stack.components(theta[stack.index] / self.scale)[0]

    def to_theta(self, stack: GroupStack, g: Array) -> Array:
        """The user's theta for ``g``, with the free groups fitted to what ``g`` leaves."""
        theta = np.zeros((len(self.p), self.n))
        rows = np.flatnonzero(g.any(axis=1))
        used = stack.rows(rows)
        theta[used.index] = self.scale * used.expand(g[rows] / used.values)
        if not self.free.any():
            return theta
        joint, left = self._free_spectrum, self.y - stack.combine(g)
        shared = (joint.vectors @ (left - left.mean()) / joint.values) @ joint.vectors
        shared -= shared.mean()
        for v in np.flatnonzero(self.free):
            spectrum = self.spectrum(v)
            theta[v] = (spectrum.vectors @ shared) @ spectrum.vectors / (spectrum.largest or 1.0)
        theta[self.free] *= self.scale
        return theta

"""The problem in the units that the solvers work in.

With y centred and divided by its standard deviation, and g_v = U_v' K_v theta_v, the paper's
problem is to minimise::

    ||y - f0 - sum U_v g_v||^2 / 2 + sum q_v ||g_v|| + sum p_v ||g_v / sqrt(eigenvalues_v)||

This is n C / (2 var(y)). A variant is scaled likewise, so that a constant fit costs n / 2.
Under a link, y and the values keep their own units.
"""

from functools import cached_property

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.memory import COPIES_PER_FEATURED_GROUP, require_stored
from rgs_cvx.optim.checker.claims import capped, flat_loss, least_unit
from rgs_cvx.optim.features import Features
from rgs_cvx.optim.losses import loss_of, unit_of
from rgs_cvx.optim.problem import Problem, origin_of, run_shares, site_sizes, variants_of
from rgs_cvx.optim.spectrum import Spectrum, decompose
from rgs_cvx.optim.stack import GroupStack

# Without mu or a ball nothing bounds theta. Using smaller eigenvalues than this share of the
# largest would need a theta so large that K @ theta is lost in rounding.
UNBOUNDED_RANK_CUTOFF = 1e-8
# A mu this small, relative to its matrix, counts as 0: its roots would underflow.
NEGLIGIBLE_PENALTY = 1e-60


class StandardForm:
    """A problem in standard units, and the conversions to and from the user's.

    A group is ``free`` if nothing limits it, ``pooled`` if only its ridge does, and otherwise
    ``penalised``. Those of each of the first two kinds act as one, and need no norm of their own.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.is_plain = problem, not variants_of(problem)
        self.n, self.n_sites, self.constant = problem.n, problem.grams.n_rows, problem.constant
        self.mean, self.scale = origin_of(problem), unit_of(loss_of(problem.loss), problem.y)
        level, self.sizes = self.mean * self.constant, site_sizes(problem)
        self.y: Array = (problem.y - level[: self.n]) / self.scale
        self.lower = (problem.lower - level[self.n :]) / self.scale
        self.upper = (problem.upper - level[self.n :]) / self.scale
        self.to_criterion = 2 * flat_loss(problem) / self.n
        self.to_dual = self.to_criterion / self.scale
        self.loss, factor = loss_of(problem.loss)._rescaled(self.scale)
        self.shares = self.n * run_shares(problem)  # in the empirical norms
        self.weights = self.shares * factor / (self.n * self.to_criterion)  # in the loss
        self.floor = least_unit(problem) / self.to_criterion

        self.p, self.traces = problem.mu / self.to_dual, problem.grams.traces
        self.p[self.p < NEGLIGIBLE_PENALTY * np.sqrt(self.traces)] = 0
        self.q = problem.gamma / self.to_dual / np.sqrt(self.n)
        self.ridge = problem.ridge * self.scale / self.to_dual
        self.budget = problem.budget / self.scale
        self.radius: Array = problem.radius / self.scale if self.budget else 0 * self.p
        self.caps = {v: limit**0.5 / self.scale for v, (_, limit) in capped(problem).items()}
        self.has_norm = (self.p > 0) | (np.minimum(self.radius, self.budget) < np.inf)
        self.unbounded = ~self.has_norm & (self.ridge == 0)
        is_smooth = ~self.has_norm & (self.q == 0)
        is_smooth[list(self.caps)] = False
        self.free, self.pooled = is_smooth & self.unbounded, is_smooth & ~self.unbounded
        self.penalised = ~is_smooth & (self.radius > 0)
        self._features: dict[int, Features] = {}

    def spectrum(self, v: int | np.integer) -> Spectrum:
        """The spectrum of group ``v`` under the rank rule."""
        full = self.problem.grams.spectrum(int(v))
        return full.above(UNBOUNDED_RANK_CUTOFF * full.largest) if self.unbounded[v] else full

    def truncated(self) -> Indices:
        """The groups with mu = 0 and no ball that lose a direction to the rank rule.

        The joint rule of the groups with no penalty at all counts against each of them.
        """
        ranks = {
            v: self.free_basis.shape[1] if self.free[v] else self.spectrum(v).values.size
            for v in np.flatnonzero(self.unbounded & (self.traces > 0)).tolist()
        }
        return np.array([v for v, rank in ranks.items() if rank < self.n_sites], dtype=np.intp)

    def features(self, v: int) -> Features:
        if v not in self._features:
            require_stored(len(self._features) + 1, self.n_sites, COPIES_PER_FEATURED_GROUP)
            if self.is_plain or self.unbounded[v] or v in self.caps:
                found = Features.of_spectrum(self.spectrum(v))
            else:
                found = Features.of_gram(self.problem.grams.matrix(v), self.sizes)
            self._features[v] = (
                found.turned(self.shares) if self.q[v] and not self.is_plain else found
            )
        return self._features[v]

    @cached_property
    def cap_roots(self) -> dict[int, Array]:
        """For each capped group, the R with theta' Omega theta = ||R b||^2."""
        roots = {v: Features.of_spectrum(decompose(c[0])) for v, c in capped(self.problem).items()}
        return {v: root.at_sites @ self.features(v).to_theta.T for v, root in roots.items()}

    @cached_property
    def pooled_gram(self) -> Array:
        """The H for which the pooled groups add H a to the values, at a cost of a' H a / 2."""
        total = np.zeros((self.n_sites,) * 2)
        for v in np.flatnonzero(self.pooled).tolist():
            total += self.problem.grams.matrix(v) / (2 * self.ridge[v])
        return total

    def stack(self, index: Indices) -> GroupStack:
        self.problem.grams.make_room(index)
        spectra = [self.spectrum(v) for v in index.tolist()]
        rank = max([1, *(len(spectrum.values) for spectrum in spectra)])
        values = np.ones((len(index), rank))
        for row, spectrum in enumerate(spectra):
            values[row, : len(spectrum.values)] = spectrum.values
        bases = [spectrum.vectors for spectrum in spectra]
        return GroupStack(
            index, self.n_sites, bases, values, self.p[index], self.q[index], self.radius[index]
        )

    def _centred(self, rows: Array) -> Array:
        c = self.constant
        return rows - (rows @ c / (c @ c or 1.0))[..., None] * c

    @cached_property
    def _free_spectrum(self) -> Spectrum:
        """The joint range of the free groups, less the constants."""
        spectra = [self.spectrum(v) for v in np.flatnonzero(self.free)]
        roots = np.vstack([np.sqrt(s.values / s.largest)[:, None] * s.vectors for s in spectra])
        _, singular, vectors = np.linalg.svd(self._centred(roots), full_matrices=False)
        return Spectrum(singular**2, vectors).above(UNBOUNDED_RANK_CUTOFF)

    @cached_property
    def free_basis(self) -> Array:
        """Orthonormal columns that span what is fitted at no cost: constants and free groups."""
        constant = self.constant[:, None][:, : int(self.constant.any())]
        if not self.free.any():
            return constant / np.linalg.norm(constant)
        return np.linalg.qr(np.column_stack([constant, self._free_spectrum.vectors.T]))[0]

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
        if self.free.any():
            theta[self.free] = self.scale * self.free_fit(self.y - stack.combine(g))[1]
        return theta

    def free_fit(self, values: Array) -> tuple[float, Array]:
        """The intercept, and the theta of each free group, that come nearest to these values."""
        c, theta = self.constant, np.zeros((np.count_nonzero(self.free), self.n_sites))
        if len(theta):
            joint = self._free_spectrum
            weights = joint.vectors @ self._centred(values) / joint.values
            shared = self._centred(weights @ joint.vectors)
        for row, v in zip(theta, np.flatnonzero(self.free), strict=True):
            spectrum = self.spectrum(v)
            coordinates = spectrum.vectors @ shared / (spectrum.largest or 1.0)
            row[:] = coordinates @ spectrum.vectors
            values = values - spectrum.values * coordinates @ spectrum.vectors
        return float(values @ c / (c @ c or 1.0)), theta

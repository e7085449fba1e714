"""Several groups in their eigenbases, stacked so that one array operation serves them all."""

from dataclasses import dataclass

import numpy as np

from rgs_cvx._util.checks import Array, Indices


def row_norms(rows: Array) -> Array:
    """The Euclidean norm of each row."""
    return np.sqrt(np.vecdot(rows, rows))


@dataclass(frozen=True)
class GroupStack:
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

    def rows(self, rows: Indices) -> "GroupStack":
        """Some of these groups, with the same padding."""
        bases = [self.bases[row] for row in rows.tolist()]
        arrays = (array[rows] for array in (self.values, self.p, self.q, self.radius))
        return GroupStack(self.index[rows], self.n, bases, *arrays)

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
        if np.isinf(self.radius).all():
            return g
        norms = self.hilbert_norms(g)
        outside = norms > self.radius
        return g * np.divide(self.radius, norms, out=np.ones_like(norms), where=outside)[:, None]

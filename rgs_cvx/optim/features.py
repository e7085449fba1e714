"""Coordinates for one group's functions in which both of its norms are diagonal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.optim.spectrum import Spectrum

# A site is enlarged by at most this factor: a small one is often a difference, and mostly rounding.
MOST_ENLARGED = 100.0


class Features(NamedTuple):
    """Coordinates b, whose length is the Hilbert norm. The values at the sites are b @ at_sites.

    Where gamma needs it, the squared empirical norm is ``values @ b^2``.
    """

    at_sites: Array
    to_theta: Array
    values: Array

    @classmethod
    def of_spectrum(cls, spectrum: Spectrum) -> Features:
        roots = np.sqrt(spectrum.values)[:, None]
        return cls(roots * spectrum.vectors, spectrum.vectors / roots, spectrum.values)

    @classmethod
    def of_gram(cls, gram: Array, sizes: Array) -> Features:
        """By a pivoted Cholesky factor, which ends where what is left is at rounding level."""
        units = np.maximum(sizes, 1 / MOST_ENLARGED)
        even = gram if (units == 1).all() else gram / units / units[:, None]
        factor, order, rank, _ = lapack.dpstrf(even.T, lower=1)
        upper, (at_sites, to_theta) = np.triu(factor.T[:rank]), np.zeros((2, rank, len(gram)))
        at_sites[:, order - 1] = upper
        if rank:
            to_theta[:, order[:rank] - 1] = lapack.dtrtri(upper[:, :rank].T, lower=1)[0]
        return cls(at_sites * units, to_theta / units, np.zeros(rank))

    def turned(self, shares: Array) -> Features:
        """The same functions, for an empirical norm with these weights on the first sites."""
        on_runs = self.at_sites[:, : len(shares)] * np.sqrt(shares)
        values, vectors = np.linalg.eigh(on_runs @ on_runs.T)
        # Directions that the runs see only at rounding level must not pass for faint ones.
        values[values <= len(shares) * EPS * values.max(initial=0.0)] = 0
        return Features(vectors.T @ self.at_sites, vectors.T @ self.to_theta, values)

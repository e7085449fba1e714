"""Eigendecompositions of PSD matrices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rgs_cvx._util.checks import EPS, Array

# Below this size, looking for a low rank costs more than it saves.
ROWS_WORTH_PIVOTING = 150


class Spectrum(NamedTuple):
    """K = vectors.T @ diag(values) @ vectors, with the largest eigenvalue first."""

    values: Array
    vectors: Array

    def above(self, threshold: float) -> Spectrum:
        """The part with eigenvalues above ``threshold``."""
        rank = int(np.count_nonzero(self.values > threshold))
        return Spectrum(self.values[:rank], self.vectors[:rank])

    @property
    def largest(self) -> float:
        return float(self.values[0]) if self.values.size else 0.0


def decompose(matrix: Array) -> Spectrum:
    """The spectrum of a PSD matrix, without the eigenvalues at rounding level."""
    basis = _narrow_range(matrix) if len(matrix) >= ROWS_WORTH_PIVOTING else None
    values, vectors = np.linalg.eigh(matrix if basis is None else basis.T @ matrix @ basis)
    # n EPS of the largest is the usual bound on the rounding error of an eigenvalue.
    kept = np.flatnonzero(values > max(len(matrix) * EPS * values[-1], 0.0))[::-1]
    rows = np.ascontiguousarray(vectors.T[kept])
    return Spectrum(values[kept], rows if basis is None else rows @ basis.T)


def _narrow_range(matrix: Array) -> Array | None:
    """Orthonormal columns that span the matrix to rounding level, if under n / 3 of them do."""
    n, trace = len(matrix), float(np.trace(matrix))
    # Outside this range the squares below come too near overflow or underflow.
    if not 1e-100 < trace < 1e100:
        return None
    # ||K||_F^2 / trace is at most the largest eigenvalue, so what is left has a trace below
    # the level at which eigenvalues are dropped anyway.
    tolerance = EPS * float(np.vdot(matrix, matrix)) / trace
    if lapack.dpstrf(matrix[::3, ::3], tol=tolerance)[2] >= n / 3:
        return None  # a third of the rows already have full rank
    factor, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, lower=1)
    if not 0 < rank < n / 3:
        return None
    columns = np.empty((n, rank))
    columns[pivots - 1] = np.tril(factor[:, :rank])
    return np.linalg.qr(columns)[0]

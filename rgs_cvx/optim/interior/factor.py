"""The Cholesky factor behind each step."""

import numpy as np
from scipy.linalg import blas, lapack

from rgs_cvx._util.checks import EPS, Array

# Added to the diagonal of the matrix, as shares of it, in turn: close sites make it singular.
SHIFTS = 8 * EPS * 100.0 ** np.arange(8)
# For an equation that only the intercept and free groups can meet. It only damps the steps.
LEAST_PIVOT = 1e-10


class Factor:
    """The lower factor of a matrix plus a diagonal. The part where that is ``settled`` is kept."""

    def __init__(self, matrix: Array, settled: Array) -> None:
        self._lower, self._rest, self._first = matrix.T, matrix, (n := len(settled))
        if n:
            head = self._lower[:n, :n] = _cholesky(matrix[:n, :n], settled)
            side = blas.dtrsm(1.0, head, self._lower[n:, :n], side=1, lower=1, trans_a=1)
            self._rest, self._lower[n:, :n] = self._lower[n:, n:] - side @ side.T, side

    def shifted(self, diagonal: Array) -> Array:
        if not (n := self._first):
            return _cholesky(self._rest, diagonal)
        if len(self._rest):
            self._lower[n:, n:] = _cholesky(self._rest, diagonal[n:])
        return self._lower


def _cholesky(matrix: Array, added: Array) -> Array:
    diagonal = np.abs(matrix.diagonal()) + added
    for shift in SHIFTS:
        shifted = np.array(matrix.T, order="F")
        np.fill_diagonal(shifted, np.where(diagonal, diagonal * (1 + shift), LEAST_PIVOT))
        root, failed = lapack.dpotrf(shifted, lower=1, overwrite_a=1, clean=0)
        if not failed:
            return root
    raise np.linalg.LinAlgError

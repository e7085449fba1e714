"""The Cholesky factor behind each step."""

import numpy as np
from scipy.linalg import blas, lapack

from rgs_cvx._util.checks import EPS, Array

# Added to the diagonal of the matrix, as shares of it, in turn: close sites make it singular.
RIDGES = 8 * EPS * 100.0 ** np.arange(8)


class Factor:
    """The lower Cholesky factor of a matrix plus a diagonal that is 0 on its first sites.

    The part that belongs to those is made once.
    """

    def __init__(self, matrix: Array, settled: int) -> None:
        self.lower, self._settled, self._rest = matrix, settled, matrix
        if settled:
            head = matrix[:settled, :settled] = _cholesky(matrix[:settled, :settled], 0.0)
            side = blas.dtrsm(1.0, head, matrix[settled:, :settled], side=1, lower=1, trans_a=1)
            matrix[settled:, :settled] = side
            self._rest = matrix[settled:, settled:] - side @ side.T

    def shift(self, diagonal: Array) -> None:
        factor = _cholesky(self._rest, diagonal[self._settled :])
        if self._settled:
            self.lower[self._settled :, self._settled :] = factor
        else:
            self.lower = factor

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self.lower, right, lower=1)[0]


def _cholesky(matrix: Array, shift: Array | float) -> Array:
    diagonal = np.abs(matrix.diagonal()) + shift
    for ridge in RIDGES:
        shifted = np.array(matrix, order="F")
        np.fill_diagonal(shifted, diagonal + ridge * np.where(diagonal, diagonal, 1.0))
        factor, failed = lapack.dpotrf(shifted, lower=1, overwrite_a=1, clean=0)
        if not failed:
            return factor
    raise np.linalg.LinAlgError

"""Checked Gram matrices, with eigendecompositions made on demand and shared."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx.checks import EPS, Array, Indices, finite_array
from rgs_cvx.errors import InputError
from rgs_cvx.memory import require_memory

# Asymmetry and negative eigenvalues up to this share of the matrix norm count as rounding.
ROUNDING_ALLOWANCE = 1e-10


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
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > max(len(matrix) * EPS * values[-1], 0.0))[::-1]
    return Spectrum(values[kept], np.ascontiguousarray(vectors.T[kept]))


class Grams(Mapping[Any, Array]):
    """A read-only mapping from group to Gram matrix."""

    def __init__(self, groups: tuple[Any, ...], matrices: Array) -> None:
        self.groups = groups
        self.matrices = matrices
        self.matrices.flags.writeable = False
        self.n_rows = int(matrices.shape[1])
        self._position = {group: v for v, group in enumerate(groups)}
        self._spectra: dict[int, Spectrum] = {}

    @classmethod
    def checked(cls, grams: Mapping[Any, ArrayLike]) -> Grams:
        """Validate and copy a user's mapping; one that is already checked is shared."""
        if isinstance(grams, Grams):
            return grams
        if not isinstance(grams, Mapping) or not grams:
            raise InputError(
                "grams must be a non-empty mapping from group to n x n matrix, such as the "
                "result of anova_grams. For a list of matrices, pass dict(enumerate(matrices))."
            )
        matrices = np.empty((0, 0, 0))
        for v, (group, entry) in enumerate(grams.items()):
            name = f"The Gram matrix of group {group!r}"
            matrix = finite_array(entry, name)
            if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
                raise InputError(f"{name} has shape {matrix.shape}; it must be square, n x n.")
            if v == 0:
                require_memory(len(grams), len(matrix))
                matrices = np.empty((len(grams), *matrix.shape))
            if matrix.shape != matrices.shape[1:]:
                raise InputError(
                    f"{name} has shape {matrix.shape} and the first has {matrices.shape[1:]}. "
                    "Build them all on the same rows."
                )
            matrices[v] = _symmetric_psd(matrix, name)
        return cls(tuple(grams), matrices)

    def __getitem__(self, group: Any) -> Array:
        return self.matrices[self._position[group]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.groups)

    def __len__(self) -> int:
        return len(self.groups)

    def __repr__(self) -> str:
        return f"<{len(self)} Gram matrices of {self.n_rows} rows>"

    def spectrum(self, v: int) -> Spectrum:
        """The spectrum of the matrix in position ``v``."""
        if v not in self._spectra:
            self._spectra[v] = decompose(self.matrices[v])
        return self._spectra[v]

    def quadratic_forms(self, u: Array) -> Array:
        """u' K_v u for every group, without decomposing any."""
        return np.maximum(
            (self.matrices.reshape(-1, self.n_rows) @ u).reshape(len(self), -1) @ u, 0
        )

    def on_rows(self, rows: Indices) -> Grams:
        """The matrices of a subset of the rows."""
        return Grams(self.groups, np.stack([K[np.ix_(rows, rows)] for K in self.matrices]))


def _symmetric_psd(matrix: Array, name: str) -> Array:
    peak = np.abs(matrix).max()
    if peak == 0:
        return matrix
    unit = matrix / peak
    if np.abs(unit - unit.T).max() > ROUNDING_ALLOWANCE:
        raise InputError(
            f"{name} is not symmetric: K and K.T differ by up to "
            f"{np.abs(matrix - matrix.T).max():.3g}. Check the kernel, or pass (K + K.T) / 2."
        )
    try:
        np.linalg.cholesky(unit + ROUNDING_ALLOWANCE * np.linalg.norm(unit) * np.eye(len(unit)))
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(matrix)
        raise InputError(
            f"{name} is not positive semidefinite (PSD): its eigenvalues run from "
            f"{values[0]:.3g} to {values[-1]:.3g}. Use a valid kernel, with its centring "
            "constants in full double precision and a length scale near the spread of the data."
        ) from None
    return (matrix + matrix.T) / 2

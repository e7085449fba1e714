"""Checked Gram matrices, with eigendecompositions made on demand and shared."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from rgs_cvx.checks import Array, Indices, finite_array
from rgs_cvx.errors import InputError
from rgs_cvx.memory import WORKING_MATRICES, limit_bytes, require_floats, require_stored
from rgs_cvx.optim.spectrum import Spectrum, decompose
from rgs_cvx.space.products import Products

# Asymmetry and negative eigenvalues up to this share of the matrix norm count as rounding.
ROUNDING_ALLOWANCE = 1e-10
# Up to this many numbers, one pass over stored matrices beats multiplying their factors.
FLOATS_WORTH_STORING = 1_200_000


class Grams(Mapping[Any, Array]):
    """A read-only mapping from group to Gram matrix. They are stored, or built on request."""

    def __init__(self, groups: tuple[Any, ...], source: Array | Products) -> None:
        self.groups = groups
        self.n_rows = int((source.factors if isinstance(source, Products) else source).shape[1])
        if isinstance(source, Products) and len(groups) * self.n_rows**2 <= FLOATS_WORTH_STORING:
            source = np.stack(list(source.values()))
        if not isinstance(source, Products):
            source.flags.writeable = False
        self._source = source
        self.position = {group: v for v, group in enumerate(groups)}
        self.spectra: dict[int, Spectrum] = {}

    @classmethod
    def checked(cls, grams: Mapping[Any, ArrayLike]) -> Grams:
        """Validate and copy a user's mapping; one that is already checked is shared."""
        if isinstance(grams, Grams):
            return grams
        if isinstance(grams, Products) and grams.factors.shape[1] == grams.factors.shape[2]:
            # Elementwise products of PSD matrices are PSD.
            for a, factor in enumerate(grams.factors):
                name = f"The Gram matrix of group {(a,)!r}"
                _symmetric_psd(finite_array(factor, name), name)
            return cls(grams.groups, grams)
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
                require_stored(len(grams), len(matrix))
                matrices = np.empty((len(grams), *matrix.shape))
            if matrix.shape != matrices.shape[1:]:
                raise InputError(
                    f"{name} has shape {matrix.shape} and the first has {matrices.shape[1:]}. "
                    "Build them all on the same rows."
                )
            matrices[v] = _symmetric_psd(matrix, name)
        return cls(tuple(grams), matrices)

    def __getitem__(self, group: Any) -> Array:
        return self.matrix(self.position[group])

    def __contains__(self, group: object) -> bool:
        return group in self.position

    def __iter__(self) -> Iterator[Any]:
        return iter(self.groups)

    def __len__(self) -> int:
        return len(self.groups)

    def __repr__(self) -> str:
        return f"<{len(self)} Gram matrices of {self.n_rows} rows>"

    def matrix(self, v: int) -> Array:
        """The matrix in position ``v``."""
        source = self._source
        return source[self.groups[v]] if isinstance(source, Products) else source[v]

    @property
    def matrices(self) -> Array:
        """All the matrices in one array."""
        if not isinstance(self._source, Products):
            return self._source
        require_stored(len(self), self.n_rows)
        return np.stack(list(self._source.values()))

    @cached_property
    def traces(self) -> Array:
        source = self._source
        return source.traces() if isinstance(source, Products) else np.einsum("vii->v", source)

    def spectrum(self, v: int) -> Spectrum:
        """The spectrum of the matrix in position ``v``."""
        if v not in self.spectra:
            self.spectra[v] = decompose(self.matrix(v))
        return self.spectra[v]

    def floats_held(self) -> int:
        source = self._source.factors if isinstance(self._source, Products) else self._source
        return source.size + sum(spectrum.vectors.size for spectrum in self.spectra.values())

    def make_room(self, wanted: Indices) -> None:
        """Before decomposing ``wanted``, forget other spectra or refuse, if memory is short."""
        missing = sum(v not in self.spectra for v in wanted.tolist())
        coming = (missing + WORKING_MATRICES) * self.n_rows**2
        if not missing or 8 * (self.floats_held() + coming) <= limit_bytes():
            return
        self.spectra = {v: self.spectra[v] for v in wanted.tolist() if v in self.spectra}
        require_floats(
            self.floats_held() + coming,
            f"A fit with {len(wanted)} groups in play on {self.n_rows} rows",
            "Use stronger penalties, lower max_order (--max-order)",
        )

    def quadratic_forms(self, u: Array) -> Array:
        """u' K_v u for every group, without decomposing any."""
        if isinstance(self._source, Products):
            return np.maximum(self._source.quadratic_forms(u), 0)
        return np.maximum((self._source.reshape(-1, len(u)) @ u).reshape(len(self), -1) @ u, 0)

    def on_rows(self, rows: Indices) -> Grams:
        """The matrices of a subset of the rows."""
        if isinstance(self._source, Products):
            return Grams(self.groups, self._source.on_rows(rows))
        return Grams(self.groups, self._source.take(rows, axis=1).take(rows, axis=2))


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
    unit.flat[:: len(unit) + 1] += ROUNDING_ALLOWANCE * np.linalg.norm(unit)
    if lapack.dpotrf(unit.T, lower=1, overwrite_a=1, clean=0)[1]:
        values = np.linalg.eigvalsh(matrix)
        raise InputError(
            f"{name} is not positive semidefinite (PSD): its eigenvalues run from "
            f"{values[0]:.3g} to {values[-1]:.3g}. Use a valid kernel, with its centring "
            "constants in full double precision and a length scale near the spread of the data."
        )
    return (matrix + matrix.T) / 2

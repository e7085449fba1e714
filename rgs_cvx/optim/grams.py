"""Checked Gram matrices, with eigendecompositions made on demand and shared."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas

from rgs_cvx._util.checks import Array, GroupKey, Indices, Key, finite_array, symmetric_psd
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.memory import WORKING_MATRICES, limit_bytes, require_floats, require_stored
from rgs_cvx.optim.spectrum import Spectrum, decompose
from rgs_cvx.space.products import Products

# Up to this many numbers, one pass over stored matrices beats multiplying their factors.
FLOATS_WORTH_STORING = 1_200_000

Fact = TypeVar("Fact")


class Stored:
    """Matrices kept in one array: the twin of `Products`, which builds them on request."""

    def __init__(self, matrices: Array) -> None:
        matrices.flags.writeable = False
        self._matrices, self.n_rows, self.n_floats = matrices, matrices.shape[1], matrices.size

    def matrix(self, v: int) -> Array:
        return self._matrices[v]

    def stacked(self) -> Array:
        return self._matrices

    def on_rows(self, rows: Indices) -> Stored:
        return Stored(self._matrices.take(rows, axis=1).take(rows, axis=2))

    def traces(self) -> Array:
        return np.einsum("vii->v", self._matrices)

    def quadratic_forms(self, u: Array) -> Array:
        return (self._matrices.reshape(-1, len(u)) @ u).reshape(-1, len(u)) @ u


class Computed:
    """Matrices that a function builds on request, from their positions. It vouches for them."""

    def __init__(self, matrix: Callable[[int], Array], count: int, n_rows: int) -> None:
        self.matrix, self._positions, self.n_rows, self.n_floats = matrix, range(count), n_rows, 0

    def stacked(self) -> Array:
        require_stored(len(self._positions), self.n_rows)
        return np.array([self.matrix(v) for v in self._positions])

    def on_rows(self, rows: Indices) -> Stored:
        return Stored(self.stacked()).on_rows(rows)

    def traces(self) -> Array:
        return np.array([self.matrix(v).trace() for v in self._positions])

    def quadratic_forms(self, u: Array) -> Array:
        return np.array([u @ self.matrix(v) @ u for v in self._positions])


class Grams(Mapping[Any, Array]):  # Any, so that it also passes for a Mapping[Group, Array]
    """A read-only mapping from group to Gram matrix.

    ``spectra`` only saves work. No solver may branch on it, or an answer would depend on what
    was solved before. Threads share it, so it is read once, or through a copy.
    """

    def __init__(self, groups: tuple[GroupKey, ...], source: Stored | Products | Computed) -> None:
        self.groups, self.n_rows, self._given = groups, source.n_rows, source
        self.position = {group: v for v, group in enumerate(groups)}
        self.spectra: dict[int, Spectrum] = {}
        self.facts: dict[object, Any] = {}  # what the checker has computed

    @classmethod
    def checked(cls, grams: Mapping[Key, ArrayLike]) -> Grams:
        """Validate and copy a user's mapping; one that is already checked is shared."""
        if isinstance(grams, Grams):
            return grams
        if isinstance(grams, Products) and grams.factors.shape[1] == grams.factors.shape[2]:
            return cls(grams.groups, grams.checked())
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
            matrices[v] = symmetric_psd(matrix, name)
        return cls(tuple(grams), Stored(matrices))

    def __getitem__(self, group: GroupKey) -> Array:
        return self.matrix(self.position[group])

    def __contains__(self, group: object) -> bool:
        return group in self.position

    def __iter__(self) -> Iterator[GroupKey]:
        return iter(self.groups)

    def __len__(self) -> int:
        return len(self.groups)

    def __repr__(self) -> str:
        return f"<{len(self)} Gram matrices of {self.n_rows} rows>"

    @cached_property
    def source(self) -> Stored | Products | Computed:
        """Small matrices are stored when one is first needed. Their sum alone needs none."""
        small = len(self) * self.n_rows**2 <= FLOATS_WORTH_STORING
        return Stored(self._given.stacked()) if small else self._given

    def matrix(self, v: int) -> Array:
        """The matrix in position ``v``."""
        return self.source.matrix(v)

    @property
    def matrices(self) -> Array:
        """All the matrices in one array."""
        return self.source.stacked()

    @cached_property
    def traces(self) -> Array:
        return self.source.traces()

    @cached_property
    def diagonals(self) -> Array:
        return np.array([self.matrix(v).diagonal().copy() for v in range(len(self))])

    def spectrum(self, v: int) -> Spectrum:
        """The spectrum of the matrix in position ``v``."""
        if (found := self.spectra.get(v)) is None:
            found = self.spectra[v] = decompose(self.matrix(v))
        return found

    def remembered(self, fact: Callable[[Array], Fact], v: int) -> Fact:
        """``fact`` of the matrix in position ``v``, computed once."""
        if (fact, v) not in self.facts:
            self.facts[fact, v] = fact(self.matrix(v))
        return self.facts[fact, v]

    def summed(self, weights: Mapping[Any, float]) -> Array:
        """The weighted sum of the matrices of some groups."""
        if isinstance(self._given, Products):
            return self._given.summed(weights)
        total = np.zeros(self.n_rows**2)
        for group, weight in weights.items():
            total = blas.daxpy(self[group].ravel(), total, a=weight)
        return total.reshape(self.n_rows, self.n_rows)

    def floats_held(self) -> int:
        return self.source.n_floats + sum(s.vectors.size for s in self.spectra.copy().values())

    def make_room(self, wanted: Indices) -> None:
        """Before decomposing ``wanted``, forget other spectra or refuse, if memory is short."""
        missing = sum(v not in self.spectra for v in wanted.tolist())
        coming = (missing + WORKING_MATRICES) * self.n_rows**2
        if not missing or 8 * (self.floats_held() + coming) <= limit_bytes():
            return
        self.spectra = {v: found for v, found in self.spectra.copy().items() if v in wanted}
        require_floats(
            self.floats_held() + coming,
            f"A fit with {len(wanted)} groups in play on {self.n_rows} rows",
            "Use stronger penalties, lower `max_order`",
        )

    def quadratic_forms(self, u: Array) -> Array:
        """u' K_v u for every group, without decomposing any."""
        return np.maximum(self.source.quadratic_forms(u), 0)

    def on_rows(self, rows: Indices) -> Grams:
        """The matrices of a subset of the rows."""
        return Grams(self.groups, self.source.on_rows(rows))

"""The matrices of many groups, kept as one factor per input and multiplied on request."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, reduce
from itertools import starmap
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rgs_cvx._util.checks import EPS, Array, Indices, finite_array, symmetric_psd
from rgs_cvx._util.memory import FLOATS_PER_CHUNK, chunks, require_stored
from rgs_cvx.space.groups import Group


def group_product(factors: Array | Mapping[int, Array], group: Group) -> Array:
    """The elementwise product of the matrices of a group's inputs."""
    if len(group) == 1:
        return factors[group[0]]
    # k_v is the product of the k_0a over the inputs a of v (section 2.1).
    matrix = factors[group[0]] * factors[group[1]]
    for a in group[2:]:
        matrix *= factors[a]
    return matrix


def definite(factor: Array, share: float, n_runs: int) -> Array:
    """``factor`` itself, after adding to its diagonal this share of its mean over the runs.

    Centring a smooth kernel cancels digits. If rounding needs it, up to 256 times that is added.
    """
    shift = share * float(factor.diagonal()[:n_runs].mean())
    # Far out in a law's tail, a point's own variance is much larger, and so is its rounding.
    shifts = np.maximum(shift, 8 * len(factor) * EPS * factor.diagonal() * bool(share))
    # It is quicker to try each point once, with the shifts of its repeats in parallel. The whole
    # row tells points apart: mirror images agree in any entry on their axis.
    keys = np.einsum("ij,j->i", factor, np.sin(np.arange(len(factor)) ** 2 + 1.0))
    rows, counts = np.unique(keys, True, return_counts=True)[1:]
    for _ in range(4 if shift else 0):
        if not lapack.dpotrf(factor[np.ix_(rows, rows)] + np.diag(shifts[rows] / counts / 2))[1]:
            break
        shifts = 4 * shifts
    factor.flat[:: len(factor) + 1] += shifts
    return factor


def weighted_sum(factors: Array | Mapping[int, Array], weights: Mapping[Group, float]) -> Array:
    """The weighted sum of the products of one or more groups, by Horner's rule."""
    tails: dict[int, dict[Group, float]] = {}
    for group, weight in weights.items():
        tails.setdefault(group[0], {})[group[1:]] = weight

    def term(a: int, rest: dict[Group, float]) -> Array:
        own = rest.pop((), 0.0)
        if not rest:
            return own * factors[a]
        inner = weighted_sum(factors, rest)
        inner += own
        return np.multiply(inner, factors[a], out=inner)

    return reduce(operator.iadd, starmap(term, tails.items()))


class _Level(NamedTuple):
    """The groups of one size, each a prefix and a last input; and the next size's prefixes."""

    positions: Indices
    prefixes: Indices
    lasts: Indices
    next_prefixes: Indices
    next_lasts: Indices


class Products(Mapping[Group, Array]):
    """A read-only mapping from group to the elementwise product of its inputs' factors.

    ``jitter`` is added to the diagonal of each product.
    """

    def __init__(self, factors: Array, groups: Iterable[Group], jitter: float = 0.0) -> None:
        self.factors, self.groups, self.jitter = factors, tuple(groups), jitter
        self.factors.flags.writeable = False
        self.n_rows, self.n_floats = factors.shape[1], factors.size
        self._known, self._is_checked = frozenset(self.groups), False

    def __getitem__(self, group: Group) -> Array:
        if group not in self._known:
            raise KeyError(group)
        matrix = group_product(self.factors, group)
        if self.jitter:
            matrix = matrix + self.jitter * np.eye(len(matrix))
        # A write to a matrix that is not kept would be lost in silence.
        matrix.flags.writeable = False
        return matrix

    def __contains__(self, group: object) -> bool:
        return group in self._known

    def __iter__(self) -> Iterator[Group]:
        return iter(self.groups)

    def __len__(self) -> int:
        return len(self.groups)

    def __repr__(self) -> str:
        return f"<{len(self)} matrices of shape {self.factors.shape[1:]}, built on request>"

    def checked(self) -> Products:
        """These matrices, if they are PSD, as products of PSD factors are. It is checked once."""
        for a, factor in enumerate([] if self._is_checked else self.factors):
            name = f"The Gram matrix of group {(a,)!r}"
            symmetric_psd(finite_array(factor, name), name)
        self._is_checked = True
        return self

    def matrix(self, v: int) -> Array:
        return self[self.groups[v]]

    def stacked(self) -> Array:
        require_stored(len(self), self.n_rows)
        return np.stack(list(self.values()))

    def summed(self, weights: Mapping[Group, float]) -> Array:
        total = np.zeros((self.n_rows, width := self.factors.shape[2]))
        # Small parts stay in the processor's cache.
        for rows in chunks(self.n_rows * bool(weights), 8 * width):
            total[rows] = weighted_sum(self.factors[:, rows], weights)
        total.flat[:: width + 1] += self.jitter * sum(weights.values())
        return total

    def made_definite(self, share: float) -> Products:
        """The products after each factor is made `definite`."""
        if not share:
            return self
        factors = self.factors.copy()
        for factor in factors:
            definite(factor, share, self.n_rows)
        return Products(factors, self.groups, self.jitter)

    def on_rows(self, rows: Indices) -> Products:
        return Products(self.factors[:, rows[:, None], rows], self.groups, self.jitter)

    def traces(self) -> Array:
        diagonals = np.einsum("aii->ai", self.factors)
        n = diagonals.shape[1]
        return self._weighted_sums(diagonals, np.ones(n)) + self.jitter * n

    def quadratic_forms(self, u: Array) -> Array:
        """u' K_v u for every group, from the upper triangles and without building any K_v."""
        n, widest = len(u), max(len(level.next_lasts) for level in self._levels)
        entries = FLOATS_PER_CHUNK // max(widest, len(self.factors))
        total, start = np.full(len(self), self.jitter * (u @ u)), 0
        while start < n:
            stop = min(start + max(entries // (n - start), 1), n)
            weights = np.outer(u[start:stop], u[start:])
            weights[:, stop - start :] *= 2
            chunk = self.factors[:, start:stop, start:].reshape(len(self.factors), -1)
            total += self._weighted_sums(chunk, weights.ravel())
            start = stop
        return total

    def _weighted_sums(self, entries: Array, weights: Array) -> Array:
        sums, partial = np.empty(len(self)), weights[None]
        for level in self._levels:
            sums[level.positions] = (partial @ entries.T)[level.prefixes, level.lasts]
            partial = partial[level.next_prefixes]
            partial *= entries[level.next_lasts]
        return sums

    @cached_property
    def _levels(self) -> list[_Level]:
        levels: list[_Level] = []
        prefixes: dict[Group, int] = {(): 0}
        while prefixes:
            size = len(levels) + 1
            positions = [v for v, group in enumerate(self.groups) if len(group) == size]
            ended = [self.groups[v] for v in positions]
            longer = list(dict.fromkeys(g[:size] for g in self.groups if len(g) > size))
            fields = [positions]
            for groups in (ended, longer):
                fields += [[prefixes[g[:-1]] for g in groups], [g[-1] for g in groups]]
            levels.append(_Level(*(np.array(field, dtype=np.intp) for field in fields)))
            prefixes = {group: row for row, group in enumerate(longer)}
        return levels

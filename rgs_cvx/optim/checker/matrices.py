"""Products with the matrices as given, in floating point, and how far off they can be."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from rgs_cvx._util.checks import EPS, ROUNDING_ALLOWANCE, Array, Indices
from rgs_cvx.optim.grams import Grams
from rgs_cvx.space.products import Products

# The partial products of one chunk of entries should stay in the processor's cache.
FLOATS_PER_CHUNK = 300_000


class Norms(NamedTuple):
    """||K^(1/2) x|| for some groups, from low to high; and ||K x|| with its error."""

    low: Array
    plain: Array
    high: Array
    image_lengths: Array
    image_errors: Array


def rounding(n: int) -> float:
    """The error of a sum of n terms, as a share of the sum of their sizes.

    Rounding errors largely cancel, so it grows as sqrt(n). The worst case, n, is for `exact`.
    """
    return (2 + n**0.5) * EPS


def power_of_two(rows: Array) -> Array:
    """A power of two near the largest entry of each row. Dividing by it is exact."""
    return np.ldexp(0.5, np.frexp(np.abs(rows).max(axis=-1))[1])


def images(grams: Grams, index: Indices, x: Array) -> Array:
    """K_v x_v for the groups in ``index``."""
    found = np.empty(x.shape)
    for row, v in enumerate(index.tolist()):
        found[row] = blas.dsymv(1.0, grams.matrix(v).T, x[row])
    return found


def norms(grams: Grams, index: Indices, x: Array, Kx: Array, accuracy: float) -> Norms:
    """The norms of rows x of moderate size, given their `images`.

    Where rounding could change a norm by the share ``accuracy``, its image is made more
    accurate, in place.
    """
    slack, squared_lengths = rounding(grams.n_rows), np.vecdot(x, x)
    sizes, negative = _closer_look(grams, index)
    errors, squares = slack * sizes, np.vecdot(x, Kx)  # errors are per unit of ||x||
    for row in np.flatnonzero(errors * squared_lengths > accuracy * squares):
        Kx[row], gain = _accurate_product(grams.matrix(index[row]), x[row])
        errors[row], squares[row] = gain * errors[row], x[row] @ Kx[row]
    lengths, image_lengths = np.sqrt(squared_lengths), np.array([blas.dnrm2(row) for row in Kx])
    errors = errors * lengths + slack * image_lengths
    blur = errors * lengths
    bounds = [squares - blur, squares, squares + blur + 2 * negative * squared_lengths]
    low, plain, high = np.sqrt(np.maximum(bounds, 0))
    return Norms(low, plain, high, image_lengths, errors)


def _closer_look(grams: Grams, index: Indices) -> Array:
    """The norms of some matrices, and their negative parts. Each is computed once."""
    known = grams.facts.setdefault(_closer_look, np.full((2, len(grams)), np.nan))
    for v in index[np.isnan(known[1, index])].tolist():
        known[:, v] = _size_and_negative_part(grams.matrix(v))
    return known[:, index]


def _accurate_product(K: Array, x: Array) -> tuple[Array, float]:
    """K x, and the share of the usual error that is left in it.

    The leading bits of K and x are so few that their product is exact (Ozaki's splitting).
    """
    bits = (51 - len(x).bit_length()) // 2
    units = (power_of_two(array.ravel()) / 2**bits for array in (K, x))
    K_head, x_head = (np.rint(a / unit) * unit for a, unit in zip((K, x), units, strict=True))
    # A tail is small beside the largest entry, which is why n enters.
    return K_head @ x_head + (K_head @ (x - x_head) + (K - K_head) @ x), len(x) / 2**bits


def _size_and_negative_part(K: Array) -> tuple[float, float]:
    """The Frobenius norm of K, and an e for which Cholesky's method accepts K + e I."""
    largest = float(np.abs(K).max())
    if not largest:
        return 0.0, 0.0
    # In units of the largest entry, the factorisation is itself off by about this much.
    noise = len(K) ** 0.5 * EPS / 2
    scale = float(power_of_two(K.ravel()))
    unit, shift = K / scale, -noise
    while True:
        shifted = unit.copy()
        shifted.flat[:: len(K) + 1] += shift * largest / scale
        if not lapack.dpotrf(shifted.T, lower=1, overwrite_a=1, clean=0)[1]:
            return scale * float(np.linalg.norm(unit)), (shift + noise) * largest
        shift = max(2 * shift, noise)


def ceilings(grams: Grams) -> tuple[Array, Array]:
    """For every group, without building it: a limit on ||K||, and one on the error of x' K x.

    The error, per unit of ||x||^2, allows for eigenvalues as negative as `Problem` accepts in a
    matrix, or in each factor of a product.
    """
    if ceilings in grams.facts:
        return grams.facts[ceilings]
    source = grams.source
    if isinstance(source, Products):
        tops = np.einsum("aii->ai", source.factors).max(axis=1)
        padded = _padded(source.groups, len(tops))
        entries, order = np.append(tops, 1)[padded].prod(axis=1) + source.jitter, padded.shape[1]
    else:
        entries, order = np.einsum("vii->vi", source.stacked()).max(axis=1), 1
    sizes = 2 * grams.n_rows * entries  # the 2 covers the rounding of these figures
    blur = (2 * order * ROUNDING_ALLOWANCE + rounding(grams.n_rows)) * sizes
    return grams.facts.setdefault(ceilings, (sizes, blur))


def forms(grams: Grams, index: Indices, u: Array) -> Array:
    """u' K_v u for the groups in ``index``. Matrices that are not stored are not built."""
    source = grams.source
    if not (isinstance(source, Products) and index.size):
        return images(grams, index, np.broadcast_to(u, (len(index), len(u)))) @ u
    d, n = len(source.factors), len(u)
    padded = _padded(tuple(source.groups[v] for v in index.tolist()), d)
    prefixes, owner = np.unique(padded[:, :-1], axis=0, return_inverse=True)
    table = np.zeros((len(prefixes), d))
    height = max(1, FLOATS_PER_CHUNK // (n * max(len(prefixes), d)))
    for top in range(0, n, height):
        # The entries to the right of these rows' diagonal square count twice.
        weights = np.outer(u[top : top + height], u[top:])
        weights[:, height:] *= 2
        entries = np.ones((d + 1, weights.size))
        entries[:d] = source.factors[:, top : top + height, top:].reshape(d, -1)
        partial = np.tile(weights.ravel(), (len(prefixes), 1))
        for inputs in prefixes.T:
            partial *= entries[inputs]
        table += partial @ entries[:d].T
    return table[owner.ravel(), padded[:, -1]] + source.jitter * (u @ u)


def _padded(groups: tuple[tuple[int, ...], ...], filler: int) -> Indices:
    width = max(map(len, groups))
    return np.array([(filler,) * (width - len(group)) + group for group in groups])

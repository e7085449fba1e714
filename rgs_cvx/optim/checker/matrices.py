"""Products with the matrices as given, in floating point, and how far off they can be."""

import numpy as np
from scipy.linalg import blas, lapack

from rgs_cvx._util.checks import EPS, ROUNDING_ALLOWANCE, Array, Indices
from rgs_cvx.optim.grams import Grams, Stored
from rgs_cvx.space.products import Products

# The partial products of one chunk of entries should stay in the processor's cache.
FLOATS_PER_CHUNK = 300_000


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


def norms(
    grams: Grams, index: Indices, x: Array, Kx: Array, accuracy: float
) -> tuple[Array, Array]:
    """||K^(1/2) x||, low, plain and high, for rows x of moderate size; and the errors in K x.

    Where rounding could change a norm by the share ``accuracy``, its image is made more
    accurate, in place.
    """
    slack, known = rounding(grams.n_rows), _looks(grams, index)
    rows, negative = known[:, :-1], known[:, -1]
    sizes = np.abs(x) * (is_seen := rows > 0)  # a site that a group does not see adds no doubt
    squared_lengths, squares = np.vecdot(sizes, sizes), np.vecdot(x, Kx)
    errors = (slack * np.sqrt(squared_lengths))[:, None] * rows
    for row in np.flatnonzero(np.vecdot(errors, sizes) > accuracy * squares):
        Kx[row], left = _accurate_product(grams.matrix(index[row]), x[row])
        errors[row], squares[row] = left * is_seen[row], x[row] @ Kx[row]
    errors += slack * np.abs(Kx)
    blur = np.vecdot(errors, sizes)
    bounds = [squares - blur, squares, squares + blur + 2 * negative * squared_lengths]
    return np.sqrt(np.maximum(bounds, 0)), errors


def _looks(grams: Grams, index: Indices) -> Array:
    """A row for each of some groups, with all that `_look` finds. Each is computed once."""
    found = [grams.remembered(_look, v) for v in index.tolist()]
    return np.array(found).reshape(len(index), grams.n_rows + 1)


def norm(K: Array, x: Array) -> Array:
    """The same three values for any one matrix and vector."""
    scale, first = power_of_two(x), np.zeros(1, np.intp)
    grams, rows = Grams((0,), Stored(K[None])), x[None] / scale
    return scale * norms(grams, first, rows, images(grams, first, rows), 0.0)[0][:, 0]


def cap_floor(grams: Grams, v: int) -> float:
    """What is added to the eigenvalues of a capped group: enough to make them clearly positive."""
    return float(8 * EPS * grams.traces[v] + 3 * grams.remembered(_look, v)[-1])


def cap_solution(K: Array, floor: float, g: Array) -> Array:
    """Roughly the p with (K + floor I) p = g."""
    p, failed = lapack.dposv(K + floor * np.eye(len(K)), g)[1:]
    return 0 * g if failed else p


def capped_reach(grams: Grams, v: int, x: Array, omega: Array, a: Array) -> float:
    """An upper limit on ||M^(-1/2) g||, where g = K x - Omega a and M = K + floor I.

    For any p, with r = g - M p, its square is p' g + p' r + r' M^-1 r.
    """
    K, slack = grams.matrix(v), rounding(len(x))
    (Kx, first), (pull, second) = _accurate_product(K, x), _accurate_product(omega, a)
    floor = cap_floor(grams, v)
    p = cap_solution(K, floor, g := Kx - pull)
    Kp, third = _accurate_product(K, p)
    error = first + second + third + 2 * EPS * (np.abs(Kx) + np.abs(pull) + np.abs(Kp))
    r, least = np.abs(g - Kp - floor * p) + error, floor - grams.remembered(_look, v)[-1]
    square = p @ g + np.abs(p) @ (r + error + slack * np.abs(g)) + r @ r / least
    return float(np.sqrt(square)) if least > 0 else np.inf if floor else 0.0


def _accurate_product(K: Array, x: Array) -> tuple[Array, Array]:
    """K x, and the error in each entry beside its own last rounding.

    The leading bits of K and x are so few that their product is exact (Ozaki's splitting).
    """
    bits = (51 - len(x).bit_length()) // 2
    units = [power_of_two(array.ravel()) / 2**bits for array in (K, x)]
    K_head, x_head = (np.rint(a / unit) * unit for a, unit in zip((K, x), units, strict=True))
    # Each tail is at most half a unit.
    tails = units[1] * np.abs(K_head).sum(axis=1) + units[0] * np.abs(x).sum()
    product = K_head @ x_head + (K_head @ (x - x_head) + (K - K_head) @ x)
    return product, rounding(len(x)) * tails / 2


def _look(K: Array) -> Array:
    """The length of each row, and last an e for which Cholesky's method accepts K + e I."""
    largest = float(np.abs(K).max())
    if not largest:
        return np.zeros(len(K) + 1)
    # In units of the diagonal, the factorisation is itself off by about this much.
    noise = len(K) ** 0.5 * EPS / 2
    scale = float(power_of_two(np.array([largest])))
    unit, shift, is_seen = K / scale, -noise, K.any(axis=1)
    while True:
        shifted = unit.copy()
        units = np.abs(unit.diagonal()) if shift < 0 else largest / scale
        shifted.flat[:: len(K) + 1] += np.where(is_seen, shift * units, 1.0)
        if not lapack.dpotrf(shifted.T, lower=1, overwrite_a=1, clean=0)[1]:
            lengths = np.maximum(np.sqrt(np.vecdot(unit, unit)), 1e-150) * is_seen
            return np.append(scale * lengths, (shift + noise) * largest)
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
        entries, order = grams.diagonals.max(axis=1), 1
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

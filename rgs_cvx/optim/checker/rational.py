"""Exact linear algebra on doubles, which are rational numbers."""

import decimal
import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rgs_cvx._util.checks import EPS, Array

# An array of Python integers or fractions.
Exact: TypeAlias = NDArray[Any]

# A square root is bracketed to this many bits, far more than a double keeps.
ROOT_BITS = 100
# A factor is cut into pieces so short that 2^20 of their products sum within an int64.
PIECES, PIECE_BITS = 3, 21
# The integers of an exact elimination grow with the rank, and its cost as the rank to the fourth.
MAX_EXACT_RANK = 10
# An exponential or a logarithm is bracketed to this many digits.
DIGITS = 50
# The exponential of this is beyond the largest double, even times the least weight.
FAR_EXPONENT = 5000


def fractions(values: Array) -> Exact:
    return np.vectorize(Fraction, otypes=[object])(values)


def integers(values: Array) -> tuple[Exact, Fraction]:
    """Integers and a power of two whose product is ``values``."""
    mantissas, exponents = np.frexp(values)
    least = int(exponents.min())
    whole = np.ldexp(mantissas, 53).astype(np.int64).astype(object)
    return whole << (exponents - least).astype(object), Fraction(2) ** (least - 53)


def dot(left: Exact, right: Exact) -> Fraction:
    return Fraction((left * right).sum())


def product(K: Array, x: Exact) -> Exact:
    whole, unit = integers(K)
    common = math.lcm(*(entry.denominator for entry in x))
    return whole @ np.array([int(entry * common) for entry in x], dtype=object) * (unit / common)


def roots(square: Fraction) -> tuple[Fraction, Fraction]:
    """Numbers at most and at least the square root. A negative square counts as 0."""
    if square <= 0:
        return Fraction(0), Fraction(0)
    magnitude = square.numerator.bit_length() - square.denominator.bit_length()
    unit = Fraction(2) ** (magnitude // 2 - ROOT_BITS)
    below = math.isqrt(math.floor(square / unit**2))
    return below * unit, (below + 1) * unit


def exps(values: Exact) -> Exact:
    """A row at most, and one at least, the exponentials. Both may be far too low if they overflow.

    They are then still beyond any double.
    """
    ends = _bracketed(decimal.Context.exp, values.clip(-FAR_EXPONENT, FAR_EXPONENT))
    ends[0, values < -FAR_EXPONENT] = 0
    return ends


def logs(values: Exact) -> Exact:
    """The same for logarithms. They are 0 at 0, where they are multiplied by it."""
    return _bracketed(decimal.Context.ln, np.where(values == 0, 1, values))


def _bracketed(rising: Callable[..., decimal.Decimal], values: Exact) -> Exact:
    """`decimal` rounds exp and ln to the nearest digit, so the next one is on the safe side."""
    rows = []
    for way, step in ((decimal.ROUND_FLOOR, "next_minus"), (decimal.ROUND_CEILING, "next_plus")):
        context = decimal.Context(DIGITS, way, traps=[decimal.InvalidOperation])
        found = (rising(context, context.divide(x.numerator, x.denominator)) for x in values)
        rows.append([Fraction(x and getattr(context, step)(x)) for x in found])
    return np.array(rows, dtype=object)


def rounded(value: Fraction, towards: float) -> float:
    """The nearest double on the side of ``towards``, which is plus or minus infinity."""
    try:
        near = float(value)
    except OverflowError:
        near = math.inf if value > 0 else -math.inf
    on_that_side = near >= value if towards > 0 else near <= value
    return near if on_that_side else math.nextafter(near, towards)


def negative_part(K: Array) -> Fraction:
    """A number e >= 0 such that no eigenvalue of K, less its rows of zeros, is below -e.

    For any L and any shift, K = L L' - shift I + E has none below -shift - ||E||. Floating point
    only suggests L and the shift; E is exact.
    """
    if not (is_seen := K.any(axis=1)).any():
        return Fraction(0)
    K = K[np.ix_(is_seen, is_seen)]
    n, scale = len(K), 2.0 ** (int(np.frexp(np.abs(K).max())[1]) - 1)
    # A clearly positive matrix is shifted down by more than E can be, which proves e = 0.
    shift = -4 * n * n * EPS
    while True:
        try:
            L = np.linalg.cholesky(K / scale + shift * np.eye(n))
            break
        except np.linalg.LinAlgError:
            shift = shift / 4 if shift < -EPS else max(1.5 * shift, EPS)
    bits = PIECES * PIECE_BITS - 3  # the entries of L are below 2
    fixed = np.rint(np.ldexp(L, bits)).astype(np.int64)
    pieces = [
        np.sign(fixed) * (abs(fixed) >> k * PIECE_BITS & 2**PIECE_BITS - 1) for k in range(PIECES)
    ]
    square = sum(
        (left @ right.T).astype(object) << (i + j) * PIECE_BITS
        for i, left in enumerate(pieces)
        for j, right in enumerate(pieces)
    )
    whole, unit = integers(K)
    units = unit / Fraction(scale), Fraction(shift), Fraction(1, 4**bits)
    common = max(part.denominator for part in units)
    of_K, of_shift, of_square = (int(part * common) for part in units)
    E = whole * of_K + np.eye(n, dtype=int).astype(object) * of_shift - square * of_square
    distance = roots(Fraction(int((E * E).sum()), common**2))[1]
    return max(Fraction(shift) + distance, Fraction(0)) * Fraction(scale)


def range_basis(K: Array) -> list[Exact] | None:
    """Orthogonal integer vectors whose span holds the range of K; None for the whole space.

    It finds a rank that is exactly low, and otherwise rows that are exactly equal or zero.
    """
    distinct, classes = np.unique(K + 0.0, axis=0, return_inverse=True)
    basis = orthogonalised((integers(row)[0] for row in distinct), MAX_EXACT_RANK)
    if basis is None:
        members = (classes.ravel() == k for k in np.flatnonzero(distinct.any(axis=1)))
        basis = [row.astype(int).astype(object) for row in members]
    return basis if len(basis) < len(K) else None


def orthogonalised(vectors: Iterable[Exact], most: int) -> list[Exact] | None:
    """Gram-Schmidt in integers; None if the vectors span more than ``most`` dimensions."""
    basis: list[Exact] = []
    for vector in vectors:
        for known in basis:
            if overlap := known @ vector:
                vector = (known @ known) * vector - overlap * known
                vector //= math.gcd(*vector) or 1
        if vector.any():
            if len(basis) == most:
                return None
            basis.append(vector)
    return basis


def projection(basis: Iterable[Exact], u: Exact) -> Exact:
    """The part of u in the span of an orthogonal basis."""
    return sum((vector * (vector @ u / (vector @ vector)) for vector in basis), 0 * u)


def solved(matrix: Exact, right: Exact) -> Exact:
    """An x with matrix @ x = right, if there is one. The matrix is semidefinite, or nearly so."""
    table = np.column_stack([matrix, right])
    for k in range(len(table)):
        if table[k, k]:
            table[k] = table[k] / table[k, k]
            others = np.arange(len(table)) != k
            table[others] -= np.outer(table[others, k], table[k])
    return table[:, -1] * (table.diagonal() != 0)

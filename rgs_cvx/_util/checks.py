"""Validation of numbers and arrays, done once where they enter the package."""

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lapack

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx._util.plain import plain

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]
# What names a group in a problem: any key of the user's mapping of matrices.
GroupKey: TypeAlias = Hashable
# The same in an argument, where Mapping[Hashable, ...] would refuse a mapping keyed by tuples.
Key = TypeVar("Key", bound=GroupKey)
# One number for all the groups, or one for each: in their order, or by group.
PerGroup: TypeAlias = float | Sequence[float] | Array | Mapping[Any, float]

EPS = float(np.finfo(float).eps)
# On two rows every centred component is a multiple of one vector, so groups cannot be told apart.
MIN_ROWS = 3
# Squares of the output, and of its rounding errors, must neither overflow nor vanish.
OUTPUT_RANGE = (1e-100, 1e100)
# Asymmetry and negative eigenvalues up to this share of the matrix norm count as rounding.
ROUNDING_ALLOWANCE = 1e-10
MISSING_IS_NAN = " NaT, NA and a masked value count as NaN."


def real_array(values: Any, name: str) -> Array:
    """A float copy of ``values``."""
    try:
        if not np.iscomplexobj(array := np.asarray(plain(values))):
            return array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers in a regular array: {error}") from None
    raise InputError(f"Complex data not supported: {name} must hold real numbers.")


def finite_array(values: Any, name: str) -> Array:
    """A float copy of ``values``, free of NaN and infinity."""
    array = real_array(values, name)
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        kind, note = ("NaN", MISSING_IS_NAN) if np.isnan(array[where]) else ("infinity", "")
        place = f" at index {list(where)}" if where else ""
        raise InputError(f"{name} contains {kind}{place}. Remove or replace that value.{note}")
    return array


def is_constant(values: Array) -> bool:
    """Whether the values differ by rounding error at most."""
    # A few arithmetic operations on one value can leave several roundings between the results.
    return bool(np.ptp(values) <= 16 * EPS * np.abs(values).max())


def output_vector(y: ArrayLike, n_rows: int, name: str = "y") -> Array:
    """A checked copy of the output."""
    vector = finite_array(y, name)
    if vector.shape != (n_rows,):
        raise InputError(
            f"{name} has shape {vector.shape}; give one value per row, shape ({n_rows},)."
        )
    if n_rows < MIN_ROWS:
        raise InputError(f"Too few rows: n_samples={n_rows}. Give at least {MIN_ROWS}.")
    if is_constant(vector):
        raise InputError(
            f"{name} is constant up to rounding, so there is nothing to fit and its Sobol indices "
            "are undefined. Give an output that varies."
        )
    require_usual_range(vector, name)
    return vector


def require_usual_range(output: Array, name: str) -> None:
    if not OUTPUT_RANGE[0] <= np.ptp(output) <= OUTPUT_RANGE[1]:
        raise InputError(f"The range of {name} is outside {OUTPUT_RANGE}. Change its units.")


def real_number(value: Any, name: str) -> float:
    """``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive_number(value: Any, name: str, *, or_zero: bool = False) -> float:
    """``value`` as a finite float above zero."""
    number = real_number(value, name)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be positive{' or zero' * or_zero}, not {value!r}.")
    return number


def probability(value: object, name: str) -> float:
    """A level strictly between 0 and 1."""
    if not 0 < (number := real_number(value, name)) < 1:
        raise InputError(f"{name} is {number:g}. Give a probability, such as 0.9.")
    return number


def whole_number(value: Any, name: str, minimum: int) -> int:
    """``value`` as an int of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def penalty_grid(values: Any, name: str) -> Array:
    """A non-empty list of penalty levels."""
    grid = np.atleast_1d(finite_array(values, name))
    if grid.ndim != 1 or not grid.size or (grid < 0).any():
        raise InputError(f"{name} must be a non-empty list of numbers, none of them negative.")
    return grid


def per_group(
    value: PerGroup | None, groups: Sequence[GroupKey], name: str, *, absent: float | None = None
) -> Array:
    """One non-negative number per group, from a number, a sequence or a mapping.

    ``absent`` stands in for None and for groups that a mapping leaves out.
    """
    entries: Any = value
    if isinstance(value, Mapping):
        known = set(groups)
        for key in value:
            if key not in known:
                raise unknown_name(f"group in {name}:", key, groups)
        entries = [value.get(group) for group in groups]
    if isinstance(entries, list | tuple):
        entries = [absent if entry is None else entry for entry in entries]
        if len(entries) == len(groups):
            for group, entry in zip(groups, entries, strict=True):
                if entry is None:
                    raise InputError(f"{name} has no value for group {group!r}. Give every one.")
    array = real_array(absent if entries is None else entries, name)
    if array.ndim == 0:
        array = np.full(len(groups), float(array))
    if array.shape != (len(groups),):
        raise InputError(
            f"{name} has shape {array.shape}; give one number, or one for each of the "
            f"{len(groups)} groups."
        )
    if not (np.isfinite(array) | (array == absent)).all():
        raise InputError(f"{name} contains NaN or infinity. Give finite numbers.")
    if (array < 0).any():
        raise InputError(f"{name} is negative ({array.min():g}). Give values of 0 or more.")
    return array


def symmetric_psd(matrix: Array, name: str) -> Array:
    """``matrix`` made exactly symmetric, if it is symmetric and PSD up to rounding."""
    peak = np.abs(matrix).max()
    if peak == 0:
        return matrix
    unit = matrix / peak
    is_symmetric = np.array_equal(matrix, matrix.T)
    if not is_symmetric and np.abs(unit - unit.T).max() > ROUNDING_ALLOWANCE:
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
    return matrix if is_symmetric else (matrix + matrix.T) / 2

"""A user's table of inputs, column by column."""

import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import MISSING_IS_NAN, Array, Indices
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx._util.plain import plain
from rgs_cvx.space.matching import NumberedName, require_same_rows, respelled

# One run a row. A DataFrame is an ArrayLike too, and rows may mix numbers with labels.
InputTable: TypeAlias = ArrayLike | Sequence[Sequence[float | str]] | Mapping[Any, Any]
# An input, by name or by position from 0.
InputKey: TypeAlias = int | str
# What OpenTURNS calls the columns of a Sample that nobody named.
DEFAULT_DESCRIPTION = re.compile(r"[Xvy]\d+|")


class CellTypeError(InputError, TypeError):
    """A cell is neither a number nor text. scikit-learn expects a TypeError then."""


def split_columns(
    X: InputTable, convert: Callable[[Any], Any] = plain
) -> tuple[list[np.ndarray], list[str] | None]:
    """The columns of an array, data frame or mapping, and their names if these are all text."""
    if scipy.sparse.issparse(X):
        raise InputError("X is a sparse matrix. Convert it with X.toarray().")
    columns = _from_mapping(X, convert) if isinstance(X, Mapping) else _from_rows(X, convert)
    shape = (len(columns[0]), len(columns))
    if not shape[0]:
        raise InputError(f"X has no rows (shape={shape}). Give at least one.")
    if any(map(np.iscomplexobj, columns)):
        raise InputError("Complex data not supported: X must hold real numbers.")
    labels = column_labels(X)
    if len(set(labels)) < len(labels) and _all_text(labels):
        raise InputError(f"X has repeated column names: {labels}. Make them distinct.")
    return columns, labels if _all_text(labels) else None


def take_rows(table: Any, rows: Indices) -> Any:
    """Some rows of a table or a column, in the same kind of object."""
    if isinstance(table, Mapping):
        return {key: take_rows(column, rows) for key, column in table.items()}
    if isinstance(table, list | tuple):
        return [table[row] for row in rows]
    if hasattr(table, "iloc"):
        return table.iloc[rows]
    if hasattr(table, "getDescription"):
        return table.select(rows.tolist())
    return (table if hasattr(table, "shape") else np.asarray(table))[rows]


def column_labels(X: Any) -> list[Any]:
    """What the columns are called, in text or not. An array gives an empty list."""
    if hasattr(X, "getDescription"):
        names = list(X.getDescription())
        is_named = len(set(names)) == len(names) and not all(
            map(DEFAULT_DESCRIPTION.fullmatch, names)
        )
        return names if is_named else []
    return list(X if isinstance(X, Mapping) else getattr(X, "columns", ()))


def column_types(X: Any, count: int) -> list[str]:
    """The name of each column's own type, which a table of mixed types loses as one array."""
    if isinstance(X, Mapping):
        types = [getattr(column, "dtype", None) for column in X.values()]
    else:
        types = list(getattr(X, "dtypes", [getattr(X, "dtype", None)] * count))
    return [str(dtype).lower() for dtype in types]


def _all_text(labels: list[Any]) -> bool:
    return bool(labels) and all(isinstance(label, str) for label in labels)


def _as_array(values: Any, convert: Callable[[Any], Any]) -> np.ndarray:
    # Lists go through object arrays, or one label would turn every number into text.
    try:
        return np.asarray(
            convert(values), dtype=object if isinstance(values, list | tuple) else None
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"X cannot be read as a table ({error}). Give numbers or labels."
        ) from None


def _from_mapping(X: Mapping[Any, Any], convert: Callable[[Any], Any]) -> list[np.ndarray]:
    columns = [_as_array(column, convert) for column in X.values()]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        shapes = {name: column.shape for name, column in zip(X, columns, strict=True)}
        raise InputError(
            f"The columns of X have the shapes {shapes}. Give one or more columns, each a list "
            "with one value per run."
        )
    require_same_rows({f"column {name!r}": column for name, column in X.items()})
    return columns


def _from_rows(X: Any, convert: Callable[[Any], Any]) -> list[np.ndarray]:
    # As one array, a data frame would lose the types of its columns.
    if hasattr(X, "iloc") and column_labels(X):
        return [_as_array(column, convert) for _, column in X.items()]
    table = _as_array(X, convert)
    if table.ndim != 2:
        raise InputError(
            f"X has shape {table.shape}; it must be a table of shape (rows, inputs). Reshape your "
            "data with X.reshape(-1, 1) for a single input, or X.reshape(1, -1) for a single row."
        )
    if not table.shape[1]:
        raise InputError(
            f"X has 0 feature(s) (shape={table.shape}) while a minimum of 1 is required. "
            "Give at least one input."
        )
    return list(table.T)


def numeric_column(column: np.ndarray, name: str) -> Array:
    """A column as finite floats."""
    try:
        values = column.astype(float, copy=False)
    except (TypeError, ValueError) as cause:
        row = next(i for i, cell in enumerate(column) if not _is_number(cell))
        error = InputError if isinstance(cause, ValueError) else CellTypeError
        raise error(
            f"Input {name!r} holds {column[row]!r} in row {row}, which is not a number ({cause}). "
            "Correct it, or declare the input 'categorical' in inputs."
        ) from None
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        kind, note = ("NaN", MISSING_IS_NAN) if np.isnan(values[row]) else ("infinity", "")
        raise InputError(
            f"Input {name!r} contains {kind} in row {row}. Drop or correct that row.{note}"
        )
    return values


def holds_labels(column: np.ndarray, name: str) -> bool:
    """Whether a column is all text that is not numbers. An identifier is refused."""
    cells = column.tolist() if column.dtype.kind in "OU" else [0]
    if not any(isinstance(cell, str) for cell in cells) or any(map(_is_finite_number, cells)):
        return False
    if len(set(map(repr, cells))) > len(cells) / 2:
        raise InputError(
            f"Input {name!r} holds text such as {cells[0]!r} that seldom repeats, like an "
            "identifier. Drop the column, convert it to numbers, or declare it 'categorical'."
        )
    return True


def label_column(column: np.ndarray, name: str) -> np.ndarray:
    """A column of category labels, none of them missing."""
    for row, cell in enumerate(column.tolist()):
        if not (isinstance(cell, str) or (isinstance(cell, numbers.Real) and math.isfinite(cell))):
            raise InputError(
                f"Input {name!r} holds {cell!r} in row {row}. A category is text or a finite "
                "number: drop or correct that row."
            )
    return column


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


def _is_finite_number(cell: Any) -> bool:
    # "1,5" is a number that was not converted, and no category.
    cell = cell.replace(",", ".") if isinstance(cell, str) else cell
    return _is_number(cell) and math.isfinite(float(cell))


def column_position(key: InputKey, names: Sequence[str]) -> int:
    """The position of an input given by name, in any letter case, or by 0-based position."""
    if isinstance(key, str) and (name := respelled(key, names)) in names:
        return names.index(name)
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        called = [p for p, n in enumerate(names) if isinstance(n, NumberedName) and n.number == key]
        readings = {*called, *([int(key)] if 0 <= key < len(names) else [])}
        if len(readings) > 1:
            options = " or ".join(
                f"{names[p]!r} for the column {'called' if p in called else 'at position'} {key}"
                for p in sorted(readings)
            )
            raise InputError(
                f"{key} could be a name or a position. Write {options}, or give the columns "
                "names in text."
            )
        if readings:
            return readings.pop()
    raise unknown_name("input", key, [*names, *range(len(names))])


def per_column(entries: Any, names: Sequence[str], what: str, default: Any) -> list[Any]:
    """One entry per column from a list, or from a mapping by name or position."""
    if isinstance(entries, Mapping):
        chosen = {column_position(key, names): entry for key, entry in entries.items()}
        if len(chosen) < len(entries):
            raise InputError(f"{what} names a column twice. Give each column one entry.")
        return [chosen.get(position, default) for position in range(len(names))]
    if not isinstance(entries, Sequence | np.ndarray):
        raise InputError(f"{what} is {entries!r}. Give a list or a mapping, one entry per column.")
    if len(entries) != len(names):
        raise InputError(
            f"{what} has {len(entries)} entries for {len(names)} columns. Give one for each."
        )
    return list(entries)

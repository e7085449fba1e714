"""A user's table of inputs, column by column."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError, unknown_name

# One run a row. A DataFrame is an ArrayLike too, and rows may mix numbers with labels.
InputTable: TypeAlias = ArrayLike | Sequence[Sequence[float | str]]
# An input, by name or by position from 0.
InputKey: TypeAlias = int | str


class CellTypeError(InputError, TypeError):
    """A cell is neither a number nor text. scikit-learn expects a TypeError then."""


def split_columns(X: InputTable) -> tuple[list[np.ndarray], list[str] | None]:
    """The columns of an array or data frame, and their names if it has any."""
    if scipy.sparse.issparse(X):
        raise InputError("X is a sparse matrix. Convert it with X.toarray().")
    # Lists go through object arrays, or one label would turn every number into text.
    table = np.asarray(X, dtype=object) if isinstance(X, list | tuple) else np.asarray(X)
    if table.ndim != 2:
        raise InputError(
            f"X has shape {table.shape}; it must be a table of shape (rows, inputs). Reshape your "
            "data with X.reshape(-1, 1) for a single input, or X.reshape(1, -1) for a single row."
        )
    if not table.shape[0]:
        raise InputError(f"X has no rows (shape={table.shape}). Give at least one.")
    if not table.shape[1]:
        raise InputError(
            f"X has 0 feature(s) (shape={table.shape}) while a minimum of 1 is required. "
            "Give at least one input."
        )
    if np.iscomplexobj(table):
        raise InputError("Complex data not supported: X must hold real numbers.")
    labels = list(getattr(X, "columns", ()))
    named = bool(labels) and all(isinstance(label, str) for label in labels)
    if named and len(set(labels)) < len(labels):
        raise InputError(f"X has repeated column names: {labels}. Make them distinct.")
    return list(table.T), labels if named else None


def numeric_column(column: np.ndarray, name: str) -> Array:
    """A finite float copy of a column."""
    try:
        values = column.astype(float)
    except (TypeError, ValueError) as cause:
        row = next(i for i, cell in enumerate(column) if not _is_number(cell))
        error = InputError if isinstance(cause, ValueError) else CellTypeError
        raise error(
            f"Input {name!r} holds {column[row]!r} in row {row}, which is not a number ({cause}). "
            "Correct it, or declare the input 'categorical' in inputs."
        ) from None
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        kind = "NaN" if np.isnan(values[row]) else "infinity"
        raise InputError(f"Input {name!r} contains {kind} in row {row}. Drop or correct that row.")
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
    """The position of an input given by name or by 0-based position."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= key < len(names):
        return int(key)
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

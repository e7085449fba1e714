"""From named arrays to the names and rows of a table."""

import re

import numpy as np

from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.plain import SECOND, plain
from rgs_cvx.io.tables.delimited import Row
from rgs_cvx.io.tables.header import Layout
from rgs_cvx.io.tables.reading import Reading, warn
from rgs_cvx.io.tables.sheet import as_text, require_table_size
from rgs_cvx.io.tables.variables import Variables


def array_layout(variables: Variables, source: str, reading: Reading, notes: list[str]) -> Layout:
    """A vector is a column, and a matrix X has the columns X1, X2 and so on."""
    arrays, faults = list[tuple[str, np.ndarray]](), []
    for name, value in (field for pair in variables for field in _fields(*pair)):
        if fault := _fault(value, source):
            faults.append(f"{repr(name) if name else 'the array'}, as {fault}")
        elif isinstance(value, np.ndarray):
            # A row vector is a column too, unless it is all that the file holds.
            arrays.append((name, value.ravel() if value.shape[:1] == (1,) and name else value))
    if not (sized := [(name, array) for name, array in arrays if array.ndim and array.size]):
        why = f" It cannot use {'; nor '.join(faults)}." if faults else ""
        raise InputError(f"{source} holds no table. It needs vectors or matrices of numbers.{why}")
    for fault in faults:
        warn(f"Passed over, in {source}, {fault}.")
    if reading.single_row:
        sized = arrays = [(n, _as_points(n, array, reading, len(sized))) for n, array in sized]
    named = [pair for typed in reading.expected for pair in sized if _is_called(pair[0], typed)]
    count = _count_runs([array for _, array in sized], named[0][1] if named else None)
    if reading.single_row and named:
        _require_clear_points(*named[0], count, reading)
    matrices = [(n, a) for n, a in sized if a.ndim == 2 and n not in dict(named)]
    has_rows = any(len(array) == count for _, array in matrices)
    is_declared = any(_is_called(name, typed) for name, _ in sized for typed in reading.declared)
    columns, others = list[tuple[str, np.ndarray]](), []
    for name, array in arrays:
        if array.shape[1:] == (count,) != array.shape[:1] and (name in dict(named) or not has_rows):
            notes.append(f"Took each column of {name!r} in {source} for a run.")
            array = array.T
        is_only = name and not is_declared and [name] == [n for n, _ in matrices]
        if is_only and array.shape == (count, len(reading.declared)):
            notes.append(f"Took the columns of {name!r} in order, as {listed(reading.declared)}.")
            columns += zip(reading.declared, array.T, strict=True)
        elif array.shape[:1] == (count,):
            columns += _numbered(name, array.reshape(count, -1))
        else:
            others.append((name, array))
    if others:
        said = f"Passed over {listed([name for name, _ in others])} in {source}"
        said += f", for lack of a value for each of the {count} runs."
        # A scalar is a setting, and a short vector has a value for each column.
        (warn if any(array.size > len(columns) for _, array in others) else notes.append)(said)
    require_table_size(count, count * len(columns), source)
    if count <= reading.skip_rows:
        raise InputError(f"{source} has only {count} rows, and no preamble. Leave out `skip_rows`.")
    # A date is nearly always a time stamp, so it is a number only if the user names it.
    columns = [
        (n, plain(c) if n in reading.expected and c.dtype.kind in "MO" else c) for n, c in columns
    ]
    cells = zip(*(_texts(column) for _, column in columns), strict=True)
    rows = [Row(line, list(row)) for line, row in enumerate(cells, 1) if line > reading.skip_rows]
    return Layout([name for name, _ in columns] if sized[0][0] else None, [], rows)


def _fields(name: str, value: np.ndarray | str) -> Variables:
    """The fields of a record array are variables."""
    if isinstance(value, str) or not value.dtype.names:
        yield name, value
    else:
        yield from ((field, value[field]) for field in value.dtype.names)


def _fault(value: np.ndarray | str, source: str) -> str | None:
    if isinstance(value, str):
        return value
    if value.ndim > 2:
        return f"it has the shape {value.shape}; give it a row for each run"
    if value.dtype.kind == "c":
        return "it is complex; save its real and imaginary parts"
    require_table_size(0, value.size, source)
    if value.dtype.kind == "O" and any(_is_nested(cell) for cell in value.flat):
        return "it has several values in a cell; give each a column"
    return None


def _is_nested(cell: object) -> bool:
    return isinstance(cell, list | dict) or (isinstance(cell, np.ndarray) and cell.size > 0)


def _is_called(name: str, typed: str) -> bool:
    """Whether the user means this array, or some of its columns."""
    return bool(re.fullmatch(rf"{re.escape(name)}(_?[\d*?]+)?", typed, re.IGNORECASE))


def _as_points(name: str, array: np.ndarray, reading: Reading, count_arrays: int) -> np.ndarray:
    """A vector that stands for several inputs is one point."""
    meant = [typed.lower() for typed in reading.declared if _is_called(name, typed)]
    is_all = count_arrays == 1 and array.size == len(reading.declared) > 1
    is_point = array.ndim == 1 and name.lower() not in meant and (meant or is_all)
    return array[None] if is_point else array


def _count_runs(arrays: list[np.ndarray], named: np.ndarray | None) -> int:
    """The length of the array that the user names, or else that of most of the values.

    The width of a matrix counts instead if other arrays share that alone, and it is the larger.
    """
    if named is None:
        named = max(arrays, key=lambda a: sum(b.size for b in arrays if len(b) == len(a)))
    shared = {length for array in arrays if array is not named for length in array.shape}
    return max(named.shape) if shared & {*named.shape} == {max(named.shape)} else len(named)


def _require_clear_points(name: str, array: np.ndarray, count: int, reading: Reading) -> None:
    width = sum(_is_called(name, typed) for typed in reading.declared)
    if array.ndim == 2 and count == len(array) == width < array.shape[1] and width > 1:
        raise InputError(
            f"{name!r} has the shape {array.shape}, and the model takes {width} of its columns. "
            "If each column is a point, transpose it. If not, give only those columns."
        )


def _numbered(name: str, matrix: np.ndarray) -> list[tuple[str, np.ndarray]]:
    stem = name + "_" * name[-1:].isdigit()
    if matrix.shape[1] == 1:
        return [(name, matrix[:, 0])]
    return [(f"{stem}{k}", column) for k, column in enumerate(matrix.T, 1)]


def _texts(column: np.ndarray) -> list[str]:
    """As a workbook would give them."""
    if column.dtype.kind == "m":
        return [as_text(seconds, "s") for seconds in (column / SECOND).tolist()]
    if column.dtype.kind == "f":
        # Through text, so that a float32 is the number that it prints as.
        column = column.astype(str).astype(float)
    elif column.dtype.kind == "M":
        column = np.where(np.isnat(column), "", column.astype(str))
    return [as_text(None if isinstance(cell, np.ndarray) else cell) for cell in column.tolist()]

"""From named arrays to the names and rows of a table."""

import re
from collections import Counter

import numpy as np

from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.plain import SECOND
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
    count = _count_runs(sized, reading)
    has_matrix = any(array.ndim == 2 and len(array) == count for _, array in sized)
    columns, others = list[tuple[str, np.ndarray]](), []
    for name, array in arrays:
        if array.shape[1:] == (count,) and not has_matrix:
            notes.append(f"Took each column of {name!r} in {source} for a run.")
            array = array.T
        if array.shape[:1] == (count,):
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


def _count_runs(arrays: list[tuple[str, np.ndarray]], reading: Reading) -> int:
    """The length of the first array that the user names, or else that of most of the values."""
    for typed in reading.expected:
        for name, array in arrays:
            if re.fullmatch(rf"{re.escape(name)}(_?[\d*?]+)?", typed, re.IGNORECASE):
                return len(array)
    sizes = Counter[int]()
    for _, array in arrays:
        sizes[len(array)] += array.size
    return sizes.most_common(1)[0][0]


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

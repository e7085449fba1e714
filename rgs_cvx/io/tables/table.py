"""A table from a file, as named columns of text."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.io.tables.archives import File, damage_named, unpacked
from rgs_cvx.io.tables.arrays import array_layout
from rgs_cvx.io.tables.delimited import SPACES, Row, row_width, split_text, usual_width
from rgs_cvx.io.tables.header import find_layout
from rgs_cvx.io.tables.numerals import (
    TRUTH,
    StoredNumber,
    has_thousands,
    is_missing,
    is_numeral,
    number_format,
    to_number,
)
from rgs_cvx.io.tables.reading import Reading
from rgs_cvx.io.tables.text import WINDOWS_DEFAULT, decoded
from rgs_cvx.io.tables.variables import reader_of
from rgs_cvx.io.tables.workbook import sheet_rows

UNNAMED = "unnamed"
# The line of a run that a table of outputs lacks.
LOST = 0
DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", SPACES: "spaces"}


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text, with the line that each row came from.

    Without a header the columns are named x1, x2 and so on. ``doubts`` has a warning for each
    column that may have been misread, should it be used.
    """

    source: str
    columns: dict[str, list[str]]
    lines: list[int]
    decimal: str
    thousands: bool
    has_header: bool
    notes: list[str]
    units: dict[str, str]
    doubts: dict[str, str]

    def holds_truths(self, name: str) -> bool:
        """Whether a column is mostly True and False, or yes and no."""
        cells = [cell for cell in self.columns[name] if not is_missing(cell)]
        return sum(cell.lower() in TRUTH for cell in cells) > len(cells) / 2

    def numbers(self, name: str, labels: Mapping[str, float] | None = None) -> Array:
        """A column as numbers, with NaN where a cell holds none. ``labels`` stand for numbers."""
        words = {label.lower(): code for label, code in (labels or {}).items()}
        words = words or (TRUTH if self.holds_truths(name) else {})
        number = partial(to_number, decimal=self.decimal, thousands=self.thousands)
        return np.array([words.get(cell.lower(), number(cell)) for cell in self.columns[name]])


def read_table(path: Path, reading: Reading) -> Table:
    """Read text, a workbook or a file of arrays, any of which may be packed."""
    notes: list[str] = []
    file = unpacked(path, reading.sheet, notes)
    source = file.source
    if reading.skip_rows:
        notes.append(f"Skipped the first {reading.skip_rows} line(s) of {source}, as asked.")
    if found := reader_of(file):
        (kind, reader), delimiter = found, ""
        with damage_named(source, kind):
            names, units, body = array_layout(reader(file), source, reading, notes)
        form = [kind]
    else:
        rows, delimiter, form = _rows(file, reading, notes)
        if usual_width(rows) < 2 - reading.single_column or len(rows) < 2 - reading.single_row:
            raise InputError(
                f"{source} holds no table. It needs rows of two or more columns separated by "
                "commas, semicolons, tabs or spaces."
            )
        names, units, body = find_layout(rows, source, reading, notes)
    if (
        names is None
        and delimiter
        and reading.single_column
        and not (reading.delimiter or reading.decimal)
    ):
        _require_no_split_decimals(body, delimiter, source)
    numbered = [f"x{position + 1}" for position in range(usual_width(body))]
    columns = _columns(numbered if names is None else names, body, source)
    lines, has_header = [row.line for row in body], names is not None
    if reading.decimal:
        mark, thousands = reading.decimal, True
    else:
        cells = (zip(lines, column, strict=True) for column in columns.values())
        mark, thousands = number_format(cells, delimiter, reading.likely_decimal)
    is_grouped = thousands and any(has_thousands(c, mark) for row in body for c in row.cells)
    form += ["decimal commas"] * (mark == ",") + ["thousands separators"] * is_grouped
    form += ["no header"] * (names is None)
    notes.insert(
        0, f"Read {len(body)} rows, {len(columns)} column(s) from {source} ({', '.join(form)})."
    )
    unit_of = {name: unit for name, unit in zip(names or (), units, strict=False) if name and unit}
    for name, column in columns.items():
        if unit := next((c.unit for c in column if isinstance(c, StoredNumber) and c.unit), ""):
            unit_of[name] = _require_one_unit(name, column, unit, source)
            notes.append(f"Read the times in column {name!r} as seconds.")
    doubts = dict(_doubts(columns, mark)) if is_grouped and not reading.decimal else {}
    return Table(source, columns, lines, mark, thousands, has_header, notes, unit_of, doubts)


def _doubts(columns: dict[str, list[str]], mark: str) -> Iterator[tuple[str, str]]:
    """Without decimals after it, 64,128 may as well be a list, or a fraction from elsewhere."""
    for name, cells in columns.items():
        grouped = [cell for cell in cells if has_thousands(cell, mark)]
        if grouped and not any(mark in cell for cell in cells):
            number = to_number(grouped[0], mark, thousands=True)
            said = f"Read {grouped[0]!r} in column {name!r} as {number:.0f}, and so the others."
            yield name, f"{said} Name the decimal mark with `decimal`, or use `categorical`."


def _rows(file: File, reading: Reading, notes: list[str]) -> tuple[list[Row], str, list[str]]:
    """Those of a workbook or of text, with their delimiter and their form in words."""
    if file.is_workbook:
        rows, title = sheet_rows(file.data, file.source, file.sheet, notes)
        return [row for row in rows if row.line > reading.skip_rows], "", [f"sheet {title!r}"]
    text, encoding = decoded(file.data, file.source, reading.encoding)
    if encoding == WINDOWS_DEFAULT and not reading.encoding:
        notes.append(
            f"{file.source} is not UTF-8 and was read as {encoding}. If names look wrong, give its "
            "code page with `encoding`; numbers are not affected."
        )
    # Blank lines take their place, so that the others keep their numbers.
    lines = enumerate(text.split("\n"))
    text = "\n".join("" if i < reading.skip_rows else line for i, line in lines)
    decimal = (reading.decimal or reading.likely_decimal) if reading.single_column else None
    rows, delimiter = split_text(text, file.source, reading.delimiter, decimal)
    form = [encoding, DELIMITER_NAMES.get(delimiter, repr(delimiter))]
    return rows, delimiter, form[: usual_width(rows)]


def _require_one_unit(name: str, cells: list[str], unit: str, source: str) -> str:
    for cell in cells:
        if (
            to_number(cell, ".", thousands=False)
            and is_numeral(cell)
            and getattr(cell, "unit", "") != unit
        ):
            raise InputError(
                f"Column {name!r} of {source} has both times and plain numbers, such as {cell}. "
                "Give all its cells one format."
            )
    return unit


def _require_no_split_decimals(body: list[Row], delimiter: str, source: str) -> None:
    lines = [delimiter.join(row.cells) for row in body]
    if usual_width(body) == 2 and all(
        re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", s) for s in lines
    ):
        raise InputError(
            f"In {source}, {lines[0]!r} could be one number or two. Name the decimal mark with "
            "`decimal`."
        )


def _columns(names: list[str], body: list[Row], source: str) -> dict[str, list[str]]:
    for row in body:
        if not row_width(row) <= len(names) <= len(row.cells):
            raise InputError(
                f"Line {row.line} of {source} has {row_width(row)} cells and the table has "
                f"{len(names)}. Correct that line, name the separator with `delimiter`, or pass "
                "over a preamble with `skip_rows`."
            )
    columns = {}
    for position, name in enumerate(names):
        cells = [row.cells[position] for row in body]
        if not name and not any(cells):
            continue
        name = name or f"{UNNAMED}{position}"
        if name in columns:
            raise InputError(f"{source} has two columns named {name!r}. Rename one.")
        columns[name] = cells
    return columns

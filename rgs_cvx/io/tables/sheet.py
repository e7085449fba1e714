"""The cells of one sheet as text, with what a workbook keeps apart from its values."""

import datetime
import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from rgs_cvx._util.deferred import openpyxl
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.plain import plain
from rgs_cvx.io.tables.delimited import MAX_ROWS, Row
from rgs_cvx.io.tables.numerals import NOT_STORED, StoredNumber

MAX_CELLS = 5_000_000
MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")

Grid = dict[int, list[str]]  # by the number of the row


def require_table_size(rows: int, cells: int, source: str) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{source} is over the limit of {MAX_ROWS} rows or {MAX_CELLS} cells. Give fewer."
        )


def sheet_cells(sheet: Any, source: str) -> Iterator[tuple[int, int, Any]]:
    """The row from 1, the column from 0, and the cell, for all that the file holds."""
    sheet.reset_dimensions()  # some writers record a wrong size
    count = 0
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        count += len(cells)
        require_table_size(line * any(cell.value is not None for cell in cells), count, source)
        yield from ((line, column, cell) for column, cell in enumerate(cells))


def as_text(value: object, unit: str = "") -> str:
    # A time of day is a duration below a day, in a format such as h:mm.
    if isinstance(value, datetime.time | datetime.timedelta):
        value, unit = plain(value), "s"
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return StoredNumber(value, unit)
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()


def read_grid(values: Any, formulas: Any, source: str, *, is_stale: bool) -> Grid:
    """``values`` and ``formulas`` are two views of a sheet.

    ``is_stale`` tells that the workbook asks to be calculated when it is opened.
    """
    grid: Grid = {}
    computed = {(r, c) for r, c, cell in sheet_cells(formulas, source) if cell.data_type == "f"}
    for line, column, cell in sheet_cells(values, source):
        # A formula that gave empty text has no value either, but has the type of text.
        is_lacking = (line, column) in computed and cell.value is None and cell.data_type == "n"
        grid.setdefault(line, []).append(NOT_STORED if is_lacking else as_text(cell.value))
    # A program that cannot calculate may store 0 for every formula.
    if is_stale and all(grid[line][column] == "0" for line, column in computed):
        for line, column in computed:
            grid[line][column] = NOT_STORED
    return grid


def rectangle(grid: Grid, xml: bytes, source: str, notes: list[str]) -> list[Row]:
    """The rows that are not blank, of one width, with each merged cell spread over its range."""
    rows = {line: cells for line, cells in grid.items() if any(cells)}
    filled = {column for cells in rows.values() for column, cell in enumerate(cells) if cell}
    margin, width = min(filled, default=0), max(filled, default=-1) + 1
    require_table_size(len(rows), width * len(rows), source)
    rows = {line: [*cells, *[""] * width][:width] for line, cells in rows.items()}
    spread, last = [], max(rows, default=0)
    for reference in map(bytes.decode, MERGED_RANGE.findall(xml)):
        left, top, right, bottom = openpyxl.utils.range_boundaries(reference)
        value = rows[top][left - 1] if top in rows and left <= width else ""
        # Text across several columns is a title, which must not pass for their names.
        right = min(right, width) if isinstance(value, StoredNumber) else left
        lines = [line for line in range(top, min(bottom, last) + 1) if value and line in rows]
        for line in lines:
            rows[line][left - 1 : right] = [value] * (right - left + 1)
        spread += [reference] * (len(lines) * (right - left + 1) > 1)
    if spread:
        notes.append(
            f"Each of {len(spread)} merged range(s) of {source}, such as {spread[0]}, gave its "
            "value to all its rows."
        )
    return [Row(line, cells[margin:]) for line, cells in rows.items()]

"""A delimited text table, split into named columns of text."""

import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rgs_cvx.checks import Array
from rgs_cvx.errors import InputError
from rgs_cvx.io.numerals import decimal_mark, is_missing, is_numeral, to_number
from rgs_cvx.io.text import read_text

SPACES = " "
# Spaces also occur inside cells, so they win only by a clear margin.
DELIMITERS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 1.0, SPACES: 0.8}
SAMPLE_LINES = 200
MAX_ROWS = 100_000
SUMMARY_LABELS = {"total", "totals", "sum", "mean", "average", "grand total"}
UNNAMED = "unnamed"


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text, with the line that each row came from."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    decimal: str
    thousands: bool
    notes: list[str]

    def numbers(self, name: str) -> Array:
        """A column as numbers, with NaN where a cell holds none."""
        return np.array(
            [to_number(cell, self.decimal, thousands=self.thousands) for cell in self.columns[name]]
        )


def read_table(
    path: Path,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a table with a header line. Thousands separators need ``decimal`` to be given."""
    text = unicodedata.normalize("NFC", read_text(path, encoding))
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path} is over the limit of {MAX_ROWS} lines. Give fewer rows.")
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*(?=\n)', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _best_delimiter(text)
    try:
        rows = _rows(text, delimiter)
    except csv.Error as error:
        raise InputError(
            f"{path} cannot be split into cells ({error}). Check its quotes."
        ) from None
    notes: list[str] = []
    names, body = _header_and_body(rows, path, notes)
    cells = ((row.line, cell) for row in body for cell in row.cells)
    mark = decimal or decimal_mark(cells, delimiter)
    columns = _columns(names, body, path)
    return Table(path, columns, [row.line for row in body], mark, decimal is not None, notes)


def _rows(text: str, delimiter: str, *, strict: bool = True) -> list[Row]:
    """The rows that are not blank, comments included."""
    if delimiter == SPACES:
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[^\S\n]+", " ", text))
    # A quote in a comment must not open a cell.
    text = re.sub(r"(?m)^#.*", lambda comment: comment[0].replace('"', ""), text)
    text = re.sub(r'(?m)" +(?=$|' + re.escape(delimiter) + ")", '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    rows = (Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [row for row in rows if any(row.cells)]


def _width(row: Row) -> int:
    """The number of cells, less the empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0)


def _usual_width(rows: list[Row]) -> int:
    data = [row for row in rows if not row.cells[0].startswith("#")] or rows
    counts = Counter(map(_width, data))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _best_delimiter(text: str) -> str:
    """The delimiter that gives the largest share of numbers in rows of equal width."""
    sample = "\n".join([line for line in text.split("\n") if line[:2] != "# "][:SAMPLE_LINES])

    def score(delimiter: str) -> float:
        try:
            rows = _rows(sample, delimiter, strict=False)
        except csv.Error:
            return 0.0
        width = _usual_width(rows)
        if width < 2:
            return 0.0
        cells = [cell for row in rows if _width(row) == width for cell in row.cells[:width]]
        good = sum(is_numeral(cell) or is_missing(cell) for cell in cells)
        return DELIMITERS[delimiter] * (good + 1) / sum(map(_width, rows))

    return max(DELIMITERS, key=score)


def _header_and_body(rows: list[Row], path: Path, notes: list[str]) -> tuple[list[str], list[Row]]:
    width = _usual_width(rows)
    if width < 2 or len(rows) < 2:
        raise InputError(
            f"{path} holds no table. It needs a header line, then rows of two or more columns "
            "separated by commas, semicolons, tabs or spaces."
        )

    def is_comment(row: Row) -> bool:
        # "#N/A" or "#12" may begin a row of data.
        first = row.cells[0]
        return first[:2] == "# " or (first[:1] == "#" and (first == "#" or _width(row) != width))

    def is_data(row: Row) -> bool:
        numerals = sum(map(is_numeral, row.cells))
        counts_columns = row.cells[:2] in (["0", "1"], ["", "0"]) and numerals == _width(row) - 1
        return not is_comment(row) and numerals >= max(width / 2, 1) and not counts_columns

    def could_be_header(row: Row) -> bool:
        return not is_comment(row) and sum(map(bool, row.cells)) >= max(width - 1, 2)

    first_data = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    above = [i for i in range(first_data) if could_be_header(rows[i])]
    # A title can have as many words as the table has columns; prefer an exact fit.
    exact = [i for i in above if _width(rows[i]) == width]
    if above:
        start = (exact or above)[0]
        names = rows[start].cells
    elif 0 < first_data < len(rows) and is_comment(rows[first_data - 1]):
        start = first_data - 1  # as numpy.savetxt writes it
        first, *others = rows[start].cells
        names = [name for name in [first.lstrip("# ")] if name] + others
    else:
        raise InputError(f"{path} has no header. Add a first line that names every column.")
    if titles := [row.line for row in rows[:start] if not is_comment(row)]:
        notes.append(f"Skipped {len(titles)} line(s) above the header on line {rows[start].line}.")
    body = [row for row in rows[start + 1 :] if not is_comment(row)]
    if not body:
        raise InputError(f"{path} has a header and no rows. Add the runs below it.")
    if body[-1].cells[0].lower().rstrip(":") in SUMMARY_LABELS - {
        r.cells[0].lower() for r in body[:-1]
    }:
        raise InputError(f"Line {body[-1].line} of {path} is a summary, not a run. Remove it.")
    names = names[: _width(Row(0, names))]
    if len(names) == width - 1 and _are_row_names([row.cells[0] for row in body]):
        names = ["", *names]  # as R's write.table writes it
    return names, body


def _are_row_names(cells: list[str]) -> bool:
    counted = cells == [str(i + 1) for i in range(len(cells))]
    return counted or (len(set(cells)) == len(cells) and not any(map(is_numeral, cells)))


def _columns(names: list[str], body: list[Row], path: Path) -> dict[str, list[str]]:
    for row in body:
        if not _width(row) <= len(names) <= len(row.cells):
            raise InputError(
                f"Line {row.line} of {path} has {_width(row)} cells and the header names "
                f"{len(names)}. Correct that line, or name the separator with --delimiter."
            )
    columns = {}
    for position, name in enumerate(names):
        cells = [row.cells[position] for row in body]
        if not name and not any(cells):
            continue
        name = name or f"{UNNAMED}{position}"
        if name in columns:
            raise InputError(f"{path} has two columns named {name!r}. Rename one.")
        columns[name] = cells
    return columns

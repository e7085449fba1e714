"""Splitting text into rows of cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from rgs_cvx._util.errors import InputError
from rgs_cvx.io.tables.aligned import COMMENT_MARK, SAMPLE_LINES, with_quoted_cells
from rgs_cvx.io.tables.numerals import is_missing, is_numeral

SPACES = " "
# Spaces also occur inside cells, so they win only by a clear margin.
DELIMITERS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 1.0, SPACES: 0.8}
# Far more than a fit can hold, so a longer file is refused before it is parsed.
MAX_ROWS = 100_000
# A spreadsheet that took a whole line for one cell saves it so.
WRAPPED_LINE = re.compile(r"""(?m)^"((?:[^"\n]|"")*)"[,;\t]*$""")


class Row(NamedTuple):
    line: int
    cells: list[str]
    spaced: bool = False  # whether spaces divide its cells


def split_text(
    text: str,
    source: str,
    delimiter: str | None = None,
    decimal: str | None = None,
    *,
    ragged: bool = False,
) -> tuple[list[Row], str]:
    """The rows that are not blank, and their delimiter. ``decimal`` is never taken for one.

    If rows may be ``ragged``, their width cannot show which spaces lie inside cells.
    """
    text = unicodedata.normalize("NFC", text)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source} is over the limit of {MAX_ROWS} lines. Give fewer rows.")
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*(?=\n)', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    text = _unwrapped(re.sub(r"(?m)^```\w*$", "", text))  # a fence of Markdown, copied along
    delimiter = delimiter or _best_delimiter(text, decimal)
    try:
        return _rows(text, delimiter, ragged=ragged), delimiter
    except csv.Error as error:
        raise InputError(
            f"{source} cannot be split into cells ({error}). Check its quotes, or pass over a "
            "preamble with `skip_rows`."
        ) from None


def _unwrapped(text: str) -> str:
    """``text`` without the quotes that enclose whole rows."""

    def is_row(content: str) -> bool:
        return bool(re.search(r"[,;\t|]|\d +[-\d]", content)) and not is_numeral(content)

    most_are = sum(map(is_row, WRAPPED_LINE.findall(text))) > len(re.findall(r"(?m)^.", text)) / 2

    def unwrap(line: re.Match[str]) -> str:
        has_quoted_cell = re.search(r'[,;\t|]""|""[,;\t|]', line[1])
        return line[1].replace('""', '"') if most_are or has_quoted_cell else line[0]

    return WRAPPED_LINE.sub(unwrap, text)


def _rows(text: str, delimiter: str, *, strict: bool = True, ragged: bool = False) -> list[Row]:
    """The rows that are not blank, comments included."""
    text = re.sub(r"(?m)^(#|% ).*", lambda comment: _safely_quoted(comment[0], delimiter), text)
    if (spaced := delimiter == SPACES) and ragged:
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    elif spaced:
        text = with_quoted_cells(text)
    text = re.sub(r'(?m)" +(?=$|' + re.escape(delimiter) + ")", '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    rows = (Row(reader.line_num, [cell.strip() for cell in cells], spaced) for cells in reader)
    return [row for row in rows if any(row.cells)]


def _safely_quoted(comment: str, delimiter: str) -> str:
    """A comment may be a header with quoted names. Any other quote in it must not open a cell."""
    if delimiter != SPACES:  # the mark is part of the first cell
        comment = re.sub(r'^([#%] *)"', r'"\1', comment)
    try:
        next(csv.reader([comment], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return comment.replace('"', "")
    return comment


def row_width(row: Row) -> int:
    """The number of cells, less the empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0)


def usual_width(rows: list[Row]) -> int:
    """The width of the rows that hold most numbers. A preamble may have more rows than those."""
    data = [row for row in rows if not re.match(r"#|(%+|!+|//+)( |$)", row.cells[0])] or rows
    sample = data[:: len(data) // (5 * SAMPLE_LINES) + 1]
    counts = Counter(map(row_width, sample))
    numbers = Counter(row_width(row) for row in sample for cell in row.cells if is_numeral(cell))
    return max(
        counts,
        key=lambda width: (numbers[width] * (counts[width] > 1), counts[width], width),
        default=0,
    )


def _best_delimiter(text: str, decimal: str | None) -> str:
    """The delimiter that gives the largest share of numbers in rows of equal width."""
    lines = [line for line in text.split("\n") if line.strip() and not COMMENT_MARK.match(line)]
    sample = "\n".join(lines[-SAMPLE_LINES:])

    def score(delimiter: str) -> float:
        try:
            rows = _rows(sample, delimiter, strict=False)
        except csv.Error:
            return 0.0
        width = usual_width(rows)
        if width < 2:  # one column, perhaps with a separator after it
            # So small that it only breaks ties among readings as one column.
            return 1e-9 * sum(is_numeral(row.cells[0]) for row in rows)
        cells = [cell for row in rows if row_width(row) == width for cell in row.cells[:width]]
        good = sum(is_numeral(cell) or is_missing(cell) for cell in cells)
        return DELIMITERS[delimiter] * (good + 1) / sum(map(row_width, rows))

    return max((d for d in DELIMITERS if d != decimal), key=score)

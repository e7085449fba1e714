"""Telling a table's header from its titles, comments and data."""

import re
from collections.abc import Callable

from rgs_cvx._util.errors import InputError
from rgs_cvx.io.tables.delimited import Row, row_width, usual_width
from rgs_cvx.io.tables.numerals import is_missing, is_numeral

SUMMARY_LABELS = {"total", "totals", "sum", "mean", "average", "grand total"}
WHOLE_NUMBER = re.compile(r"[-+]?[0-9]+")


def header_and_body(
    rows: list[Row], source: str, header: bool | None, option: str, notes: list[str]
) -> tuple[list[str] | None, list[Row]]:
    """The names, or None without a header, and the rows of data.

    ``header`` is the user's word on whether there is one, given through ``option``.
    """
    width = usual_width(rows)

    def is_comment(row: Row) -> bool:
        # "#N/A" or "#12" may begin a row of data.
        first = row.cells[0]
        if width == 1:
            return first[:1] == "#" and not _is_failed_value(first)
        return first[:2] == "# " or (first[:1] == "#" and (first == "#" or row_width(row) != width))

    def is_data(row: Row) -> bool:
        if width == 1 and _is_failed_value(row.cells[0]):
            return True
        numerals = sum(map(is_numeral, row.cells))
        counts = row.cells[:2] in (["0", "1"], ["", "0"]) and numerals == row_width(row) - 1
        counts = counts and not all(map(is_missing, filter(None, row.cells[numerals:])))
        numbered = counts or _counts_columns(row)
        return not is_comment(row) and numerals >= max(width / 2, 1) and not numbered

    def could_be_header(row: Row) -> bool:
        # One name may be blank, as above an index; a title fills only the first cell.
        enough = sum(map(bool, row.cells)) >= width - 1 and row_width(row) >= min(width, 2)
        return enough and not is_comment(row)

    first_data = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    above = [i for i in range(first_data) if could_be_header(rows[i])]
    # A title can have as many words as the table has columns; prefer an exact fit.
    exact = [i for i in above if row_width(rows[i]) == width]
    commented = _commented_names(rows[first_data - 1]) if 0 < first_data < len(rows) else []
    names: list[str] | None = None
    if header is False:
        start = next((i for i, row in enumerate(rows) if could_be_header(row)), 0) - 1
    elif above:
        start = exact[-1] if width == 1 else (exact or above)[0]
        names = rows[start].cells
    elif len(commented) == width and is_comment(rows[first_data - 1]):
        start, names = first_data - 1, commented  # as numpy.savetxt writes it
    elif header and first_data < len(rows):
        start, names = first_data, rows[first_data].cells
    else:
        start = first_data - 1
        _require_plainly_headerless([r for r in rows if not is_comment(r)], is_data, source, option)
    skipped = [row for row in rows[: start + (names is None)] if not is_comment(row)]
    if skipped:
        notes.append(f"Skipped {len(skipped)} line(s) of {source}, up to line {skipped[-1].line}.")
    body = [row for row in rows[start + 1 :] if not is_comment(row)]
    if not body:
        raise InputError(f"{source} has a header and no rows. Add the runs below it.")
    labels = [row.cells[0].lower().rstrip(":") for row in body]
    if labels[-1] in SUMMARY_LABELS - set(labels[:-1]):
        raise InputError(f"Line {body[-1].line} of {source} is a summary, not a run. Remove it.")
    if names is not None:
        names = names[: row_width(Row(0, names))]
        if len(names) == width - 1 and _are_row_names([row.cells[0] for row in body]):
            names = ["", *names]  # as R's write.table writes it
    return names, body


def _is_failed_value(cell: str) -> bool:
    """Such as NaN, or a spreadsheet's #DIV/0!."""
    return is_missing(cell) or bool(re.fullmatch(r"#[A-Z/0]+[!?]", cell))


def _commented_names(row: Row) -> list[str]:
    first, *others = row.cells[: row_width(row)]
    first = first.lstrip("# ")
    return [first, *others] if first and others else others or first.split()


def _counts_columns(row: Row) -> bool:
    """Whether a row is what pandas writes above an unnamed table and its index."""
    cells = row.cells[: row_width(row)]
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def _require_plainly_headerless(
    rows: list[Row], is_data: Callable[[Row], bool], source: str, option: str
) -> None:
    if not rows:
        return
    first, *others = rows
    cells = first.cells[: row_width(first)]
    # Distinct whole numbers above columns that hold none: years, say, or pandas' 0, 1, 2.
    apart = [
        not any(WHOLE_NUMBER.fullmatch(row.cells[c]) for row in others if c < len(row.cells))
        for c in range(len(cells))
    ]
    whole = len(set(cells)) == len(cells) > 1 and all(map(WHOLE_NUMBER.fullmatch, cells))
    if not is_data(first) or (whole and sum(apart) > len(cells) / 2):
        raise InputError(
            f"{source} may have no header: line {first.line} is not clearly column names or a run. "
            f"Name every column on one line, or say whether there is a header with {option} yes "
            f"or {option} no."
        )


def _are_row_names(cells: list[str]) -> bool:
    counted = cells == [str(i + 1) for i in range(len(cells))]
    return counted or (len(set(cells)) == len(cells) and not any(map(is_numeral, cells)))

"""Telling a table's header from its preamble, its units and its runs."""

import re
from itertools import accumulate
from typing import NamedTuple

from rgs_cvx._util.errors import InputError
from rgs_cvx.io.tables.delimited import Row, row_width
from rgs_cvx.io.tables.lines import Looks, has_number, is_rule
from rgs_cvx.io.tables.names import plain, respelt
from rgs_cvx.io.tables.numerals import is_numeral
from rgs_cvx.io.tables.reading import Reading, warn
from rgs_cvx.io.tables.units import are_dashes, unit_of

SUMMARY_LABELS = {"total", "totals", "sum", "mean", "average", "grand total"}
WHOLE_NUMBER = re.compile(r"[-+]?[0-9]+")
# Of all the rows with numbers. More than this above a row of names are no preamble.
PREAMBLE_SHARE = 1 / 3


class Layout(NamedTuple):
    """``names`` is None without a header. ``units`` is empty without a row of them."""

    names: list[str] | None
    units: list[str]
    body: list[Row]


class _Rank(NamedTuple):
    """What speaks for a row as the header, the weightiest first."""

    is_named: bool
    is_uncommented: bool
    fits: bool
    is_plain: bool
    place: int


def find_layout(rows: list[Row], source: str, reading: Reading, notes: list[str]) -> Layout:
    looks = Looks(rows, reading.expected)
    rows = _without_rules(rows, looks)
    at, start = _header_and_start(rows, looks, source, reading)
    names = None if at is None else looks.uncommented(rows[at])
    units: list[str] = []
    if names and start < len(rows) and _begin_with_units(rows[start:], looks, reading):
        units = [unit_of(cell) for cell in looks.uncommented(rows[start])]
        notes.append(f"Took line {rows[start].line} of {source} for units.")
        start += 1
    if skipped := [row for row in rows[: start if at is None else at] if not looks.is_comment(row)]:
        note = f"Skipped {len(skipped)} line(s) of {source}, up to line {skipped[-1].line}"
        if any(looks.is_run(row) and row_width(row) == looks.width for row in skipped):
            warn(f"{note}, numbers included: they stand above the names, so they are not runs.")
        else:
            notes.append(f"{note}.")
    # Files that were put end to end repeat their header and units.
    heading = (
        []
        if at is None
        else [row.cells for row in rows[at:start] if looks.is_plainly_names(rows[at])]
    )
    body = [row for row in rows[start:] if not looks.is_comment(row) and row.cells not in heading]
    if left := len(rows) - start - len(body):
        notes.append(f"Skipped {left} comment(s) or repeated header(s) among the runs of {source}.")
    if not body:
        raise InputError(f"{source} has a header and no rows. Add the runs below it.")
    labels = [row.cells[0].lower().rstrip(":") for row in body]
    if labels[-1] in SUMMARY_LABELS - set(labels[:-1]):
        raise InputError(f"Line {body[-1].line} of {source} is a summary, not a run. Remove it.")
    if names and len(names) == looks.width - 1 and _are_row_names([r.cells[0] for r in body]):
        # As R's write.table writes it.
        names, units = ["", *names], [""] * (0 < len(units) <= len(names)) + units
    return Layout(names, units, body)


def _begin_with_units(rows: list[Row], looks: Looks, reading: Reading) -> bool:
    """A row of dashes alone is a failed run if another is like it, or a companion file needs it."""
    first, *others = rows
    is_run = len(rows) == reading.runs or any(are_dashes(row.cells) for row in others)
    return looks.holds_units(first) or (are_dashes(first.cells) and not is_run)


def _without_rules(rows: list[Row], looks: Looks) -> list[Row]:
    """Among the runs, dashes may stand for a failed one."""
    first = next((i for i, row in enumerate(rows) if looks.is_run(row)), 0)
    return [row for i, row in enumerate(rows) if i >= first or not is_rule(row)]


def _header_and_start(
    rows: list[Row], looks: Looks, source: str, reading: Reading
) -> tuple[int | None, int]:
    """The position of the header, if there is one, and of the first row after the heading."""
    first_run = next((i for i, row in enumerate(rows) if looks.is_run(row)), len(rows))
    if reading.header is False:
        wide = (
            i for i, r in enumerate(rows) if looks.could_be_names(r) and not looks.is_comment(r)
        )
        return None, min(next(wide, 0), first_run)
    at = _best_names(rows, looks, first_run, reading.expected)
    if at is None and reading.header and first_run < len(rows):
        at = first_run
    if at is None:
        _require_plainly_headerless(rows, looks, source, reading.header_option)
        return None, first_run
    return at, at + 1


def _best_names(
    rows: list[Row], looks: Looks, first_run: int, expected: tuple[str, ...]
) -> int | None:
    """The row with a name that the user gave, or else the last that is plainly one of names."""
    numbers_so_far = list(accumulate(map(has_number, rows)))
    # The last columns may be empty in most runs.
    widths = {looks.width, max(map(row_width, rows[first_run:]), default=0)}
    ranks: dict[int, _Rank] = {}
    seen = set()
    for i, row in enumerate(rows):
        if looks.is_run(row) or not looks.could_be_names(row) or tuple(row.cells) in seen:
            continue
        seen.add(tuple(row.cells))
        cells, is_comment = looks.uncommented(row), looks.is_comment(row)
        is_named = not set(map(plain, respelt(expected, cells))).isdisjoint(map(plain, cells))
        is_early = i < first_run and numbers_so_far[i] < numbers_so_far[-1]
        is_early |= numbers_so_far[i] <= PREAMBLE_SHARE * numbers_so_far[-1]
        is_plain = looks.is_plainly_names(row) and (is_named or is_early)
        if i > first_run and (is_comment or looks.width == 1 or not is_plain):
            continue
        above = ranks.get(i - 1)
        follows_names = above and above.fits and above.is_uncommented != is_comment
        if follows_names and not is_named and looks.width > 1 and looks.holds_units(row):
            continue
        # Any sentence may have as many words as the table has columns.
        below = [r for r in rows[i + 1 : min(i + 3, first_run)] if not looks.holds_units(r)]
        if is_comment and (first_run == len(rows) or (below and not is_named)):
            continue
        ranks[i] = _Rank(
            is_named, not is_comment, len(cells) in widths, is_plain, i if is_plain else -i
        )
    return max(ranks, key=ranks.__getitem__, default=None)


def _require_plainly_headerless(rows: list[Row], looks: Looks, source: str, option: str) -> None:
    if not (rows := [row for row in rows if not looks.is_comment(row)]):
        return
    first, *others = rows
    cells = first.cells[: row_width(first)]
    # Distinct whole numbers above columns that hold none: years, say, or pandas' 0, 1, 2.
    apart = [
        not any(WHOLE_NUMBER.fullmatch(row.cells[c]) for row in others if c < len(row.cells))
        for c in range(len(cells))
    ]
    whole = len(set(cells)) == len(cells) > 1 and all(map(WHOLE_NUMBER.fullmatch, cells))
    if not looks.is_run(first) or (whole and sum(apart) > len(cells) / 2):
        raise InputError(
            f"{source} may have no header: line {first.line} is not clearly column names or a run. "
            f"Name every column on one line, or say whether there is a header with {option} yes "
            f"or {option} no."
        )


def _are_row_names(cells: list[str]) -> bool:
    counted = cells == [str(i + 1) for i in range(len(cells))]
    return counted or (len(set(cells)) == len(cells) and not any(map(is_numeral, cells)))

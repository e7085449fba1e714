"""What each row of a file looks like: a comment, a run, or names."""

import re
from collections import Counter

from rgs_cvx.io.tables.aligned import SAMPLE_LINES
from rgs_cvx.io.tables.delimited import Row, row_width, usual_width
from rgs_cvx.io.tables.names import find_name
from rgs_cvx.io.tables.numerals import NOT_STORED, is_missing, is_numeral
from rgs_cvx.io.tables.units import are_units

# These also begin names, such as "% solids", so a file must show that it uses them for comments.
OTHER_MARKS = ("%", "!", "//")


class Looks:
    """Judges a row by the rest of its file."""

    def __init__(self, rows: list[Row], expected: tuple[str, ...] = ()) -> None:
        self.width, self._expected = usual_width(rows), expected
        self.marks = ["#"]
        for mark in OTHER_MARKS:
            marked = [row for row in rows if row.cells[0].startswith(mark)]
            stands_alone = any(
                r.cells[0] == mark if r.spaced else row_width(r) == 1 for r in marked
            )
            if len(marked) > 1 or stands_alone:
                self.marks.append(mark)
        with_numbers = [row for row in rows if any(map(_is_value, row.cells))]
        self._values = Counter(pair for row in with_numbers for pair in enumerate(row.cells))
        last = with_numbers[-SAMPLE_LINES:]
        counts = Counter(c for row in last for c, cell in enumerate(row.cells) if _is_value(cell))
        self._numeric = {c for c, count in counts.items() if count > max(len(last) / 2, 1)}

    def is_comment(self, row: Row) -> bool:
        # "#N/A" or "#12" may begin a row of data, and "%" a row of units.
        first = row.cells[0]
        mark = next((mark for mark in self.marks if first.startswith(mark)), None)
        if mark is None or _is_failed_value(first) or self._names_a_column(row):
            return False
        rest = first.lstrip(mark)
        stands_apart = rest.startswith(" ") or (not rest and (row.spaced or first == "#"))
        return stands_apart or self.width == 1 or row_width(row) != self.width

    def _names_a_column(self, row: Row) -> bool:
        """Whether a lone # heads the first column. Between spaces, any comment may seem to."""
        if row.cells[0] != "#" or not row_width(row) == self.width > 1 or has_number(row):
            return False
        return not row.spaced or any(find_name(name, row.cells) for name in self._expected)

    def uncommented(self, row: Row) -> list[str]:
        if not self.is_comment(row):
            return row.cells[: row_width(row)]
        first, *others = row.cells[: row_width(row)]
        first = first.lstrip(first[0]).strip()
        return [first, *others] if first and others else others or first.split()

    def is_run(self, row: Row) -> bool:
        if self.width == 1 and _is_failed_value(row.cells[0]):
            return True
        values = sum(map(_is_value, row.cells))
        counts = row.cells[:2] in (["0", "1"], ["", "0"]) and values == row_width(row) - 1
        counts = counts and not all(map(is_missing, filter(None, row.cells[values:])))
        numbered = counts or _counts_columns(row)
        return not self.is_comment(row) and values >= max(self.width / 2, 1) and not numbered

    def could_be_names(self, row: Row) -> bool:
        if self.is_comment(row):
            return len(self.uncommented(row)) == self.width
        # One name may be blank, as above an index; a title fills only the first cell.
        return sum(map(bool, row.cells)) >= self.width - 1 and row_width(row) >= min(self.width, 2)

    def holds_units(self, row: Row) -> bool:
        cells = self.uncommented(row)
        if self.is_comment(row) and len(cells) != self.width:
            return False
        return are_units([cell for c, cell in enumerate(cells) if c in self._numeric])

    def is_plainly_names(self, row: Row) -> bool:
        """Different words above columns of numbers, none of which a failed run would hold."""
        cells = [(c, cell) for c, cell in enumerate(self.uncommented(row)) if cell or c]
        return (
            bool(self._values)
            and len({cell for _, cell in cells}) == len(cells)
            and not any(_is_value(cell) or _is_failed_value(cell) for _, cell in cells)
            and not any(pair in self._values for pair in cells)
        )


def has_number(row: Row) -> bool:
    return any(map(_is_value, row.cells))


def is_rule(row: Row) -> bool:
    """A line drawn across the table."""
    return bool(re.fullmatch(r"[#% ]*(?=.*[-=_]{3})[-=_+: ]+", " ".join(row.cells)))


def _is_value(cell: str) -> bool:
    return is_numeral(cell) or cell.lower() in ("true", "false") or cell == NOT_STORED


def _is_failed_value(cell: str) -> bool:
    """Such as NaN, or a spreadsheet's #DIV/0!."""
    return is_missing(cell) or bool(re.fullmatch(r"#[A-Z/0]+[!?]", cell))


def _counts_columns(row: Row) -> bool:
    """Whether a row is what pandas writes above an unnamed table and its index."""
    cells = row.cells[: row_width(row)]
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]

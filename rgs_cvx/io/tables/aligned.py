"""Columns that are set apart by spaces, when a name or a cell may hold spaces too."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

from rgs_cvx.io.tables.numerals import is_numeral

T = TypeVar("T")
Split = Callable[[str], list[str]]
# Every way of splitting is tried on these lines, so more would only slow the guess.
SAMPLE_LINES = 200
COMMENT_MARK = re.compile(r"(#+|%+|!+|//+)(?=\s)")
WIDE_GAP = re.compile(r"\s{2,}|\t")
WORD = re.compile(r"\S+")


def with_quoted_cells(text: str) -> str:
    """The same lines, with one space between cells, and quotes around a cell that needs them."""
    lines = text.split("\n")
    runs = [
        line
        for line in lines
        if any(map(is_numeral, line.split())) and not COMMENT_MARK.match(line)
    ]
    splits: list[Split] = [str.split]
    if all(_numerals(_at_gaps(line)) == _numerals(line.split()) for line in runs[-SAMPLE_LINES:]):
        splits.append(_at_gaps)  # no single space ever stands beside a number
    widths = {split: _commonest([len(split(line)) for line in runs], 0) for split in splits}
    split = max(splits, key=lambda split: sum(len(split(line)) == widths[split] for line in lines))
    width = widths[split]
    spans = [[word.span() for word in WORD.finditer(line)] for line in runs[-SAMPLE_LINES:]]
    starts = _commonest([tuple(start for start, _ in row[1:]) for row in spans], ())
    ends = _commonest([tuple(end for _, end in row[:-1]) for row in spans], ())

    def requoted(line: str) -> str:
        if '"' in line or width < 2:
            return " ".join(line.split())
        mark = found[0] if (found := COMMENT_MARK.match(line.lstrip())) else ""
        bare = line.replace(mark, " " * len(mark), 1)
        readings = (split(bare), bare.split(), _at_gaps(bare), _cut(bare, starts), _cut(bare, ends))
        cells = next((c for c in readings if len(c) == width and not any(map(_is_two, c))), None)
        if cells is None:  # perhaps a title, or names above all but an index
            return " ".join(f'"{cell}"' for cell in (line.split() if mark else split(line)))
        return " ".join(f'"{cell}"' for cell in [mark] * bool(mark) + cells)

    return "\n".join(map(requoted, lines))


def _at_gaps(line: str) -> list[str]:
    return WIDE_GAP.split(line.strip())


def _numerals(cells: list[str]) -> int:
    return sum(map(is_numeral, cells))


def _is_two(cell: str) -> bool:
    """Whether a number has been joined to whatever follows it."""
    return " " in cell and is_numeral(cell.split()[0])


def _commonest(items: list[T], default: T) -> T:
    return Counter(items).most_common(1)[0][0] if items else default


def _cut(line: str, edges: tuple[int, ...]) -> list[str]:
    """The cells between the edges that most rows share, or none if a line does not keep to them."""
    cells = [line[start:end].strip() for start, end in pairwise([0, *edges, None])]
    # A short row with nothing in its last column may have lost any of its cells.
    keeps_to_them = cells[-1] and " ".join(cells).split() == line.split()
    return cells if keeps_to_them else []

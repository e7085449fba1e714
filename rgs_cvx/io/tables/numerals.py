"""Numbers as tables spell them."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Self

from rgs_cvx._util.errors import InputError

MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "?", "-", "."}
MISSING |= {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity")}
TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
# Stands for a formula whose result is not in the workbook.
NOT_STORED = "#FORMULA!"

_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
_EITHER_MARK = re.compile(r"[-+]?([0-9]+|[0-9]*[.,][0-9]+|[0-9]+\.)(e[-+]?[0-9]+)?")
# With one separator of thousands throughout.
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([,'\u2019 \u00a0\u2009\u202f])[0-9]{3}(\1[0-9]{3})*(\.[0-9]*)?"
)
COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_FORTRAN = re.compile(
    r"([-+]?[0-9]*[.,][0-9]*)(?:[dq]([-+]?[0-9]+)|([-+][1-3][0-9]{2}))|([-+]?[0-9]+)d([-+][0-9]+)"
)
# A typeset minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_SWAP_MARKS = str.maketrans(".,", ",.")


class StoredNumber(str):
    """The text of what a workbook stores as a number. No decimal mark applies to it."""

    unit: str

    def __new__(cls, value: object, unit: str = "") -> Self:
        number = super().__new__(cls, value)
        number.unit = unit
        return number


def _normalised(cell: str) -> str:
    text = (cell if cell.isascii() else cell.translate(_TO_ASCII)).lower()
    fortran = _FORTRAN.fullmatch(text)
    return "e".join(filter(None, fortran.groups())) if fortran else text


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_EITHER_MARK.fullmatch(_normalised(cell))) or any(
        has_thousands(cell, m) for m in ".,"
    )


def has_thousands(cell: str, decimal: str) -> bool:
    """Whether a cell is a number with separators of thousands, under this decimal mark."""
    return bool(_GROUPED.fullmatch(_with_point(cell, decimal)))


def _with_point(cell: str, decimal: str) -> str:
    is_swapped = decimal == "," and not isinstance(cell, StoredNumber)
    return _normalised(cell).translate(_SWAP_MARKS) if is_swapped else _normalised(cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def to_number(cell: str, decimal: str, *, thousands: bool) -> float:
    """The finite number in a cell, or NaN if there is none."""
    text = _with_point(cell, decimal)
    if thousands and _GROUPED.fullmatch(text):
        text = re.sub(r"[^-+.0-9]", "", text)
    number = float(text) if _PLAIN.fullmatch(text) else math.nan
    return number if math.isfinite(number) else math.nan


def number_format(
    columns: Iterable[Iterable[tuple[int, str]]], delimiter: str, likely: str | None = None
) -> tuple[str, bool]:
    """The decimal mark of these (line, cell) pairs, and whether the other separates thousands.

    A cell such as 1,234 can be read both ways, so the others must tell. ``likely`` is the mark of a
    companion file, which tells if they do not.
    """
    sure, doubtful = Counter[str](), {mark: list[tuple[int, str]]() for mark in ".,"}
    shows_thousands = may_be_a_slip = is_settled = False
    for column in map(list, columns):
        marks, separators, telling = set[str](), set[str](), set[str]()
        for line, cell in column:
            if isinstance(cell, StoredNumber) or not ("." in cell or "," in cell):
                continue
            if COULD_BE_THOUSANDS.fullmatch(cell):
                doubtful[cell[-4]].append((line, cell))
                separators.add(cell[-4])
            elif mark := next(
                (m for m in ".," if math.isfinite(to_number(cell, m, thousands=True))), ""
            ):
                sure[mark] += 1
                marks.add(mark)
                telling.add(cell)
                shows_thousands |= has_thousands(cell, mark) and mark.translate(_SWAP_MARKS) in cell
        # Among 2,5 and 3,1 a cell such as 1.234 may only have been typed with the wrong mark.
        may_be_a_slip |= any(mark != separator for mark in marks for separator in separators)
        # One version number, or a remark such as 1,2, says nothing of how numbers are written.
        is_settled |= len(telling) > 1 and sum(is_numeral(c) for _, c in column) > len(column) / 2
    # Between commas a point is nearly always a decimal mark.
    if delimiter == "," and len(doubtful["."]) > sure[","] and not shows_thousands:
        sure["."], is_settled = sure["."] + len(doubtful["."]), True
    if len(sure) == 1 and (shows_thousands or (is_settled and not may_be_a_slip)):
        return next(iter(sure)), True
    mark = max(".,", key=lambda mark: sure[mark] + len(doubtful[mark]))
    if doubtful[mark] and not sure[mark] and (mark == "," or delimiter == ";") and mark != likely:
        line, cell = doubtful[mark][0]
        raise InputError(
            f"In {cell!r} on line {line}, {mark!r} could mark decimals or thousands. "
            "Name the decimal mark with `decimal`."
        )
    return mark, not sure and not all(doubtful.values())

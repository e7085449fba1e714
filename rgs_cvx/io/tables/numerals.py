"""Numbers as tables spell them."""

import math
import re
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
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([,' \u00a0\u202f][0-9]{3})+(\.[0-9]*)?")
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

    def __new__(cls, value: float, unit: str = "") -> Self:
        number = super().__new__(cls, value)
        number.unit = unit
        return number


def _normalised(cell: str) -> str:
    text = (cell if cell.isascii() else cell.translate(_TO_ASCII)).lower()
    fortran = _FORTRAN.fullmatch(text)
    return "e".join(filter(None, fortran.groups())) if fortran else text


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_EITHER_MARK.fullmatch(_normalised(cell)))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def to_number(cell: str, decimal: str, *, thousands: bool) -> float:
    """The finite number in a cell, or NaN if there is none."""
    text = _normalised(cell)
    if decimal == "," and not isinstance(cell, StoredNumber):
        text = text.translate(_SWAP_MARKS)
    if thousands and _GROUPED.fullmatch(text):
        text = re.sub(r"[^-+.0-9]", "", text)
    number = float(text) if _PLAIN.fullmatch(text) else math.nan
    return number if math.isfinite(number) else math.nan


def decimal_mark(
    cells: Iterable[tuple[int, str]], delimiter: str, likely: str | None = None
) -> str:
    """The decimal mark of most of these (line, cell) pairs. It is never guessed from 1,234.

    ``likely`` is the mark of a companion file, which settles that case.
    """
    numerals = [(line, cell) for line, cell in cells if is_numeral(cell)]
    numerals = [pair for pair in numerals if not isinstance(pair[1], StoredNumber)]
    marked = {mark: [pair for pair in numerals if mark in pair[1]] for mark in ".,"}
    mark = "," if len(marked[","]) > len(marked["."]) else "."
    doubtful = marked[mark] and (mark == "," or delimiter == ";") and mark != likely
    if doubtful and all(COULD_BE_THOUSANDS.fullmatch(cell) for _, cell in marked[mark]):
        line, cell = marked[mark][0]
        raise InputError(
            f"In {cell!r} on line {line}, {mark!r} could mark decimals or thousands. "
            "Name the decimal mark with `decimal`."
        )
    return mark

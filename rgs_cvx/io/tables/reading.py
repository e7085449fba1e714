"""What the user says of a file, and how a reader says that something in it was left out."""

import warnings
from dataclasses import dataclass

from rgs_cvx._util.errors import DataWarning


@dataclass(frozen=True)
class Reading:
    """What the user says of a file's form. None means that it is detected."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None
    skip_rows: int = 0
    expected: tuple[str, ...] = ()  # names of columns, which tell the header from a preamble
    declared: tuple[str, ...] = ()  # all the inputs in order, which can name a matrix's columns
    header_option: str = "`header`"
    # Whether so small a table makes sense here.
    single_column: bool = False
    single_row: bool = False
    # Those of a companion file.
    likely_decimal: str | None = None
    runs: int | None = None


def warn(message: str) -> None:
    """For what may cost an input or a run. Whatever is harmless goes into the notes."""
    warnings.warn(message, DataWarning, stacklevel=2)

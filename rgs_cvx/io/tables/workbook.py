"""The rows of an xlsx sheet, as text."""

import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from rgs_cvx._util.deferred import openpyxl
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.io.tables.delimited import MAX_ROWS, Row

# A small workbook can unpack to a huge one; these bound the memory that reading it takes.
MAX_UNPACKED_MB = 200
MAX_CELLS = 5_000_000


def sheet_rows(data: bytes, source: str, sheet: str | None) -> tuple[list[Row], str]:
    """The rows that are not blank, and the sheet's name. Formulas give their stored values."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 10**6:
                raise InputError(
                    f"{source} unpacks to over the limit of {MAX_UNPACKED_MB} MB. Save the one "
                    "sheet as CSV."
                )
        # Its warnings are about styles and extensions, never about values.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _chosen(book, source, sheet)
            rows = list(_rows(chosen, source))
    except InputError:
        raise
    except Exception as error:  # the zip, XML and workbook layers each have errors of their own
        raise InputError(
            f"{source} is not a text file, nor a readable xlsx workbook ({error}). Save it as CSV."
        ) from None
    width = max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"{source} is over the limit of {MAX_CELLS} cells. Give fewer.")
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in rows), default=0)
    padded = [Row(line, [*cells, *[""] * (width - len(cells))][margin:]) for line, cells in rows]
    return padded, chosen.title


def _chosen(book: Any, source: str, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise unknown_name(f"sheet in {source}:", name, sheets)
        return sheets[name]
    visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    filled = [sheet for sheet in visible if next(_rows(sheet, source), None)]
    if len(filled) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in filled)
        raise InputError(f"{source} has several sheets: {titles}. Choose one with `sheet`.")
    return (filled or book.worksheets)[0]


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers record a wrong size
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = ["" if v is None else unicodedata.normalize("NFC", str(v)).strip() for v in values]
        count += len(cells)
        if count > MAX_CELLS or (line > MAX_ROWS and any(cells)):
            raise InputError(
                f"{source} is over the limit of {MAX_ROWS} rows or {MAX_CELLS} cells. Give fewer."
            )
        if any(cells):
            yield Row(line, cells)

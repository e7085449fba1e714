"""Opening an xlsx workbook, and finding the sheet that holds the runs."""

import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from rgs_cvx._util.deferred import openpyxl
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.io.tables.archives import damage_named
from rgs_cvx.io.tables.delimited import Row
from rgs_cvx.io.tables.names import find_name
from rgs_cvx.io.tables.numerals import is_numeral
from rgs_cvx.io.tables.sheet import as_text, read_grid, rectangle, sheet_cells

# A small workbook can unpack to a huge one; this bounds the memory that reading it takes.
MAX_UNPACKED_MB = 200
# A sheet with fewer numbers holds notes, and no table of runs.
FEWEST_NUMBERS = 8
ASKS_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def sheet_rows(
    data: bytes, source: str, sheet: str | None, notes: list[str]
) -> tuple[list[Row], str]:
    """The rows that are not blank, and the sheet's name. Formulas give their stored values."""
    with (
        damage_named(source, "xlsx"),
        zipfile.ZipFile(io.BytesIO(data)) as archive,
        warnings.catch_warnings(action="ignore"),  # of styles and extensions, never of values
    ):
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 10**6:
            raise InputError(
                f"{source} unpacks to over the limit of {MAX_UNPACKED_MB} MB. Save the one sheet "
                "as CSV."
            )
        values, formulas = _opened(data, data_only=True), _opened(data, data_only=False)
        title = _chosen(formulas.wb, source, sheet, notes)
        is_stale = ASKS_TO_CALCULATE.search(archive.read(values.parser.workbook_part_name))
        grid = read_grid(values.wb[title], formulas.wb[title], source, is_stale=bool(is_stale))
        # A sheet that is read row by row does not tell its merged cells, but its XML does.
        parts = {entry.name: link.target for entry, link in values.parser.find_sheets()}
        return rectangle(grid, archive.read(parts[title]), source, notes), title


def _opened(data: bytes, *, data_only: bool) -> Any:
    reader = openpyxl.reader.excel.ExcelReader(
        io.BytesIO(data), read_only=True, data_only=data_only
    )
    reader.read()
    return reader


def _chosen(book: Any, source: str, name: str | None, notes: list[str]) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if name is not None:
        if not (title := find_name(name, titles)):
            raise unknown_name(f"sheet in {source}:", name, titles)
        return title
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    filled = [s for s in visible if any(as_text(c.value) for *_, c in sheet_cells(s, source))]
    tables = [sheet for sheet in filled if _has_enough_numbers(sheet, source)] or filled
    if len(tables) > 1:
        listed = ", ".join(repr(sheet.title) for sheet in tables)
        raise InputError(f"{source} has several sheets: {listed}. Choose one with `sheet`.")
    if others := [sheet.title for sheet in filled if sheet not in tables]:
        notes.append(f"Passed over {others} in {source}: too few numbers for a table of runs.")
    return (tables or book.worksheets)[0].title


def _has_enough_numbers(sheet: Any, source: str) -> bool:
    cells = (cell for *_, cell in sheet_cells(sheet, source))
    numbers = (c for c in cells if c.data_type == "f" or is_numeral(as_text(c.value)))
    return len(list(islice(numbers, FEWEST_NUMBERS))) == FEWEST_NUMBERS

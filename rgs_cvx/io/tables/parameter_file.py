"""SALib's parameter files."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

from rgs_cvx._util.errors import InputError
from rgs_cvx.io.tables.archives import unpacked
from rgs_cvx.io.tables.delimited import DELIMITERS, Row, row_width, split_text
from rgs_cvx.io.tables.names import plain
from rgs_cvx.io.tables.numerals import COULD_BE_THOUSANDS, is_numeral, to_number
from rgs_cvx.io.tables.reading import warn
from rgs_cvx.io.tables.text import WINDOWS_DEFAULT, decoded
from rgs_cvx.space.salib import salib_entries

LAYOUT = "Write each line as: name low high [group [dist]], with NA for no group and no header."


def read_parameter_file(path: str | PathLike[str], encoding: str | None = None) -> dict[str, Any]:
    """Read the names and laws of the inputs from a SALib parameter file.

    Each line is ``name low high [group [dist]]``. A law with more than two numbers, which SALib's
    own files cannot hold, lists them all before its group and dist.

    Parameters
    ----------
    path : str or path
        The file.
    encoding : str, optional
        Its text encoding. By default it is detected.

    Returns
    -------
    dict
        A SALib problem, to pass as ``inputs``: "num_vars", "names", "bounds", "groups" and "dists".

    Raises
    ------
    InputError
        If the file cannot be read, or a line does not describe a law.
    """
    content, used = decoded(unpacked(Path(path), None, []).data, str(path), encoding)
    if used == WINDOWS_DEFAULT and not encoding:
        warn(f"{path} is not UTF-8 and was read as {used}. If names look wrong, give `encoding`.")
    lines = content.split("\n")
    text = "\n".join("" if line.lstrip().startswith("#") else line for line in lines)
    splits = [_rows(text, str(path), delimiter) for delimiter in DELIMITERS]
    rows = max(splits, key=lambda split: (sum(map(_has_bounds, split)), len(split)))
    if not rows:
        raise InputError(f"{path} lists no parameter. {LAYOUT}")
    mark = "," if any("," in cell for row in rows for cell in row.cells[1:3]) else "."
    if mark == "," and all(
        COULD_BE_THOUSANDS.fullmatch(c) for r in rows for c in r.cells[1:3] if "," in c
    ):
        raise InputError(f"In {path}, a comma could mark decimals or thousands. Use points.")
    names, bounds, groups, dists = [], [], [], []
    for row in rows:
        name, *cells = row.cells[: row_width(row)]
        count = max(len(cells) - 2, 2)
        numbers = [to_number(cell, mark, thousands=False) for cell in cells[:count]]
        if not name or len(numbers) < 2 or any(map(math.isnan, numbers)):
            raise InputError(f"Line {row.line} of {path} has no name and two numbers. {LAYOUT}")
        group, dist = [*cells[count:], "", ""][:2]
        names.append(name)
        bounds.append(numbers)
        groups.append(name if group in ("", "NA") else group)
        dists.append(plain(dist) or "unif")
    problem = {
        "num_vars": len(names),
        "names": names,
        "bounds": bounds,
        "groups": None if groups == names else groups,
        "dists": None if set(dists) == {"unif"} else dists,
    }
    salib_entries(problem)
    return problem


def _rows(text: str, source: str, delimiter: str) -> list[Row]:
    try:
        return split_text(text, source, delimiter, ragged=True)[0]
    except InputError:  # quotes make sense under one delimiter only
        return []


def _has_bounds(row: Row) -> bool:
    return len(row.cells) >= 3 and all(map(is_numeral, row.cells[1:3]))

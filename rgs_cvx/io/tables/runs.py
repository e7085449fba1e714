"""From a table of text to the inputs and outputs of an analysis."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.io.tables.numerals import is_missing
from rgs_cvx.io.tables.table import UNNAMED, Table

IDENTIFIER_NAME = re.compile(
    rf"(.*[ _.-])?(id|idx|index)|(run|row|case|sample|obs)[ _.-]?(id|no|nr|num|number)?|no\.?|#"
    rf"|{UNNAMED}[: ]*\d+",
    re.IGNORECASE,
)
# Such as 12%, $1,200.50, (3.2) or 5 kg.
DECORATED_NUMBER = re.compile(
    r"""[-+$€£(='"\s]*\d[\d.,'\s]*(e[-+]?\d+)?[^\d\s]{0,6}""", re.IGNORECASE
)


@dataclass(frozen=True)
class Roles:
    """Which columns are outputs, which are inputs, and which inputs are categories."""

    targets: list[str]
    inputs: list[str]
    categorical: set[str]


def column_names(table: Table, names: Collection[str]) -> list[str]:
    """The user's spellings as names of columns, each once."""
    spelt = [unicodedata.normalize("NFC", name).strip() for name in names]
    # A list with commas stands for its parts, unless a column has that very name.
    wanted = [p.strip() for n in spelt for p in ([n] if n in table.columns else n.split(","))]
    for name in wanted:
        if name not in table.columns:
            error = unknown_name(f"column in {table.source}:", name, table.columns)
            hint = " It was read as having no header; if it has one, give `header` yes."
            raise InputError(f"{error}{hint * (not table.has_header)}")
    return list(dict.fromkeys(wanted))


def assign_roles(
    table: Table,
    targets: Sequence[str],
    inputs: Sequence[str],
    ignored: Sequence[str],
    categorical: Sequence[str],
    notes: list[str],
) -> Roles:
    """Without a list of ``inputs``, every other column is one, except identifiers."""
    targets, listed, ignored, declared = (
        column_names(table, names) for names in (targets, inputs, ignored, categorical)
    )
    if both := set(targets) & {*listed, *declared}:
        raise InputError(f"{sorted(both)} cannot be both a target and an input. Choose one role.")
    roles = Roles(targets, [], set())
    for name in table.columns:
        if name in targets or name in ignored or (listed and name not in listed):
            continue
        kind = "categorical" if name in declared else column_kind(table, name)
        if kind == "row number" and listed:
            kind = "number"
        if kind in ("number", "categorical"):
            roles.inputs.append(name)
        elif listed:
            raise InputError(f"Column {name!r} is {kind}. Leave it out, or use `categorical`.")
        else:
            cure = " List it in `inputs` to fit it." * (kind == "row number")
            notes.append(f"Left out column {name!r} ({kind}).{cure}")
        if kind == "categorical":
            roles.categorical.add(name)
            notes.extend(_lookalike_levels(name, table.columns[name]))
    if not roles.inputs:
        raise InputError(f"{table.source} has no input column. Name the inputs with `inputs`.")
    return roles


def _lookalike_levels(name: str, cells: list[str]) -> list[str]:
    spellings = defaultdict(list)
    for level in sorted(set(cells)):
        spellings[unicodedata.normalize("NFKC", level).casefold().rstrip(".")].append(level)
    return [
        f"In column {name!r}, {levels} count as different categories."
        for levels in spellings.values()
        if len(levels) > 1
    ]


def column_kind(table: Table, name: str) -> str:
    cells = [cell for cell in table.columns[name] if not is_missing(cell)]
    if not cells:
        return "empty"
    numbers = table.numbers(name)
    if np.isfinite(numbers).sum() >= len(cells) / 2:
        distinct_integers = (numbers % 1 == 0).all() and len(set(numbers)) == len(numbers)
        counts_up = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        numbered = distinct_integers and (counts_up or IDENTIFIER_NAME.fullmatch(name))
        return "row number" if numbered else "number"
    decorated = sum(bool(DECORATED_NUMBER.fullmatch(cell)) for cell in cells)
    if decorated > len(cells) / 2 and not IDENTIFIER_NAME.fullmatch(name):
        return "number"  # so that the first cell that is not a plain number is refused
    return "text identifier" if len(set(cells)) > len(cells) / 2 else "categorical"


def to_frame(
    tables: Sequence[Table], roles: Roles, drop_missing: bool | None, notes: list[str]
) -> pd.DataFrame:
    """The inputs of the first table and the targets of the last.

    A row with an unusable cell is refused, or dropped and counted; None means that the command
    has no option to drop it.
    """
    frame, unusable = {}, {}
    owners = dict.fromkeys(column_names(tables[0], roles.inputs), tables[0])
    owners |= dict.fromkeys(column_names(tables[-1], roles.targets), tables[-1])
    for name, table in owners.items():
        if name in roles.categorical:
            frame[name] = np.array(table.columns[name], dtype=object)
            # "None" and "-" are ordinary names for a level.
            unusable[name] = np.array(
                [is_missing(cell) and cell.lower() not in ("none", "-") for cell in frame[name]]
            )
        else:
            frame[name] = table.numbers(name)
            unusable[name] = np.isnan(frame[name])
    bad_rows = np.any(list(unusable.values()), axis=0)
    if bad_rows.any() and (not drop_missing or bad_rows.all()):
        row = int(np.argmax(bad_rows))
        name = next(name for name, mask in unusable.items() if mask[row])
        table = owners[name]
        cell = table.columns[name][row]
        cures = ", leave the column out with `ignore`, or drop such rows with `drop_missing`"
        raise InputError(
            f"Row {row + 1} (line {table.lines[row]} of {table.source}), column {name!r}: "
            f"{repr(cell) if cell else 'an empty cell'} is not a usable value. Write a plain "
            f"finite number{cures * (drop_missing is not None)}. Numbers with thousands "
            "separators need `decimal`."
        )
    if bad_rows.any():
        notes.append(f"Dropped {bad_rows.sum()} of {len(bad_rows)} rows of {tables[0].source}.")
    return pd.DataFrame(frame)[~bad_rows]

"""From tables of text to the runs of an analysis, with an account of every row that is dropped."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError
from rgs_cvx.io.tables.conditional import filled_where_idle
from rgs_cvx.io.tables.names import find_name
from rgs_cvx.io.tables.numerals import NOT_STORED, is_missing, to_number
from rgs_cvx.io.tables.reading import warn
from rgs_cvx.io.tables.roles import Roles, column_names
from rgs_cvx.io.tables.table import LOST, Table

NO_RESULT = "a formula that was never calculated"
CALCULATE = "Save the workbook from a spreadsheet program"


@dataclass(frozen=True)
class Dropping:
    """Which rows may be dropped: those with one of the ``codes``, and perhaps any unusable one.

    A code is VALUE or COLUMN=VALUE. ``seed`` draws the values of inputs that do not apply.
    """

    unusable: bool = False
    codes: Sequence[str] = ()
    seed: int = 0


@dataclass(frozen=True)
class Runs:
    """Every row of a table of inputs, with NaN for what is unusable, and which rows are kept."""

    tables: Sequence[Table]
    every_row: pd.DataFrame
    kept: np.ndarray

    def frame(self, unit: str = "line") -> pd.DataFrame:
        """The kept rows, indexed by the line of their outputs, which messages call ``unit``."""
        return self.every_row.set_axis(pd.Index(self.tables[-1].lines, name=unit))[self.kept]


def read_runs(tables: Sequence[Table], roles: Roles, dropping: Dropping | None) -> Runs:
    """The inputs of the first table and the targets of the last.

    A row with an unusable cell is refused, or dropped and counted. Without ``dropping``, the
    command has no option to drop it.
    """
    owners = dict.fromkeys(roles.inputs, tables[0]) | dict.fromkeys(roles.targets, tables[-1])
    for name in filter(None, [roles.groups, roles.weights]):
        owners[name] = tables[0] if name in tables[0].columns else tables[-1]
    places = {name: (table, _own_name(table, name)) for name, table in owners.items()}
    cells = pd.DataFrame(
        {n: table.columns[own] for n, (table, own) in places.items()}, dtype=object
    )
    frame = pd.DataFrame(
        {
            name: _labels(cells[name])
            if name in {*roles.categorical, roles.groups}
            else table.numbers(own, roles.labels.get(name))
            for name, (table, own) in places.items()
        }
    )
    for name, (table, own) in places.items():
        if own in table.doubts and name not in {*roles.categorical, roles.groups}:
            warn(table.doubts[own])
    drops = _Drops(tables[0])
    drops.add(np.array(tables[-1].lines) == LOST, f"they have no row in {tables[-1].source}")
    if dropping:
        for code in dropping.codes:
            _drop_code(code, tables, list(places.values()), drops)
        # A run that failed may have left anything empty, so it tells nothing of what applies.
        done = drops.kept & frame[roles.targets].notna().all(axis=1)
        blank = cells.loc[done, roles.inputs].map(
            lambda c: is_missing(c) and "inf" not in c.lower()
        )
        inputs = frame.loc[done, roles.inputs]
        frame.loc[done, roles.inputs] = filled_where_idle(
            inputs, blank & inputs.isna(), dropping.seed
        )
    unusable = frame.isna()[drops.kept]
    if unusable.any(axis=None) and (
        not (dropping and dropping.unusable) or unusable.any(axis=1).all()
    ):
        row = unusable.any(axis=1).idxmax()
        name = unusable.loc[row].idxmax()
        can_drop, is_input = dropping is not None, name not in (*roles.targets, roles.weights)
        raise _refusal(owners[name], row, name, cells[name][row], can_drop, is_input)
    for name in unusable.columns[unusable.any()]:
        if (rows := frame[name].isna().to_numpy() & drops.kept).any():
            kinds = list(dict.fromkeys(map(_described, cells[name][rows])))
            drops.add(
                rows, f"{name!r} is {' or '.join(kinds[:3])}{' or the like' * (len(kinds) > 3)}"
            )
    if not drops.kept.any():
        raise InputError(f"Every row of {tables[0].source} was dropped. Check the `missing` codes.")
    return Runs(tables, frame, drops.kept)


class _Drops:
    """The rows that are left. Each row that goes is counted once, under its first cause."""

    def __init__(self, table: Table) -> None:
        self.table, self.kept = table, np.ones(len(table.lines), dtype=bool)

    def add(self, rows: np.ndarray, why: str) -> None:
        if lines := np.array(self.table.lines)[rows & self.kept].tolist():
            warn(
                f"Dropped {len(lines)} of {len(rows)} rows of {self.table.source} "
                f"(line{'s' * (len(lines) > 1)} {listed(lines)}): {why}."
            )
            self.kept &= ~rows


def _own_name(table: Table, name: str) -> str:
    return find_name(name, table.columns) or column_names(table, [name])[0]


def _labels(cells: pd.Series) -> pd.Series:
    # "None" and "-" are ordinary names for a level.
    unusable = [
        c == NOT_STORED or (is_missing(c) and c.lower() not in ("none", "-")) for c in cells
    ]
    return cells.map(str).astype(object).mask(unusable)


def _drop_code(
    code: str, tables: Sequence[Table], used: list[tuple[Table, str]], drops: _Drops
) -> None:
    column, _, value = code.partition("=")
    named = [(t, name) for t in tables if "=" in code and (name := find_name(column, t.columns))]
    found = list(_holding(value if named else code, named or used))
    for name, cell, rows in found:
        drops.add(rows, f"{name!r} is {_described(cell)}")
    if not found:
        warn(f"No run of {tables[0].source} has the `missing` code {code!r} in the columns used.")


def _holding(code: str, columns: list[tuple[Table, str]]) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each column that has the code, as a number in any spelling or as text in any case."""
    for table, name in columns:
        mark = table.decimal if table.decimal in code else "."
        rows = table.numbers(name) == to_number(code.strip(), mark, thousands=False)
        rows |= [cell.casefold() == code.strip().casefold() for cell in table.columns[name]]
        if rows.any():
            yield name, table.columns[name][int(rows.argmax())], rows


def _described(cell: str) -> str:
    return {"": "an empty cell", NOT_STORED: NO_RESULT}.get(cell, repr(cell))


def _refusal(
    table: Table, row: int, name: str, cell: str, can_drop: bool, is_input: bool
) -> InputError:
    cure = CALCULATE if cell == NOT_STORED else "Write a plain finite number"
    if can_drop:
        cure += ", leave the column out with `ignore`" * is_input
        cure += ", or drop such rows with `drop_missing`"
    if any(character.isdigit() for character in cell):
        cure += ". Numbers with thousands separators need `decimal`"
    return InputError(
        f"Row {row + 1} (line {table.lines[row]} of {table.source}), column {name!r}: "
        f"{_described(cell)} is not a usable value. {cure}."
    )

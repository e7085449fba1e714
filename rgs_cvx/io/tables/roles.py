"""Which columns of a table are the inputs of an analysis."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.io.tables.names import respelt
from rgs_cvx.io.tables.numerals import NOT_STORED, is_missing
from rgs_cvx.io.tables.reading import warn
from rgs_cvx.io.tables.table import UNNAMED, Table

IDENTIFIER_NAME = re.compile(
    r"[\[(%]?((.*[ _.-])?(id|idx|index|name)|no\.?|#"
    r"|(run|row|case|sample|obs|trial|eval|real|reali[sz]ation)[ _.-]?(id|no|nr|num|number)?"
    rf"|{UNNAMED}[: ]*\d+)[\])]?",
    re.IGNORECASE,
)
# Such as 12%, $1,200.50, (3.2) or 5 kg.
DECORATED_NUMBER = re.compile(
    r"""[-+$€£(='"\s]*\d[\d.,'\s]*(e[-+]?\d+)?[^\d\s]{0,6}""", re.IGNORECASE
)
LABELS = ("row number", "text identifier")


@dataclass(frozen=True)
class Roles:
    """Which columns are outputs, which are inputs, and which inputs are categories.

    ``groups`` is the column that tells which runs belong together.
    """

    targets: list[str]
    inputs: list[str]
    categorical: set[str]
    groups: str | None = None


def column_names(table: Table, names: Collection[str]) -> list[str]:
    """The user's spellings as names of columns, each once."""
    wanted = respelt(names, table.columns)
    for name in wanted:
        if name not in table.columns:
            error = unknown_name(f"column in {table.source}:", name, table.columns)
            hint = " It was read as having no header; if it has one, give `header` yes."
            raise InputError(f"{error}{hint * (not table.has_header)}")
    return wanted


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
            leave_out(table, name, kind, notes)
        if kind == "categorical":
            roles.categorical.add(name)
    if not roles.inputs:
        raise InputError(f"{table.source} has no input column. Name the inputs with `inputs`.")
    return roles


def leave_out(table: Table, name: str, kind: str, notes: list[str]) -> None:
    """Say why a column is not used: with a warning, unless it plainly labels the runs."""
    said, example = f"Left out column {name!r} ({kind})", max(table.columns[name], key=bool)
    if kind == "row number":
        notes.append(f"{said}. List it in `inputs` to fit it.")
    elif IDENTIFIER_NAME.fullmatch(name):
        notes.append(f"{said}.")
    elif kind == "empty":
        warn(f"{said}: none of its cells has a value.")
    else:
        cure = " For an input that is a category, use `categorical`." * (kind in LABELS)
        warn(f"{said}: it holds text such as {example!r}. To use it, write numbers.{cure}")


def column_kind(table: Table, name: str) -> str:
    cells = [cell for cell in table.columns[name] if not is_missing(cell)]
    if not cells:
        return "empty"
    if NOT_STORED in cells:
        return "number"  # so that the formula is refused, with its cure
    if table.holds_truths(name):
        return "categorical"
    numbers = table.numbers(name)
    known, is_named_so = numbers[np.isfinite(numbers)], bool(IDENTIFIER_NAME.fullmatch(name))
    if is_named_so and len(set(cells)) == len(cells) and not (known % 1).any():
        # Perhaps both, as in 0, 1, 2, base.
        return "row number" if len(known) == len(cells) else "text identifier"
    if len(known) >= len(cells) / 2:
        offsets = set(known - np.flatnonzero(np.isfinite(numbers)))
        return "row number" if offsets in ({0}, {1}) else "number"
    decorated = sum(bool(DECORATED_NUMBER.fullmatch(cell)) for cell in cells)
    if decorated > len(cells) / 2 and not is_named_so:
        return "number"  # so that the first cell that is not a plain number is refused
    return "text identifier" if len(set(cells)) > len(cells) / 2 else "categorical"

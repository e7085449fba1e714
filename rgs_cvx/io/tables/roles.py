"""Which columns of a table are the inputs of an analysis."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.io.tables.bookkeeping import LEAST_DENSITY, Books, Column
from rgs_cvx.io.tables.names import is_pattern, matching, respelt
from rgs_cvx.io.tables.numerals import NOT_STORED, is_missing
from rgs_cvx.io.tables.reading import warn
from rgs_cvx.io.tables.table import UNNAMED, Table

IDENTIFIER_NAME = re.compile(
    r"[\[(%]?((.*[ _.-])?(id|idx|index|name)|no\.?|#|number|std|(std|standard|run)[ _.-]?order"
    r"|(run|row|case|sample|obs|trial|eval|real|reali[sz]ation)[ _.-]?(id|no|nr|num|number)?"
    rf"|{UNNAMED}[: ]*\d+)[\])]?",
    re.IGNORECASE,
)
# Such as 12%, $1,200.50, (3.2) or 5 kg.
DECORATED_NUMBER = re.compile(
    r"""[-+$€£(='"\s]*\d[\d.,'\s]*(e[-+]?\d+)?[^\d\s]{0,6}""", re.IGNORECASE
)
# The pattern of a run in a design, such as +0- or 0a0, which is no such number.
SIGNS = re.compile(r"[-+\u22120aA]+")
LABELS = ("row number", "text identifier")


@dataclass(frozen=True)
class Roles:
    """Which columns are outputs, which are inputs, and which inputs are categories.

    ``groups`` is the column that tells which runs belong together, and ``weights`` that of how much
    they count. ``labels`` has, for each target that holds two labels, the number of each.
    """

    targets: list[str]
    inputs: list[str]
    categorical: set[str]
    groups: str | None = None
    weights: str | None = None
    labels: dict[str, dict[str, float]] = field(default_factory=dict)


def column_names(table: Table, names: Collection[str], taken: Collection[str] = ()) -> list[str]:
    """The user's spellings and patterns as names of columns, each once.

    A pattern passes over the columns that are ``taken`` for another role.
    """
    found, free = list[str](), [name for name in table.columns if name not in taken]
    for name in respelt(names, table.columns):
        fitting = matching(name, free) if is_pattern(name, table.columns) else [name]
        if not fitting and matching(name, table.columns):
            raise InputError(f"{name!r} matches only columns that have another role. Leave it out.")
        if not fitting or fitting[0] not in table.columns:
            kind = "column" if fitting else "column or pattern"
            error = unknown_name(f"{kind} in {table.source}:", name, table.columns)
            hint = " It was read as having no header; if it has one, give `header` yes."
            raise InputError(f"{error}{hint * (not table.has_header)}")
        found += fitting
    return list(dict.fromkeys(found))


def assign_roles(
    table: Table,
    targets: Sequence[str],
    inputs: Sequence[str],
    ignored: Sequence[str],
    categorical: Sequence[str],
    notes: list[str],
    outputs: Sequence[Array] = (),
    wanted: Collection[str] = (),
) -> Roles:
    """Without a list of ``inputs``, every other column is one, except those that keep the books.

    The ``outputs`` help to tell those, and the columns that are ``wanted`` are never among them.
    """
    taken = [*targets, *ignored]
    chosen, declared = (column_names(table, names, taken) for names in (inputs, categorical))
    if both := set(targets) & {*chosen, *declared}:
        raise InputError(f"{sorted(both)} cannot be both a target and an input. Choose one role.")
    kinds = {
        name: "categorical" if name in declared else column_kind(table, name)
        for name in table.columns
        if name not in taken and (name in chosen or not chosen)
    }
    wanted = {*wanted, *chosen, *declared}
    books = dict(_bookkeeping(table, kinds, outputs, wanted))
    roles = Roles(list(targets), [], set())
    for name, kind in kinds.items():
        if name in books:
            notes.append(
                f"Left out column {name!r} ({books[name]}). List it in `inputs` to fit it."
            )
        elif kind in ("number", "categorical", "row number"):
            roles.inputs.append(name)
            roles.categorical.update([name] * (kind == "categorical"))
        elif chosen:
            raise InputError(f"Column {name!r} is {kind}. Leave it out, or use `categorical`.")
        else:
            leave_out(table, name, kind, notes)
    if not roles.inputs:
        raise InputError(f"{table.source} has no input column. Name the inputs with `inputs`.")
    return roles


def _bookkeeping(
    table: Table, kinds: dict[str, str], outputs: Sequence[Array], wanted: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Each column that is left out, with what it is. One that is in doubt gets a warning."""
    columns = {}
    for name, kind in kinds.items():
        numbers, is_open = table.numbers(name), name not in wanted
        is_named = kind == "row number" and is_open and bool(IDENTIFIER_NAME.fullmatch(name))
        # Numbers with wide gaps, such as a count of cells, may be an input in spite of the name.
        if is_named and not np.ptp(numbers) * LEAST_DENSITY > len(numbers):
            yield name, kind
        elif kind != "empty":
            is_number = kind in ("number", "row number") and np.isfinite(numbers).any()
            texts = table.columns[name]
            columns[name] = Column(texts, numbers if is_number else None, is_open, is_named)
    books = Books(columns, outputs)
    yield from books.left_out()
    for name in books.doubtful():
        warn(
            f"Column {name!r} could be a run number, but is kept as an input. "
            "If it is none, leave it out with `ignore`. If it is one, list it in `inputs`."
        )


def leave_out(
    table: Table,
    name: str,
    kind: str,
    notes: list[str],
    cure: str = "For an input that is a category, use `categorical`.",
) -> None:
    """Say why a column is not used: with a warning, unless it plainly labels the runs."""
    said, example = f"Left out column {name!r} ({kind})", max(table.columns[name], key=bool)
    if kind == "row number":
        notes.append(f"{said}. List it in `inputs` to fit it.")
    elif IDENTIFIER_NAME.fullmatch(name):
        notes.append(f"{said}.")
    elif kind == "empty":
        warn(f"{said}: none of its cells has a value.")
    else:
        warn(f"{said}: it holds text such as {example!r}. To use it, write numbers. {cure}")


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
    if decorated > len(cells) / 2 and not is_named_so and not all(map(SIGNS.fullmatch, cells)):
        return "number"  # so that the first cell that is not a plain number is refused
    return "text identifier" if len(set(cells)) > len(cells) / 2 else "categorical"

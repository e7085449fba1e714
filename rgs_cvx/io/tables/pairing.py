"""Matching the rows of a table of outputs to those of a table of inputs."""

from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import replace
from itertools import product

import numpy as np

from rgs_cvx._util.errors import InputError
from rgs_cvx.io.tables.names import find_name
from rgs_cvx.io.tables.reading import warn
from rgs_cvx.io.tables.roles import LABELS, column_kind
from rgs_cvx.io.tables.table import LOST, UNNAMED, Table

# A column of the inputs, and its counterpart among the outputs.
Pair = tuple[str, str]


def paired(
    inputs: Table, outputs: Table, barred: Collection[str], notes: list[str]
) -> tuple[Table, str | None]:
    """The outputs with a row for each row of inputs, and the identifier that matched them.

    A run that has no outputs gets empty cells, on the line `LOST`. No column in ``barred`` is used.
    """
    own, other = ([name for name in t.columns if name not in barred] for t in (inputs, outputs))
    shared = [(match, name) for name in other if (match := find_name(name, own))]
    identifier = _identifier(inputs, outputs, shared, own, other)
    # Numbers that count the rows of both files may have been written after sorting.
    telling = [pair for pair in shared if not _both_count(inputs, outputs, pair)]
    key = [identifier] if identifier else []
    if all(_both_count(inputs, outputs, p) for p in key) and _identifies(inputs, outputs, telling):
        key = telling
    wanted, given = _keys(inputs, [a for a, _ in key]), _keys(outputs, [b for _, b in key])
    if wanted != given:
        _require_clear_match(inputs, outputs, key[0], wanted, given)
        outputs = _joined(outputs, wanted, given)
        notes.append(f"Joined the rows of the two files by {', '.join(repr(a) for a, _ in key)}.")
    elif len(outputs.lines) != len(inputs.lines):
        raise InputError(
            f"{inputs.source} has {len(inputs.lines)} rows and {outputs.source} has "
            f"{len(outputs.lines)}. Give one row of outputs per run, or an id column in both; if a "
            "first line was misread, settle it with `header` or `outputs_header`."
        )
    for a, b in shared:
        cells = zip(_values(inputs, a), _values(outputs, b), outputs.lines, strict=True)
        if not a.startswith(UNNAMED) and any(x != y and line != LOST for x, y, line in cells):
            warn(f"Column {a!r} is in both files, with different values. Check that rows match.")
    return outputs, identifier[0] if identifier else None


def _values(table: Table, name: str) -> list[Hashable]:
    """So that 7, 7.0 and 007 are one. Digits alone are read exactly, however many there are."""
    return [
        int(cell) if cell.isdecimal() and len(cell) < 100 else cell if np.isnan(number) else number
        for cell, number in zip(table.columns[name], table.numbers(name).tolist(), strict=True)
    ]


def _keys(table: Table, names: list[str]) -> list[Hashable]:
    return list(zip(*(_values(table, name) for name in names), strict=True))


def _identifies(inputs: Table, outputs: Table, pairs: list[Pair]) -> bool:
    """Whether some columns tell the runs apart, and the outputs repeat them exactly."""
    wanted, given = _keys(inputs, [a for a, _ in pairs]), _keys(outputs, [b for _, b in pairs])
    return len(set(wanted)) == len(inputs.lines) and set(given) <= set(wanted)


def _both_count(inputs: Table, outputs: Table, pair: Pair) -> bool:
    return _only_counts(inputs, pair[0]) and _only_counts(outputs, pair[1])


def _only_counts(table: Table, name: str) -> bool:
    return bool((np.diff(table.numbers(name)) == 1).all())


def _identifier(
    inputs: Table, outputs: Table, shared: list[Pair], own: list[str], other: list[str]
) -> Pair | None:
    """Columns that label the runs: of one name, or else of the same values."""
    ours = [name for name in own if column_kind(inputs, name) in LABELS]
    theirs = [name for name in other if column_kind(outputs, name) in LABELS]
    pairs = [(a, b) for a, b in shared if a in ours or b in theirs]
    pairs += [
        (a, b)
        for a, b in product(ours, theirs)
        if not _only_counts(outputs, b) and set(_values(outputs, b)) <= set(_values(inputs, a))
    ]

    def doubt(pair: Pair) -> tuple[bool, ...]:
        return _both_count(inputs, outputs, pair), pair not in shared, pair[0].startswith(UNNAMED)

    return min(pairs, key=doubt, default=None)


def _require_clear_match(
    inputs: Table, outputs: Table, key: Pair, wanted: list[Hashable], given: list[Hashable]
) -> None:
    for table, name, keys in ((inputs, key[0], wanted), (outputs, key[1], given)):
        value, count = Counter(keys).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"In {table.source}, {count} rows have the {name!r} "
                f"{table.columns[name][keys.index(value)]!r}, so the files cannot be joined by it. "
                "Keep one row for each run."
            )
    # An index that was written afresh hides which runs were lost.
    renumbered = key[1].startswith(UNNAMED) and _only_counts(outputs, key[1])
    renumbered = renumbered and set(wanted) != set(given)
    if renumbered or (set(wanted) - set(given) and set(given) - set(wanted)):
        raise InputError(
            f"Column {key[0]!r} differs between {inputs.source} and {outputs.source}, so their "
            "rows may not match. Give each run the same id in both, or pair the rows by position "
            "by naming that column in `ignore`."
        )


def _joined(outputs: Table, wanted: list[Hashable], given: list[Hashable]) -> Table:
    row_of = {key: row for row, key in enumerate(given)}
    rows = [row_of.pop(key, None) for key in wanted]
    if row_of:
        warn(
            f"Left out {len(row_of)} row(s) of {outputs.source} that match no row of inputs, the "
            f"first on line {outputs.lines[min(row_of.values())]}."
        )
    columns = {
        name: ["" if row is None else cells[row] for row in rows]
        for name, cells in outputs.columns.items()
    }
    lines = [LOST if row is None else outputs.lines[row] for row in rows]
    return replace(outputs, columns=columns, lines=lines)

"""From the command's files and options to runs, laws and sets of inputs."""

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.io.tables.delimited import SPACES
from rgs_cvx.io.tables.parameter_file import read_parameter_file
from rgs_cvx.io.tables.runs import Roles, assign_roles, column_kind, column_names, to_frame
from rgs_cvx.io.tables.table import UNNAMED, Reading, Table, read_table
from rgs_cvx.space.inputs import LawArgument
from rgs_cvx.space.salib import salib_entries

NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES}
HEADER_CHOICES = {"yes": True, "no": False, None: None}
LABELS = ("row number", "text identifier")


@dataclass(frozen=True)
class Runs:
    roles: Roles
    frame: pd.DataFrame
    test: pd.DataFrame | None
    laws: dict[str, LawArgument]
    blocks: dict[str, list[str]]
    sets: dict[str, list[str]]


def reading_of(arguments: Namespace) -> Reading:
    delimiter = NAMED_DELIMITERS.get(arguments.delimiter, arguments.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter is {delimiter!r}. Give one character, 'tab' or 'space'.")
    header = HEADER_CHOICES[arguments.header]
    return Reading(delimiter, arguments.decimal, arguments.encoding, header, arguments.sheet)


def load_runs(arguments: Namespace, notes: list[str]) -> Runs:
    """Read everything that ``analyze`` is given, saying in ``notes`` what was read."""
    files = [arguments.file, arguments.outputs, arguments.test, arguments.params]
    if files.count("-") > 1:
        raise InputError("Standard input can be read only once. Give '-' for one file at most.")
    problem = arguments.params and read_parameter_file(arguments.params, arguments.encoding)
    declared = problem["names"] if problem else []
    reading = replace(reading_of(arguments), single_column=bool(arguments.outputs))
    tables = [_named(read_table(Path(arguments.file), reading), declared)]
    notes += tables[0].notes
    if arguments.outputs:
        tables.append(_outputs(arguments, tables[0], reading, notes))
    roles = _roles(arguments, tables, declared, notes)
    frame, test = to_frame(tables, roles, arguments.drop_missing, notes), None
    if arguments.test:
        table = _named(read_table(Path(arguments.test), reading_of(arguments)), declared)
        notes += table.notes
        test = to_frame([table], roles, arguments.drop_missing, notes)
    inputs = [
        f"{name} (categorical)" if name in roles.categorical else name for name in roles.inputs
    ]
    notes.append(f"Inputs: {', '.join(inputs)}. Targets: {', '.join(roles.targets)}.")

    blocks = {
        n: column_names(tables[0], [listed]) for n, listed in _lists(arguments.block, "--block")
    }
    sets = {
        n: [m.strip() for m in listed.split(",")] for n, listed in _lists(arguments.set, "--set")
    }
    laws = dict(zip(declared, salib_entries(problem), strict=True)) if problem else {}
    laws = {name: law for name, law in laws.items() if name in roles.inputs}
    if problem and problem["groups"]:
        block_of = {column: name for name, columns in blocks.items() for column in columns}
        grouped: dict[str, list[str]] = {}
        for name, group in zip(declared, problem["groups"], strict=True):
            if name in roles.inputs and block_of.get(name, name) not in grouped.get(group, ()):
                grouped.setdefault(group, []).append(block_of.get(name, name))
        sets = grouped | sets
    return Runs(roles, frame, test, _laws(arguments.law, tables[0], roles, laws), blocks, sets)


def renamed(table: Table, names: list[str]) -> Table:
    return replace(table, columns=dict(zip(names, table.columns.values(), strict=True)))


def _output_names(count: int) -> list[str]:
    return ["y"] if count == 1 else [f"y{position + 1}" for position in range(count)]


def _named(table: Table, declared: list[str]) -> Table:
    """A parameter file names the first columns of a table that has no header."""
    if table.has_header or not declared:
        return table
    extra = len(table.columns) - len(declared)
    if extra < 0:
        raise InputError(
            f"{table.source} has {len(table.columns)} columns and the parameter file lists "
            f"{len(declared)}. Give a column for each."
        )
    labels = [f"{UNNAMED}0"] if extra and column_kind(table, "x1") in LABELS else []
    names = [*labels, *declared, *_output_names(extra - len(labels))]
    if len(set(names)) < len(names):
        raise InputError(f"The columns of {table.source} would be {names}. Add a header.")
    return renamed(table, names)


def _outputs(arguments: Namespace, inputs: Table, reading: Reading, notes: list[str]) -> Table:
    own: dict[str, Any] = {
        "header": HEADER_CHOICES[arguments.outputs_header],
        "header_option": "`outputs_header`",
        "sheet": arguments.outputs_sheet or reading.sheet,
        "likely_decimal": inputs.decimal if inputs.decimal == "," else None,
    }
    table = read_table(Path(arguments.outputs), replace(reading, **own))
    notes += table.notes
    if len(table.lines) != len(inputs.lines):
        raise InputError(
            f"{inputs.source} has {len(inputs.lines)} rows and {table.source} has "
            f"{len(table.lines)}. Give one row of outputs per run; if a first line was misread, "
            "settle it with --header or --outputs-header."
        )
    if not table.has_header:
        count = len(table.columns)
        labels = [f"{UNNAMED}0"] if count > 1 and column_kind(table, "x1") in LABELS else []
        table = renamed(table, [*labels, *_output_names(count - len(labels))])
    for name in table.columns.keys() & inputs.columns.keys():
        if table.columns[name] != inputs.columns[name] and not _same_numbers(table, inputs, name):
            if column_kind(table, name) in LABELS:
                raise InputError(
                    f"Column {name!r} differs between {inputs.source} and {table.source}, so "
                    "their rows may not match. Sort both files alike, or remove that column."
                )
            notes.append(f"Column {name!r} is in both files, with different values.")
    return table


def _same_numbers(one: Table, other: Table, name: str) -> bool:
    return bool((one.numbers(name) == other.numbers(name)).all())


def _roles(
    arguments: Namespace, tables: list[Table], declared: list[str], notes: list[str]
) -> Roles:
    first, last, ignored = tables[0], tables[-1], arguments.ignore
    if len(tables) == 2:
        both = replace(first, columns=first.columns | last.columns)
        ignored = column_names(both, ignored)
    targets = column_names(last, arguments.target)
    if not targets and (len(tables) == 2 or declared):
        others = set(first.columns) if len(tables) == 2 else set(declared)
        free = [name for name in last.columns if name not in {*others, *ignored}]
        targets = [name for name in free if column_kind(last, name) == "number" or len(free) == 1]
        notes += [
            f"Left out column {n!r} ({column_kind(last, n)})." for n in free if n not in targets
        ]
    if not targets:
        raise InputError(f"Name the output with --target. The columns are {list(last.columns)}.")
    own_targets = [name for name in targets if name in first.columns]
    if len(tables) == 2 and any(last.columns[name] != first.columns[name] for name in own_targets):
        raise InputError(f"Both files have a column named {own_targets[0]!r}. Rename one.")
    ignored = [name for name in ignored if len(tables) == 1 or name in first.columns]
    listed = arguments.inputs or declared
    roles = assign_roles(first, own_targets, listed, ignored, arguments.categorical, notes)
    return replace(roles, targets=targets)


def _lists(options: list[str], flag: str) -> list[tuple[str, str]]:
    """Each NAME=A,B as (NAME, "A,B"); without a name, the list names itself."""
    pairs = [(name, listed or name) for name, _, listed in (o.partition("=") for o in options)]
    if len(dict(pairs)) < len(pairs) or not all(name for name, _ in pairs):
        raise InputError(f"Each {flag} needs a name of its own, as in {flag} shape=width,height.")
    return pairs


def _laws(
    options: list[str], table: Table, roles: Roles, declared: Mapping[str, LawArgument]
) -> dict[str, LawArgument]:
    """The ``inputs`` mapping: a law for all columns, then the parameter file's, then named ones."""
    numeric = [name for name in roles.inputs if name not in roles.categorical]
    general: dict[str, LawArgument] = {}
    named: dict[str, LawArgument] = dict.fromkeys(roles.categorical, "categorical")
    for option in options:
        column, _, law = option.rpartition("=")
        names = column_names(table, [column]) if column else numeric
        if not set(names) <= set(numeric):
            raise unknown_name("numeric input in --law:", column, numeric)
        dist, _, numbers = law.partition(":")
        problem = {"names": [column or "--law"], "dists": [dist], "bounds": [numbers.split(",")]}
        entry = law if law == "empirical" else salib_entries(problem)[0]
        (named if column else general).update(dict.fromkeys(names, entry))
    return {**general, **declared, **named}

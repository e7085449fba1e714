"""From the command's files and options to the job of an analysis."""

from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rgs_cvx._util.errors import InputError
from rgs_cvx._util.labels import coding_note
from rgs_cvx.cli.laws import Lists, blocks_of, laws_of, sets_of, split_law
from rgs_cvx.io.tables.delimited import SPACES
from rgs_cvx.io.tables.labels import two_labels
from rgs_cvx.io.tables.names import find_name, respelt
from rgs_cvx.io.tables.pairing import paired
from rgs_cvx.io.tables.parameter_file import read_parameter_file
from rgs_cvx.io.tables.reading import Reading
from rgs_cvx.io.tables.roles import (
    LABELS,
    Roles,
    assign_roles,
    column_kind,
    column_names,
    leave_out,
)
from rgs_cvx.io.tables.runs import Dropping, Runs, read_runs
from rgs_cvx.io.tables.table import UNNAMED, Table, read_table
from rgs_cvx.space.inputs import LawArgument

NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES}
HEADER_CHOICES = {"yes": True, "no": False, None: None}
MOST_NAMED_TARGETS = 12


@dataclass(frozen=True)
class Job:
    roles: Roles
    runs: Runs
    test: Runs | None
    laws: dict[str, LawArgument]
    blocks: Lists
    sets: Lists

    def units(self, target: str) -> dict[str, str]:
        """Of the inputs and of one target, where the files give them."""
        first, last = self.runs.tables[0].units, self.runs.tables[-1].units
        units = {name: first.get(name) for name in self.roles.inputs} | {target: last.get(target)}
        return {name: unit for name, unit in units.items() if unit}


def reading_of(arguments: Namespace, expected: list[str]) -> Reading:
    delimiter = NAMED_DELIMITERS.get(arguments.delimiter, arguments.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter is {delimiter!r}. Give one character, 'tab' or 'space'.")
    return Reading(
        delimiter,
        arguments.decimal,
        arguments.encoding,
        HEADER_CHOICES[arguments.header],
        arguments.sheet,
        arguments.skip_rows,
        tuple(expected),
    )


def load_job(arguments: Namespace, notes: list[str]) -> Job:
    """Read everything that ``analyze`` is given, saying in ``notes`` what was read."""
    files = [arguments.file, arguments.outputs, arguments.test, arguments.params]
    if files.count("-") > 1:
        raise InputError("Standard input can be read only once. Give '-' for one file at most.")
    problem = arguments.params and read_parameter_file(arguments.params, arguments.encoding)
    declared = problem["names"] if problem else []
    reading = reading_of(arguments, [*arguments.target, *arguments.inputs, *declared])
    own = replace(reading, single_column=bool(arguments.outputs))
    first = _named(read_table(Path(arguments.file), own), declared)
    notes += first.notes
    if problem:
        problem["names"] = [find_name(name, first.columns) or name for name in declared]
    tables = [first, _outputs(arguments, first, own, notes)] if arguments.outputs else [first]
    tables, roles = _matched(arguments, tables, problem["names"] if problem else [], notes)
    dropping = Dropping(arguments.drop_missing, arguments.missing, arguments.seed)
    runs, test = read_runs(tables, roles, dropping), None
    if arguments.test:
        table = _named(read_table(Path(arguments.test), reading), declared)
        notes += table.notes
        test = read_runs([table], replace(roles, groups=None), dropping)
    inputs = [
        f"{name} (categorical)" if name in roles.categorical else name for name in roles.inputs
    ]
    groups = f" Groups of runs: {roles.groups}." * bool(roles.groups)
    targets = ", ".join(roles.targets)
    if len(roles.targets) > MOST_NAMED_TARGETS:
        targets = f"{len(roles.targets)} columns, from {roles.targets[0]} to {roles.targets[-1]}"
    notes.append(f"Inputs: {', '.join(inputs)}. Targets: {targets}.{groups}")
    blocks, laws = blocks_of(arguments.block, first), laws_of(arguments.law, first, roles, problem)
    return Job(roles, runs, test, laws, blocks, sets_of(arguments.set, roles, blocks, problem))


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
        "skip_rows": arguments.outputs_skip_rows,
        "runs": len(inputs.lines),
        "likely_decimal": inputs.decimal if inputs.decimal == "," else None,
    }
    table = read_table(Path(arguments.outputs), replace(reading, **own))
    notes += table.notes
    if not table.has_header:
        count = len(table.columns)
        labels = [f"{UNNAMED}0"] if count > 1 and column_kind(table, "x1") in LABELS else []
        table = renamed(table, [*labels, *_output_names(count - len(labels))])
    return table


def _matched(
    arguments: Namespace, tables: list[Table], declared: list[str], notes: list[str]
) -> tuple[list[Table], Roles]:
    """The tables with their rows in step, and the role of each column."""
    first, last = tables[0], tables[-1]
    both = replace(first, columns=first.columns | last.columns)
    groups = column_names(both, [arguments.groups] if arguments.groups else [])
    # An exact name wins over a pattern. Among patterns, --ignore wins, and then --target.
    exact = respelt([*arguments.target, *arguments.inputs, *groups], both.columns)
    ignored = column_names(both, arguments.ignore, exact)
    targets = column_names(last, arguments.target, [*ignored, *declared, *exact])
    taken = first.columns if len(tables) == 2 else declared
    if not targets and taken:
        free = [n for n in last.columns if n not in {*ignored, *groups, *taken}]
        targets = _default_targets(last, free, notes)
    if not targets:
        raise InputError(f"Name the output with --target. The columns are {list(last.columns)}.")
    chosen = column_names(first, arguments.inputs, [*targets, *ignored, *groups])
    if len(groups) > 1 or set(groups) & {*targets, *chosen}:
        raise InputError("--groups takes one column, which is no target or input. Give another.")
    own_targets = [name for name in targets if name in first.columns]
    if len(tables) == 2:
        last, identifier = paired(first, last, {*ignored, *targets}, notes)
        if any(last.columns[name] != first.columns[name] for name in own_targets):
            raise InputError(f"Both files have a column named {own_targets[0]!r}. Rename one.")
        tables = [first, last]
        if identifier and not (chosen or declared) and identifier not in arguments.categorical:
            kind = column_kind(first, identifier)
            leave_out(first, identifier, kind if kind in LABELS else "row number", notes)
            ignored.append(identifier)
    labels = {
        name: found for name in targets if (found := two_labels(last, name, arguments.missing))
    }
    notes += [coding_note(name, found) for name, found in labels.items()]
    outputs = [last.numbers(name, labels.get(name)) for name in targets]
    ignored, chosen = (
        [name for name in [*ignored, *groups] if name in first.columns],
        chosen or declared,
    )
    wanted = _mentioned(arguments, first)
    roles = assign_roles(
        first, own_targets, chosen, ignored, arguments.categorical, notes, outputs, wanted
    )
    return tables, replace(
        roles, targets=targets, groups=groups[0] if groups else None, labels=labels
    )


def _mentioned(arguments: Namespace, table: Table) -> list[str]:
    """The columns that some option takes for inputs."""
    shapes = [*arguments.increasing, *arguments.decreasing, *arguments.convex, *arguments.concave]
    lists = [option.partition("=")[2] or option for option in [*arguments.block, *arguments.set]]
    laws = [split_law(option)[0] for option in arguments.law]
    return respelt([*shapes, *lists, *laws], table.columns)


def _default_targets(table: Table, free: list[str], notes: list[str]) -> list[str]:
    kinds = {n: "number" if table.holds_truths(n) else column_kind(table, n) for n in free}
    targets = [name for name in free if kinds[name] == "number" or len(free) == 1]
    for name in (name for name in free if name not in targets):
        leave_out(table, name, kinds[name], notes, "If it has two labels, name it in `target`.")
    return targets

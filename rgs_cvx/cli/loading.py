"""From the command's files and options to the job of an analysis."""

from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rgs_cvx._util.errors import InputError
from rgs_cvx.cli.columns import matched
from rgs_cvx.cli.laws import Lists, blocks_of, law_options, laws_of, sets_of
from rgs_cvx.cli.messages import say
from rgs_cvx.io.tables.delimited import SPACES
from rgs_cvx.io.tables.names import find_name
from rgs_cvx.io.tables.parameter_file import read_parameter_file
from rgs_cvx.io.tables.reading import Reading
from rgs_cvx.io.tables.roles import LABELS, Roles, column_kind
from rgs_cvx.io.tables.runs import Dropping, Runs, read_runs
from rgs_cvx.io.tables.table import UNNAMED, Table, read_table
from rgs_cvx.space.inputs import Inputs, LawArgument
from rgs_cvx.space.laws import Categorical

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


def reading_of(arguments: Namespace, named: list[str], declared: list[str]) -> Reading:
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
        (*named, *declared),
        tuple(declared),
    )


def load_job(arguments: Namespace, notes: list[str]) -> Job:
    """Read everything that ``analyze`` is given, saying in ``notes`` what was read."""
    files = [arguments.file, arguments.outputs, arguments.test, arguments.params, arguments.laws]
    if files.count("-") > 1:
        raise InputError("Standard input can be read only once. Give '-' for one file at most.")
    arguments = Namespace(**vars(arguments) | {"law": law_options(arguments)})
    problem = arguments.params and read_parameter_file(arguments.params, arguments.encoding)
    declared = problem["names"] if problem else []
    reading = reading_of(arguments, [*arguments.target, *arguments.inputs], declared)
    own = replace(reading, single_column=bool(arguments.outputs))
    first = _named(read_table(Path(arguments.file), own), declared)
    notes += first.notes
    if problem:
        problem["names"] = [find_name(name, first.columns) or name for name in declared]
    tables = [first, _outputs(arguments, first, own, notes)] if arguments.outputs else [first]
    tables, roles = matched(arguments, tables, problem["names"] if problem else [], notes)
    dropping = Dropping(arguments.drop_missing, arguments.missing, arguments.seed)
    runs, test = read_runs(tables, roles, dropping), None
    if arguments.test:
        table = _named(read_table(Path(arguments.test), reading), declared)
        notes += table.notes
        test = read_runs([table], replace(roles, groups=None, weights=None), dropping)
    inputs = [
        f"{name} (categorical)" if name in roles.categorical else name for name in roles.inputs
    ]
    groups = f" Groups of runs: {roles.groups}." * bool(roles.groups)
    groups += f" Weights: {roles.weights}." * bool(roles.weights)
    targets = ", ".join(roles.targets)
    if len(roles.targets) > MOST_NAMED_TARGETS:
        targets = f"{len(roles.targets)} columns, from {roles.targets[0]} to {roles.targets[-1]}"
    notes.append(f"Inputs: {', '.join(inputs)}. Targets: {targets}.{groups}")
    blocks, laws = blocks_of(arguments.block, first), laws_of(arguments.law, first, roles, problem)
    return Job(roles, runs, test, laws, blocks, sets_of(arguments.set, roles, blocks, problem))


def input_frame(table: Table, inputs: Inputs) -> Any:
    """The columns of these inputs: by name, or by position if the file or they have no names."""
    if not (table.has_header and (inputs.named or set(inputs.columns) <= set(table.columns))):
        if len(table.columns) != len(inputs.columns):
            raise InputError(
                f"{table.source} has {len(table.columns)} columns and the model takes "
                f"{list(inputs.columns)}. Give those names in a header, or just those columns in "
                "order."
            )
        table.notes.append(f"Took the columns in order, as {', '.join(inputs.columns)}.")
        table = renamed(table, list(inputs.columns))
    say("note", *table.notes)
    laws = zip(inputs.columns, inputs.laws, strict=True)
    categorical = {name for name, law in laws if isinstance(law, Categorical)}
    return read_runs([table], Roles([], list(inputs.columns), categorical), None).frame()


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
        "declared": (),
        "likely_decimal": inputs.decimal if inputs.decimal == "," else None,
    }
    table = read_table(Path(arguments.outputs), replace(reading, **own))
    notes += table.notes
    if not table.has_header:
        count = len(table.columns)
        labels = [f"{UNNAMED}0"] if count > 1 and column_kind(table, "x1") in LABELS else []
        table = renamed(table, [*labels, *_output_names(count - len(labels))])
    return table

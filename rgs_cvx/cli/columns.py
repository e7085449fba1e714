"""From the command's options to the role of each column."""

from argparse import Namespace
from dataclasses import replace

from rgs_cvx._util.errors import InputError
from rgs_cvx._util.labels import coding_note
from rgs_cvx.cli.laws import split_law
from rgs_cvx.io.tables.labels import two_labels
from rgs_cvx.io.tables.names import respelt
from rgs_cvx.io.tables.pairing import paired
from rgs_cvx.io.tables.roles import (
    LABELS,
    Roles,
    assign_roles,
    column_kind,
    column_names,
    leave_out,
)
from rgs_cvx.io.tables.table import Table


def matched(
    arguments: Namespace, tables: list[Table], declared: list[str], notes: list[str]
) -> tuple[list[Table], Roles]:
    """The tables with their rows in step, and the roles. A parameter file ``declared`` inputs."""
    first, last = tables[0], tables[-1]
    both = replace(first, columns=first.columns | last.columns)
    options = {"--groups": arguments.groups, "--sample-weight": arguments.sample_weight}
    named = {flag: column_names(both, [given]) for flag, given in options.items() if given}
    aside = [name for names in named.values() for name in names]
    # An exact name wins over a pattern. Among patterns, --ignore wins, and then --target.
    exact = respelt([*arguments.target, *arguments.inputs, *aside], both.columns)
    ignored = column_names(both, arguments.ignore, exact)
    targets = column_names(last, arguments.target, [*ignored, *declared, *exact])
    if not targets and (taken := first.columns if len(tables) == 2 else declared):
        free = [n for n in last.columns if n not in {*ignored, *aside, *taken}]
        targets = _default_targets(last, free, notes)
    if not targets:
        raise InputError(f"Name the output with --target. The columns are {list(last.columns)}.")
    chosen = column_names(first, arguments.inputs, [*targets, *ignored, *aside])
    for flag, names in named.items():
        if len(names) != 1 or [*targets, *chosen, *aside].count(names[0]) > 1:
            raise InputError(f"{flag} takes one column, which is no target or input. Give another.")
    chosen, wanted = chosen or declared, _mentioned(arguments, first)
    own_targets = [name for name in targets if name in first.columns]
    if len(tables) == 2:
        last, identifier = paired(first, last, {*ignored, *targets}, notes)
        if any(last.columns[name] != first.columns[name] for name in own_targets):
            raise InputError(f"Both files have a column named {own_targets[0]!r}. Rename one.")
        tables = [first, last]
        if identifier and not chosen and identifier not in wanted:
            kind = column_kind(first, identifier)
            leave_out(first, identifier, kind if kind in LABELS else "row number", notes)
            ignored.append(identifier)
    labels = {n: found for n in targets if (found := two_labels(last, n, arguments.missing))}
    notes += [coding_note(name, found) for name, found in labels.items()]
    outputs = [last.numbers(name, labels.get(name)) for name in targets]
    labelled = [
        c for c, family, _ in map(split_law, arguments.law) if c and family == "categorical"
    ]
    unused, categorical = [*ignored, *aside], [*arguments.categorical, *labelled]
    roles = assign_roles(first, own_targets, chosen, unused, categorical, notes, outputs, wanted)
    groups, weights = (named[flag][0] if flag in named else None for flag in options)
    return tables, replace(roles, targets=targets, groups=groups, weights=weights, labels=labels)


def _mentioned(arguments: Namespace, table: Table) -> list[str]:
    """The columns that some option takes for inputs."""
    shapes = [*arguments.increasing, *arguments.decreasing, *arguments.convex, *arguments.concave]
    lists = [option.partition("=")[2] or option for option in [*arguments.block, *arguments.set]]
    laws = [split_law(option)[0] for option in arguments.law]
    return respelt([*shapes, *lists, *laws, *arguments.categorical], table.columns)


def _default_targets(table: Table, free: list[str], notes: list[str]) -> list[str]:
    kinds = {n: "number" if table.holds_truths(n) else column_kind(table, n) for n in free}
    targets = [name for name in free if kinds[name] == "number" or len(free) == 1]
    for name in (name for name in free if name not in targets):
        leave_out(table, name, kinds[name], notes, "If it has two labels, name it in `target`.")
    return targets

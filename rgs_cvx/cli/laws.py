"""From the command's options and parameter file to laws, blocks and sets of inputs."""

from collections.abc import Mapping
from typing import Any

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.io.tables.names import respelt
from rgs_cvx.io.tables.roles import Roles, column_names
from rgs_cvx.io.tables.table import Table
from rgs_cvx.space.blocks import merge_columns
from rgs_cvx.space.inputs import LawArgument
from rgs_cvx.space.salib import salib_entries

Problem = Mapping[str, Any]
Lists = dict[str, list[str]]


def laws_of(
    options: list[str], table: Table, roles: Roles, problem: Problem | None
) -> dict[str, LawArgument]:
    """The ``inputs`` mapping: a law for all columns, then the parameter file's, then named ones."""
    numeric = [name for name in roles.inputs if name not in roles.categorical]
    listed = zip(problem["names"], salib_entries(problem), strict=True) if problem else ()
    declared = {name: law for name, law in listed if name in roles.inputs}
    general: dict[str, LawArgument] = {}
    named: dict[str, LawArgument] = dict.fromkeys(roles.categorical, "categorical")
    for option in options:
        column, _, law = option.rpartition("=")
        names = column_names(table, [column]) if column else numeric
        if not set(names) <= set(numeric):
            raise unknown_name("numeric input in --law:", column, numeric)
        dist, _, numbers = law.partition(":")
        single = {"names": [column or "--law"], "dists": [dist], "bounds": [numbers.split(",")]}
        entry = law if law == "empirical" else salib_entries(single)[0]
        (named if column else general).update(dict.fromkeys(names, entry))
    return {**general, **declared, **named}


def blocks_of(options: list[str], table: Table) -> Lists:
    return {name: column_names(table, [listed]) for name, listed in _lists(options, "--block")}


def sets_of(options: list[str], roles: Roles, blocks: Lists, problem: Problem | None) -> Lists:
    """The groups of the parameter file, and the sets that were asked for."""
    sets: Lists = {}
    if problem and problem["groups"]:
        block_of = {column: name for name, columns in blocks.items() for column in columns}
        for name, group in zip(problem["names"], problem["groups"], strict=True):
            if name in roles.inputs and block_of.get(name, name) not in sets.get(group, ()):
                sets.setdefault(group, []).append(block_of.get(name, name))
    inputs = list(merge_columns(roles.inputs, blocks))
    return sets | {name: respelt([listed], inputs) for name, listed in _lists(options, "--set")}


def _lists(options: list[str], flag: str) -> list[tuple[str, str]]:
    """Each NAME=A,B as (NAME, "A,B"); without a name, the list names itself."""
    pairs = [(name, listed or name) for name, _, listed in (o.partition("=") for o in options)]
    if len(dict(pairs)) < len(pairs) or not all(name for name, _ in pairs):
        raise InputError(f"Each {flag} needs a name of its own, as in {flag} shape=width,height.")
    return pairs

"""From the command's options and parameter file to laws, blocks and sets of inputs."""

import re
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.io.tables.names import respelt
from rgs_cvx.io.tables.numerals import to_number
from rgs_cvx.io.tables.parameter_file import read_parameter_file
from rgs_cvx.io.tables.roles import Roles, column_names
from rgs_cvx.io.tables.table import Table
from rgs_cvx.io.tables.text import read_text
from rgs_cvx.space.blocks import merge_columns
from rgs_cvx.space.distributions import shape_names
from rgs_cvx.space.inputs import LawArgument
from rgs_cvx.space.salib import LAWS as SALIB_LAWS
from rgs_cvx.space.salib import salib_entries

Problem = Mapping[str, Any]
Lists = dict[str, list[str]]
SALIB_NAMES = listed(list(SALIB_LAWS), len(SALIB_LAWS))


def laws_of(
    options: list[str], table: Table, roles: Roles, problem: Problem | None
) -> dict[str, LawArgument]:
    """The ``inputs`` mapping: a law for all columns, then the parameter file's, then named ones."""
    numeric = [name for name in roles.inputs if name not in roles.categorical]
    given = zip(problem["names"], salib_entries(problem), strict=True) if problem else ()
    declared = {name: law for name, law in given if name in roles.inputs}
    general: dict[str, LawArgument] = {}
    named: dict[str, LawArgument] = dict.fromkeys(roles.categorical, "categorical")
    for option in options:
        column, family, numbers = split_law(option)
        able = roles.inputs if family == "categorical" else numeric
        names = column_names(table, [column], set(table.columns) - set(able)) if column else numeric
        if not set(names) <= set(able):
            raise unknown_name("numeric input in --law:", column, numeric)
        entry = _law(column or "--law", family, numbers)
        (named if column else general).update(dict.fromkeys(names, entry))
    return {**general, **declared, **named}


def law_options(arguments: Namespace) -> list[str]:
    """The lines of the file of laws, and then the flags, which win."""
    lines = read_text(Path(arguments.laws)).splitlines() if arguments.laws else []
    lines = [re.sub(r"\s*=\s*", "=", line.strip()) for line in lines]
    return [*(line for line in lines if line and line[0] != "#"), *arguments.law]


def named_laws(arguments: Namespace) -> dict[str, LawArgument]:
    """The same where there is no table, so that each law must name its input."""
    problem = read_parameter_file(arguments.params) if arguments.params else None
    laws: dict[str, LawArgument] = {}
    if problem:
        laws.update(zip(problem["names"], salib_entries(problem), strict=True))
    for column, family, numbers in map(split_law, law_options(arguments)):
        if not column:
            raise InputError(
                f"The law {family} names no input. Write it as NAME={family}:{numbers}"
            )
        laws[column] = _law(column, family, numbers)
    return laws


def correlation_of(options: list[str]) -> Any:
    """From "runs", or from pairs as in a,b=0.5."""
    if not options or options == ["runs"]:
        return options[0] if options else None
    found = {}
    for option in options:
        pair, _, text = option.rpartition("=")
        if len(names := pair.split(",")) != 2 or np.isnan(
            value := to_number(text, ".", thousands=False)
        ):
            raise InputError(
                f"--correlation is {option!r}. Give pairs such as a,b=0.5, or just 'runs'."
            )
        found[names[0].strip(), names[1].strip()] = value
    return found


def split_law(option: str) -> tuple[str, str, str]:
    """The parts of [COLUMN=]FAMILY[:NUMBERS]. The name of a column may hold : and = too."""
    head, colon, numbers = option.rpartition(":")
    if not colon or numbers.endswith("=empirical"):
        head, numbers = option, ""
    column, _, family = head.rpartition("=")
    return column, family, numbers


def _law(column: str, family: str, numbers: str) -> LawArgument:
    """Bare numbers have SALib's meaning, and named ones SciPy's."""
    if (family, numbers) == ("empirical", ""):
        return family
    if family == "categorical":
        return _labels(column, numbers)
    parts, scipy_family = numbers.split(","), vars(stats).get(family)
    is_scipys = isinstance(scipy_family, stats.rv_continuous | stats.rv_discrete)
    if "=" not in numbers and is_scipys and family not in SALIB_LAWS:
        raise _misspelt(scipy_family, f"needs named numbers: bare ones are for {SALIB_NAMES}")
    if "=" not in numbers:
        return salib_entries({"names": [column], "dists": [family], "bounds": [parts]})[0]
    if not is_scipys:
        raise InputError(
            "With named parameters, --law takes a distribution of scipy.stats, such as norm or "
            f"gumbel_r, and {family!r} is none. Bare numbers are for {SALIB_NAMES}."
        )
    return _frozen(scipy_family, parts)


def _labels(column: str, text: str) -> dict[float | str, float]:
    """From a,b,c, which are equally likely, or from a=0.2,b=0.8."""
    parts = [[word.strip() for word in part.split("=")] for part in text.split(",")]
    numbers = [to_number(part[0], ".", thousands=False) for part in parts]
    labels: list[Any] = [part[0] for part in parts]
    if not np.isnan(numbers).any():
        labels = [int(x) if x % 1 == 0 else x for x in numbers]
    if {*map(len, parts)} not in ({1}, {2}) or "" in labels or len({*labels}) < len(labels):
        raise InputError(
            f"The labels of {column} are {text!r}. List each once, as in categorical:a,b,c, or "
            "each with its probability, as in categorical:a=0.2,b=0.8."
        )
    shares = (to_number(p[1], ".", thousands=False) if p[1:] else 1 / len(parts) for p in parts)
    return dict(zip(labels, shares, strict=True))


def _frozen(family: Any, parts: list[str]) -> LawArgument:
    if not all("=" in part for part in parts):
        raise _misspelt(family, "has both bare and named numbers, which cannot be mixed")
    pairs = [[text.strip() for text in part.split("=", 1)] for part in parts]
    values = {name: to_number(text, ".", thousands=False) for name, text in pairs}
    # A truncated law may be open at one end.
    values |= {name: float(text) for name, text in pairs if text in ("inf", "-inf")}
    needed, known = shape_names(family), _parameter_names(family)
    if len(values) < len(pairs) or not set(needed) <= set(values) <= set(known):
        fault = f"needs {listed(needed)}, and " * bool(needed)
        raise _misspelt(family, f"{fault}takes only {listed(known)}, once each")
    if np.isnan(list(values.values())).any():
        raise _misspelt(family, "needs a plain number for each parameter")
    return family(**values)


def _parameter_names(family: Any) -> list[str]:
    return [*shape_names(family), "loc", *["scale"] * isinstance(family, stats.rv_continuous)]


def _misspelt(family: Any, fault: str) -> InputError:
    example = ",".join(f"{name}=..." for name in _parameter_names(family))
    return InputError(f"In --law, {family.name} {fault}. Write {family.name}:{example}")


def blocks_of(options: list[str], table: Table) -> Lists:
    return {name: column_names(table, [text]) for name, text in _lists(options, "--block")}


def sets_of(options: list[str], roles: Roles, blocks: Lists, problem: Problem | None) -> Lists:
    """The groups of the parameter file, and the sets that were asked for."""
    sets: Lists = {}
    if problem and problem["groups"]:
        block_of = {column: name for name, columns in blocks.items() for column in columns}
        for name, group in zip(problem["names"], problem["groups"], strict=True):
            if name in roles.inputs and block_of.get(name, name) not in sets.get(group, ()):
                sets.setdefault(group, []).append(block_of.get(name, name))
    inputs = list(merge_columns(roles.inputs, blocks))
    return sets | {name: respelt([text], inputs) for name, text in _lists(options, "--set")}


def _lists(options: list[str], flag: str) -> list[tuple[str, str]]:
    """Each NAME=A,B as (NAME, "A,B"); without a name, the list names itself."""
    pairs = [(name, text or name) for name, _, text in (o.partition("=") for o in options)]
    if len(dict(pairs)) < len(pairs) or not all(name for name, _ in pairs):
        raise InputError(f"Each {flag} needs a name of its own, as in {flag} shape=width,height.")
    return pairs

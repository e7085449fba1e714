"""``rgs-cvx predict``: a saved model at the rows of a table."""

import csv
import json
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from rgs_cvx._util.display import printable
from rgs_cvx._util.errors import InputError
from rgs_cvx.cli.loading import reading_of, renamed
from rgs_cvx.cli.messages import say
from rgs_cvx.estimators.base import record_of
from rgs_cvx.io.saved_model import load
from rgs_cvx.io.tables.roles import Roles
from rgs_cvx.io.tables.runs import read_runs
from rgs_cvx.io.tables.table import Table, read_table
from rgs_cvx.space.inputs import Inputs
from rgs_cvx.space.laws import Categorical

FORMULA_STARTS = ("=", "+", "-", "@")


def run(arguments: Namespace) -> bool:
    model = load(arguments.model)
    inputs = record_of(model).metamodel.space.inputs
    reading = replace(
        reading_of(arguments, [], list(inputs.columns)),
        single_column=len(inputs.columns) == 1,
        single_row=True,
    )
    table = _with_model_names(read_table(Path(arguments.file), reading), inputs)
    say("note", *table.notes)
    laws = zip(inputs.columns, inputs.laws, strict=True)
    categorical = {name for name, law in laws if isinstance(law, Categorical)}
    frame = read_runs([table], Roles([], list(inputs.columns), categorical), None).frame()
    name, values = model.output_name_ or "y", model.predict(frame).tolist()
    if arguments.json:
        print(json.dumps({"predictions": {name: values}}, allow_nan=False))
        return True
    # A spreadsheet would run such a name as a formula.
    title = "'" * name.lstrip().startswith(FORMULA_STARTS) + printable(name)
    csv.writer(sys.stdout, lineterminator="\n").writerows([[title], *([v] for v in values)])
    return True


def _with_model_names(table: Table, inputs: Inputs) -> Table:
    """Columns go by name; by position if the file or the model has no names."""
    if table.has_header and (inputs.named or set(inputs.columns) <= set(table.columns)):
        return table
    if len(table.columns) != len(inputs.columns):
        raise InputError(
            f"{table.source} has {len(table.columns)} columns and the model takes "
            f"{list(inputs.columns)}. Give those names in a header, or just those columns in order."
        )
    table.notes.append(f"Took the columns in order, as {', '.join(inputs.columns)}.")
    return renamed(table, list(inputs.columns))

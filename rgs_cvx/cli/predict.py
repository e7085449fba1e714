"""``rgs-cvx predict``: a saved model at the rows of a table."""

import csv
import json
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from rgs_cvx._util.display import printable
from rgs_cvx.cli.loading import input_frame, reading_of
from rgs_cvx.estimators.base import record_of
from rgs_cvx.io.saved_model import load
from rgs_cvx.io.tables.table import read_table

FORMULA_STARTS = ("=", "+", "-", "@")


def run(arguments: Namespace) -> bool:
    model = load(arguments.model)
    inputs = record_of(model).metamodel.space.inputs
    reading = replace(
        reading_of(arguments, [], list(inputs.columns)),
        single_column=len(inputs.columns) == 1,
        single_row=True,
    )
    frame = input_frame(read_table(Path(arguments.file), reading), inputs)
    name, values = model.output_name_ or "y", model.predict(frame).tolist()
    if arguments.json:
        print(json.dumps({"predictions": {name: values}}, allow_nan=False))
        return True
    # A spreadsheet would run such a name as a formula.
    title = "'" * name.lstrip().startswith(FORMULA_STARTS) + printable(name)
    csv.writer(sys.stdout, lineterminator="\n").writerows([[title], *([v] for v in values)])
    return True

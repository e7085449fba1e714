"""``rgs-cvx design``: the runs to make, as a table."""

import re
import sys
from argparse import Namespace
from pathlib import Path

from rgs_cvx._util.errors import InputError
from rgs_cvx._util.files import require_writable, write_atomically
from rgs_cvx.cli.laws import named_laws
from rgs_cvx.cli.loading import input_frame, reading_of
from rgs_cvx.cli.messages import say
from rgs_cvx.io.tables.table import read_table
from rgs_cvx.space.inputs import Inputs
from rgs_cvx.space.planning import design

# A spreadsheet would run such a cell. A sign alone is a usual name for a level.
FORMULA = re.compile(r"\s*([=@]|[+-](?![\d.]*$))")


def run(arguments: Namespace) -> bool:
    if not (laws := named_laws(arguments)):
        raise InputError(
            "Declare the inputs, as in --law width=unif:1,3, or in --laws or --params."
        )
    declared, existing = Inputs.declared(laws), None
    words = [*laws, *(label for law in declared.laws for label in getattr(law, "labels", ()))]
    if formulas := [word for word in words if isinstance(word, str) and FORMULA.match(word)]:
        raise InputError(f"A spreadsheet would take {formulas[0]!r} for a formula. Rename it.")
    if (path := arguments.output and Path(arguments.output)) and path.exists():
        raise InputError(f"{path} exists, and may hold runs that were made. Give a new name.")
    if path:
        require_writable(path)
    if arguments.existing:
        table = read_table(Path(arguments.existing), reading_of(arguments, [], list(laws)))
        existing = input_frame(table, declared)
    text = design(laws, arguments.runs, existing, arguments.seed).to_csv(
        index=False, lineterminator="\n"
    )
    if path:
        write_atomically(path, text.encode())
        say("note", f"Wrote {arguments.runs} runs to {path}.")
    else:
        sys.stdout.write(text)
    return True

"""``rgs-cvx analyze``: from a file to indices."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from rgs_cvx.checks import is_constant
from rgs_cvx.errors import InputError, unknown_name
from rgs_cvx.io.report import format_aggregate, format_output, index_summary, model_summary
from rgs_cvx.io.runs import Roles, assign_roles, column_names, to_frame
from rgs_cvx.io.table import SPACES, Table, read_table
from rgs_cvx.metamodel.regressor_cv import RGSRegressorCV
from rgs_cvx.metamodel.sobol import SobolIndices, from_variances
from rgs_cvx.space.kernels import Kernel
from rgs_cvx.space.salib import salib_entries

NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES}


def run(arguments: Namespace) -> bool:
    if arguments.jobs == 0:
        raise InputError("--jobs is 0. Give a number of processes, or -1 for all cores.")
    table = _read(arguments.file, arguments)
    notes = list(table.notes)
    roles = assign_roles(
        table, arguments.target, arguments.inputs, arguments.ignore, arguments.categorical, notes
    )
    laws = _laws(arguments.law, table, roles)
    frame = to_frame(table, roles, arguments.drop_missing, notes)
    test = None
    if arguments.test:
        test = to_frame(_read(arguments.test, arguments), roles, arguments.drop_missing, notes)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)

    varying = [name for name in roles.targets if not is_constant(frame[name].to_numpy())]
    outputs: dict[str, Any] = {
        name: {"undefined": "The output is constant up to rounding."} for name in roles.targets
    }
    indices = {}
    # If no output varies, fitting the first raises the error that says so.
    for name in varying or roles.targets:
        if len(varying) > 1 and not arguments.quiet:
            print(f"Fitting {name!r}", file=sys.stderr)
        model = _fit(arguments, laws, roles, frame, test, name)
        outputs[name], indices[name] = model_summary(model, len(frame)), model.sobol_

    result: dict[str, Any] = {"outputs": outputs}
    sections = [format_output(name, summary) for name, summary in outputs.items()]
    if len(outputs) > 1:
        result["aggregate"] = index_summary(_aggregate(indices, frame))
        sections.append(format_aggregate(result["aggregate"]))
    print(
        json.dumps(result, indent=2, allow_nan=False) if arguments.json else "\n\n".join(sections)
    )
    return True


def _read(file: str, arguments: Namespace) -> Table:
    delimiter = NAMED_DELIMITERS.get(arguments.delimiter, arguments.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter is {delimiter!r}. Give one character, 'tab' or 'space'.")
    return read_table(Path(file), delimiter, arguments.decimal, arguments.encoding)


def _laws(options: list[str], table: Table, roles: Roles) -> dict[str, Any]:
    """The ``inputs`` mapping for the --law options."""
    numeric = [name for name in roles.inputs if name not in roles.categorical]
    laws: dict[str, Any] = dict.fromkeys(roles.categorical, "categorical")
    # Laws for all columns come first, so that those for one column override them.
    for option in sorted(options, key=lambda option: "=" in option):
        column, _, law = option.rpartition("=")
        names = column_names(table, [column]) if column else numeric
        if column and names[0] not in numeric:
            raise unknown_name("numeric input in --law:", column, numeric)
        dist, _, numbers = law.partition(":")
        problem = {"names": [column or "--law"], "dists": [dist], "bounds": [numbers.split(",")]}
        laws.update(dict.fromkeys(names, law if law == "empirical" else salib_entries(problem)[0]))
    return laws


def _kernel(name: str, length_scale: float | None) -> Any:
    if length_scale is None:
        return name
    return Kernel("matern" if name == "auto" else name, length_scale)


def _fit(
    arguments: Namespace,
    laws: dict[str, Any],
    roles: Roles,
    frame: pd.DataFrame,
    test: pd.DataFrame | None,
    target: str,
) -> RGSRegressorCV:
    model = RGSRegressorCV(
        procedure=arguments.procedure,
        cv=arguments.folds,
        inputs=laws,
        kernel=_kernel(arguments.kernel, arguments.length_scale),
        max_order=arguments.max_order,
        solver=arguments.solver,
        random_state=arguments.seed,
        n_jobs=arguments.jobs,
        verbose=not arguments.quiet,
    )
    held_out = {} if test is None else {"X_test": test[roles.inputs], "y_test": test[target]}
    return model.fit(frame[roles.inputs], frame[target], **held_out)


def _aggregate(indices: dict[str, SobolIndices], frame: pd.DataFrame) -> SobolIndices:
    """The outputs' indices, averaged with their sample variances as weights."""
    weights = {name: float(frame[name].var()) for name in indices}
    first = next(iter(indices.values()))
    shares = {
        group: sum(weights[name] * sobol.terms[group] for name, sobol in indices.items())
        for group in first.terms
    }
    return from_variances(first.names, shares)

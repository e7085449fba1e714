"""The entry point: arguments, warnings and exit status."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from rgs_cvx import __version__
from rgs_cvx.errors import ConvergenceWarning, DataWarning, InputError, SolverError
from rgs_cvx.studies.answer_check import DEFAULT_TOLERANCE
from rgs_cvx.studies.case import FEATURES

CHECK_FAILED, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141


def _add_analyze(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a table with a header line, one run a row")
    columns = parser.add_argument_group("columns")
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": [], "metavar": "COLUMN"}
    columns.add_argument(
        "--target", action="append", required=True, metavar="COLUMN", help="the output; repeatable"
    )
    columns.add_argument("--inputs", **several, help="the inputs (default: all other columns)")
    columns.add_argument("--ignore", **several, help="columns to leave out")
    columns.add_argument("--categorical", **several, help="inputs whose values are category codes")
    columns.add_argument(
        "--law",
        action="append",
        default=[],
        metavar="[COLUMN=]LAW",
        help="a law as in SALib, such as x=norm:0,1; without a column, of all other numeric "
        "inputs, as in unif:0,1; repeatable (default: empirical)",
    )
    model = parser.add_argument_group("model")
    model.add_argument(
        "--kernel",
        default="auto",
        help="auto (default: learned, or matern under gs and ridge), matern, gaussian, brownian, "
        "linear, quadratic or mixed",
    )
    model.add_argument("--length-scale", type=float, help="of matern or gaussian, on [0, 1]")
    model.add_argument("--max-order", type=int, help="the largest interaction (default: 3 or 2)")
    model.add_argument("--procedure", default="auto", help="adaptive (default), ridge or gs")
    model.add_argument("--solver", default="descent", help="descent (default) or conic")
    model.add_argument("--folds", type=int, default=5, help="default: 5")
    model.add_argument("--test", metavar="FILE", help="a test set, in place of the folds")
    model.add_argument("--jobs", type=int, help="processes to use (default: 1)")
    reading = parser.add_argument_group("reading the file")
    reading.add_argument(
        "--drop-missing", action="store_true", help="drop rows with unusable cells"
    )
    reading.add_argument("--delimiter", help="one character, 'tab' or 'space' (default: detected)")
    reading.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',' (default: detected)"
    )
    reading.add_argument("--encoding", help="default: UTF-8, or UTF-16 if detected")


def _add_verify(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="made by export-battery")
    parser.add_argument("answers", metavar="ANSWERS", nargs="?", help="default: FOLDER/answers")
    parser.add_argument(
        "--tol",
        type=float,
        default=DEFAULT_TOLERANCE,
        help="relative excess to allow (default: %(default)g)",
    )
    parser.add_argument(
        "--unsupported",
        action="extend",
        nargs="+",
        default=[],
        metavar="FEATURE",
        help=f"skip the cases that need any of: {', '.join(FEATURES)}",
    )
    parser.add_argument(
        "--details", action="store_true", help="print a full report on each failure"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rgs-cvx", description="Sobol indices from a table of runs, with certified fits."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, description: str) -> argparse.ArgumentParser:
        # Abbreviations would become a promise, and a later flag could break it.
        return commands.add_parser(
            name, help=description, description=description, allow_abbrev=False
        )

    analyze = add("analyze", "Fit a metamodel to a table and print its Sobol indices.")
    _add_analyze(analyze)
    demo = add("demo", "Analyse generated data beside the true indices, and compare the solvers.")
    export = add("export-battery", "Write the solver battery as CSV files, for any language.")
    export.add_argument("folder", metavar="FOLDER", help="a new or empty folder")
    verify = add("verify", "Judge the answers to an exported battery; exit with 1 if any fails.")
    _add_verify(verify)
    for command in (analyze, demo, export):
        command.add_argument("--seed", type=_seed, default=0, help="default: 0")
    for command in (analyze, demo):
        command.add_argument("--quiet", action="store_true", help="show no progress")
    for command in (analyze, demo, verify):
        command.add_argument("--json", action="store_true", help="print JSON instead of text")
    return parser


def _seed(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**32):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^32 - 1")
    return int(text)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 when done, 1 if a check failed and 2 for bad input."""
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            command = import_module(f"rgs_cvx.cli.{arguments.command.replace('-', '_')}")
            passed = command.run(arguments)
            sys.stdout.flush()
        except (InputError, SolverError) as error:
            print(f"error: {error}", file=sys.stderr)
            return BAD_INPUT if isinstance(error, InputError) else CHECK_FAILED
        except KeyboardInterrupt:
            return INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
    return 0 if passed else CHECK_FAILED

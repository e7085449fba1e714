"""The commands and their options."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

from rgs_cvx._util.version import __version__
from rgs_cvx.verify.answer_check import DEFAULT_TOLERANCE
from rgs_cvx.verify.case import FEATURES

REPEATABLE: dict[str, Any] = {"action": "append", "default": []}
SEVERAL: dict[str, Any] = {"action": "extend", "nargs": "+", "default": [], "metavar": "COLUMN"}


def _whole_number(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**32):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^32 - 1")
    return int(text)


LINES: dict[str, Any] = {"type": _whole_number, "default": 0, "metavar": "N"}


def _add_laws(add: Callable[..., object], default: str = "") -> None:
    add(
        "--law",
        **REPEATABLE,
        metavar="COLUMN=LAW",
        help="a law as in SALib, such as x=norm:0,1; of SciPy with named parameters, such as "
        f"x=gumbel_r:loc=50,scale=8; or labels, such as k=categorical:a,b,c; repeatable{default}",
    )
    add("--laws", metavar="FILE", help="a text file with one such law a line")
    add("--params", metavar="FILE", help="a SALib parameter file: names, laws and groups")


def _add_correlation(add: Callable[..., object]) -> None:
    add(
        "--correlation",
        **REPEATABLE,
        metavar="A,B=RHO",
        help="of the normal scores of two inputs, repeatable; or 'runs', for those of the table",
    )


def _add_design(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", type=_whole_number, metavar="RUNS", help="the number of new runs")
    _add_laws(add)
    add("--existing", metavar="FILE", help="a table of runs to extend; only new ones are written")
    add("--output", metavar="FILE", help="a new CSV file (default: standard output)")
    _add_reading(parser)


def _add_propagate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="made by analyze --save, or by save")
    _add_laws(add, " (default: those of the fit)")
    _add_correlation(add)
    add("--threshold", type=float, help="add the probability of passing it, and what drives that")
    add("--quantile", **REPEATABLE, type=float, help="repeatable (default: 0.05, 0.5 and 0.95)")
    add("--plot", metavar="FILE", help="draw the law of the output, as png, svg or pdf")


def _add_analyze(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="one run a row, as text, xlsx, mat, npz, npy, Parquet or Feather, perhaps in a gz or "
        "zip; - for standard input",
    )
    add = parser.add_argument_group(
        "columns", "Each may be a pattern, such as 'params_*'."
    ).add_argument
    add("--target", **REPEATABLE, metavar="COLUMN", help="the output; repeatable")
    add("--outputs", metavar="FILE", help="a second table, of outputs (default: all are targets)")
    add("--inputs", **SEVERAL, help="the inputs (default: the other columns, less bookkeeping)")
    add("--ignore", **SEVERAL, help="columns to leave out")
    add("--categorical", **SEVERAL, help="inputs whose values are category codes")
    add("--groups", metavar="COLUMN", help="labels of runs that are held out together")
    add("--sample-weight", metavar="COLUMN", help="how much each run counts, such as its trials")
    _add_laws(add, "; without a column, of all other numeric inputs (default: empirical)")
    add("--block", **REPEATABLE, metavar="NAME=A,B", help="dependent columns, fitted as one input")

    add = parser.add_argument_group("model").add_argument
    add(
        "--procedure",
        default="auto",
        help="auto (the default; ours where it can be), paper (its method), adaptive, ridge or gs",
    )
    add(
        "--kernel",
        default="auto",
        help="auto (default: learned, or matern under gs and ridge), matern, gaussian, brownian, "
        "linear, quadratic or mixed",
    )
    add(
        "--loss",
        help="squared (default); logistic, for pass or fail and for shares; poisson, for counts; "
        "huber:THRESHOLD or quantile:LEVEL",
    )
    add("--length-scale", type=float, help="of matern or gaussian, on [0, 1]")
    add("--unguided", action="store_true", help="try no transform of the output, and no direction")
    add("--max-order", type=int, help="the largest interaction (default: 3, or 2 for many inputs)")
    add("--max-groups", type=int, help="select at most this many terms")
    add(
        "--max-centres",
        type=int,
        default=1000,
        help="past this many runs, use low-rank matrices (default: 1000)",
    )
    add("--separate", action="store_true", help="fit every output alone, with no shared basis")
    add("--weights", help="for gs and ridge: unit (default), order or rates")
    add("--radius", type=float, help="a ball on each Hilbert norm, in units of the output")
    add("--solver", default="auto", help="auto (default), descent or conic")
    add("--folds", type=int, default=5, help="default: 5")
    add("--test", metavar="FILE", help="a test set with inputs and targets, in place of the folds")
    add("--jobs", type=int, help="processes to use (default: 1)")

    add = parser.add_argument_group("what is known of every target").add_argument
    for shape in ("increasing", "decreasing", "convex", "concave"):
        add(f"--{shape}", **SEVERAL, help=f"inputs in which the output is {shape}")
    add("--bounds", metavar="LOW,HIGH", help="limits of the output; either may be left empty")

    add = parser.add_argument_group("results").add_argument
    add("--intervals", action="store_true", help="add intervals and selection frequencies")
    add("--level", type=float, help="of the intervals, which it implies (default: 0.9)")
    add("--learning-curve", action="store_true", help="say whether there are enough runs")
    add("--set", **REPEATABLE, metavar="NAME=A,B", help="add the closed and total index of a set")
    _add_correlation(add)
    add("--detail", **SEVERAL, help="outputs that the report shows in full (default: a few)")
    add("--report", metavar="FILE", help="write a self-contained HTML page")
    add("--save", metavar="FILE", help="save the model, for predict")

    add = _add_reading(parser)
    add("--drop-missing", action="store_true", help="drop rows with unusable cells")
    add(
        "--missing",
        **REPEATABLE,
        metavar="[COLUMN=]VALUE",
        help="drop the runs that have this code, such as -9999 or failed; repeatable",
    )
    add("--outputs-skip-rows", **LINES, help="as --skip-rows, for the table of outputs")
    add("--outputs-header", choices=["yes", "no"], help="as --header, for the table of outputs")
    add("--outputs-sheet", metavar="SHEET", help="as --sheet, for the table of outputs")


def _add_reading(parser: argparse.ArgumentParser) -> Callable[..., argparse.Action]:
    add = parser.add_argument_group("reading files (default: detected)").add_argument
    add("--delimiter", help="one character, 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--encoding", help="such as cp1250 or mac_roman")
    add("--header", choices=["yes", "no"], help="whether the first row names the columns")
    add("--sheet", help="the sheet of a workbook, or the file in a zip")
    add("--skip-rows", **LINES, help="pass over the first N lines, blank ones included")
    return add


def _add_verify(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        metavar="FOLDER",
        help="made by export-battery, or your own problems in FOLDER/cases",
    )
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
        "--details", action="store_true", help="print a full report on each case that does not pass"
    )
    parser.add_argument(
        "--prove", action="store_true", help="reach every verdict in exact arithmetic"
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

    design = add("design", "Plan the runs: write an optimised Latin hypercube as CSV.")
    _add_design(design)
    analyze = add("analyze", "Fit a metamodel to a table and print its Sobol indices.")
    _add_analyze(analyze)
    predict = add("predict", "Print a saved model's predictions at the rows of a table.")
    predict.add_argument("model", metavar="MODEL", help="made by analyze --save, or by save")
    predict.add_argument("file", metavar="FILE", help="a table of inputs; - for standard input")
    _add_reading(predict)
    propagate = add("propagate", "Print the law of a saved model's output, and what drives it.")
    _add_propagate(propagate)
    demo = add("demo", "Analyse generated data beside the true indices, and compare the solvers.")
    export = add("export-battery", "Write the solver battery as CSV files, for any language.")
    export.add_argument("folder", metavar="FOLDER", help="a new or empty folder")
    export.add_argument(
        "--suite",
        choices=["paper", "variants"],
        default="paper",
        help="the paper's problem (default), or other losses, weights, ridges and constraints",
    )
    verify = add(
        "verify", "Judge the answers to a folder of problems; exit with 1 unless all pass."
    )
    _add_verify(verify)
    for command in (design, analyze, propagate, demo, export):
        command.add_argument("--seed", type=_whole_number, default=0, help="default: 0")
    for command in (analyze, propagate, demo):
        command.add_argument("--quiet", action="store_true", help="show no progress")
    for command in (analyze, predict, propagate, demo, verify):
        command.add_argument("--json", action="store_true", help="print JSON instead of text")
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    # Unless it is attached, argparse takes a value such as -1e30 or -inf for a flag.
    attached: list[str] = []
    for word in words:
        if attached[-1:] in (["--missing"], ["--bounds"], ["--threshold"]) and not word.startswith(
            "--"
        ):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return build_parser().parse_args(attached)

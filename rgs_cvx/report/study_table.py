"""One indicator of a study, as a table for a paper."""

from __future__ import annotations

import math
import re
from typing import Any, Literal

import pandas as pd

from rgs_cvx._util.display import printable
from rgs_cvx._util.errors import unknown_name
from rgs_cvx.studies.summaries import one_indicator

# The last four would be set as other glyphs in LaTeX's default font, or end a row's command early.
LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{character: f"{{{character}}}" for character in "[]*"},
}
MARKDOWN = {character: f"\\{character}" for character in "\\`*_[]<>|$~&!"}
# Numbers with more zeros than this are written with a power of ten.
MOST_ZEROS = 4


def tabulate_study(
    table: pd.DataFrame, indicator: str = "GE", format: Literal["markdown", "latex"] = "markdown"
) -> str:
    """Write one indicator as a table, with a row for each setting and a column for each estimator.

    A cell is a mean and its standard error, to two digits of that error. A comparison adds the
    share of wins, and a cell says how many fits failed if any did. Names are escaped.

    Parameters
    ----------
    table : DataFrame
        What `run_study`, `summarise_study` or `compare_study` returned, or some of its rows.
    indicator : str, default "GE"
        Which indicator.
    format : {"markdown", "latex"}, default "markdown"
        A pipe table, or a ``tabular`` that needs no package.

    Returns
    -------
    str
        The text of the table.
    """
    if format not in ("markdown", "latex"):
        raise unknown_name("format", format, ["markdown", "latex"])
    (rows, main), is_latex = one_indicator(table, indicator), format == "latex"
    escapes = str.maketrans(LATEX if is_latex else MARKDOWN)

    def text(value: object) -> str:
        return printable(f"{value:g}" if isinstance(value, float) else str(value)).translate(
            escapes
        )

    def cell(row: Any) -> str:
        wins = row.get("win_rate", math.nan)
        notes = [f"wins {wins:.0%}"] * (wins >= 0) + [f"{row['failed']} failed"] * (
            row["failed"] > 0
        )
        number = "" if math.isnan(row[main]) else _number(row[main], row["se"], is_latex=is_latex)
        return (number + text(f" ({', '.join(notes)})") * bool(notes)).strip()

    keys = ["function", "n", "noise", *["term"] * bool(rows["term"].any())]
    names = rows["estimator"].unique().tolist()
    lines = [[*keys, *map(text, names)]]
    for setting, part in rows.groupby(keys, sort=False):
        cells = {row["estimator"]: cell(row) for _, row in part.iterrows()}
        lines.append([*map(text, setting), *(cells.get(name, "") for name in names)])
    if is_latex:
        head, *body = (" & ".join(line) + r" \\" for line in lines)
        opening = rf"\begin{{tabular}}{{l{'r' * (len(lines[0]) - 1)}}}"
        return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])
    head, *body = ("| " + " | ".join(line) + " |" for line in lines)
    return "\n".join([head, "|---|" + "--:|" * (len(lines[0]) - 1), *body])


def _number(mean: float, error: float, *, is_latex: bool) -> str:
    text = f"{mean:.3g}"
    if math.isfinite(mean) and 0 < error < math.inf:
        size = math.floor(math.log10(max(abs(mean), error)))
        power = size if abs(size) > MOST_ZEROS else 0
        # An error that is only rounding would ask for every digit.
        digits = max(min(1 - math.floor(math.log10(error)), 5 - size) + power, 0)
        text = " ± ".join(f"{value / 10.0**power:.{digits}f}" for value in (mean, error))
        text = f"({text})e{power}" if power else text
    if not is_latex:
        return text
    text = re.sub(r"e\+?(-?)0?(\d+)$", r" \\times 10^{\1\2}", text)
    return "$" + text.replace("±", r"\pm").replace("inf", r"\infty") + "$"

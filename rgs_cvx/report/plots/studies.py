"""The figure of a study."""

from __future__ import annotations

from typing import Literal

import pandas as pd
from matplotlib.axes import Axes

from rgs_cvx._util.errors import unknown_name
from rgs_cvx.report.plots.common import DASHES, MARKERS, axes_or_new, label, legend_text
from rgs_cvx.studies.summaries import one_indicator

AXES = {"n": "runs, n", "noise": "noise"}
# Values that span more than this factor get a logarithmic axis.
WIDE = 10


def plot_study(
    table: pd.DataFrame,
    indicator: str = "GE",
    x: Literal["n", "noise"] = "n",
    ax: Axes | None = None,
) -> Axes:
    """Draw an indicator against the number of runs or the noise, with bars of one standard error.

    Each estimator has a colour. Settings are never averaged: each other function, noise, size or
    term in the table gets a line of its own, so select the rows that you want.

    Parameters
    ----------
    table : DataFrame
        What `run_study` or `summarise_study` returned, for means; or `compare_study`, for paired
        differences.
    indicator : str, default "GE"
        Which indicator.
    x : {"n", "noise"}, default "n"
        What varies along the horizontal axis.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. The legend counts any fits that failed.
    """
    if x not in AXES:
        raise unknown_name("x", x, AXES)
    (rows, main), ax = one_indicator(table, indicator), axes_or_new(ax)
    others = [key for key in ("function", "term", *AXES) if key != x]
    varying = [key for key in others if rows[key].nunique() > 1]
    colours, styles = rows.groupby("estimator", sort=False), rows.groupby(others, sort=False)
    rows = rows.assign(colour=colours.ngroup().to_numpy(), style=styles.ngroup().to_numpy())
    lines, names = [], []
    for (k, style), part in rows.sort_values(x).groupby(["colour", "style"]):
        look = f"C{k % 10}{MARKERS[k % len(MARKERS)]}{DASHES[style % len(DASHES)]}"
        lines.append(ax.errorbar(part[x], part[main], part["se"], fmt=look, ms=4, capsize=3))
        failed = part["failed"].sum()
        name = _described(part, ["estimator", *varying]) + f" ({failed} failed)" * bool(failed)
        names.append(legend_text(name))
    if main == "difference":
        ax.axhline(0, color="0.5", linewidth=0.8, zorder=0)
    elif 0 < WIDE * rows[main].min() < rows[main].max():
        ax.set_yscale("log")
    if x == "n":
        ax.set_xscale("log")
        ax.set_xticks([], minor=True)
    ticks = sorted(rows[x].unique())
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.legend(lines, names)
    ax.set(xlabel=AXES[x], ylabel=label(indicator) + ", less the baseline's" * (main != "mean"))
    ax.set_title(_described(rows, [key for key in others if key not in varying]))
    return ax


def _described(rows: pd.DataFrame, keys: list[str]) -> str:
    first = rows.iloc[0]
    words = (f"{key} = {first[key]:g}" if key in AXES else label(first[key]) for key in keys)
    return ", ".join(filter(None, words))

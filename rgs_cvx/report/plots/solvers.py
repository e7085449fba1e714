"""The figures that compare solvers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rgs_cvx._util.display import ROUNDING_LEVEL
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.report.plots.common import DASHES, axes_or_new, label, legend_text
from rgs_cvx.verify.solver_check import LEVELS, SolverComparison, SolverReport

# From no accuracy at all down to the finest tolerance that is judged.
TOLERANCES = np.geomspace(1, LEVELS[-1], 181)


def plot_solvers(result: SolverComparison | SolverReport, ax: Axes | None = None) -> Axes:
    """Draw the share of the cases that each solver is proven to solve, at each tolerance.

    Parameters
    ----------
    result : SolverComparison or SolverReport
        What `check_solver` returned. The legend gives each solver's time.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    reports, ax = _reports(result), axes_or_new(ax)
    curves = {}
    for name, report in reports.items():
        reached = np.array([r.accuracy for r in report.results if r.status != "skipped"])
        shares = (reached <= TOLERANCES[:, None]).sum(axis=1) / (len(reached) or 1)
        time = "" if report.seconds is None else f" ({report.seconds:.2g} s)"
        curves[name, time] = TOLERANCES, 100 * shares
    _draw(ax, curves, "lower left")
    ax.set(xscale="log", xlim=TOLERANCES[[0, -1]], ylim=(0, 103))
    ax.set(xlabel="tolerance", ylabel="cases solved, %")
    return ax


def plot_profiles(result: SolverComparison, ax: Axes | None = None) -> Axes:
    """Draw the performance profile of each solver, after Dolan and Moré.

    A curve gives the share of the cases that a solver passed within a multiple of the time of the
    fastest that passed. A case that it did not pass never counts, however quick it was.

    Parameters
    ----------
    result : SolverComparison
        What `check_solver` returned for several solvers.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    reports = _reports(result)
    if any(report.seconds is None for report in reports.values()):
        raise InputError("A profile needs times. Give check_solver the solvers, and some cases.")
    times = np.array(
        [
            [r.seconds if r.passed else np.inf for r in report.results if r.status != "skipped"]
            for report in reports.values()
        ]
    )
    fastest = times.min(axis=0)
    ratios = np.sort(times / np.where(fastest < np.inf, fastest, 1.0))
    steps = np.unique(np.append(ratios[ratios < np.inf], 1.0))
    steps, ax = np.append(steps, 2 * steps[-1]), axes_or_new(ax)
    shares = 100 * np.mean(ratios[:, :, None] <= steps, axis=1)
    curves = {(name, ""): (steps, own) for name, own in zip(reports, shares, strict=True)}
    _draw(ax, curves, "lower right", drawstyle="steps-post")
    ax.set(xscale="log", xlim=(1, steps[-1]), ylim=(0, 103), xlabel="time over that of the fastest")
    ax.set_ylabel(f"cases solved to {next(iter(reports.values())).tol:g}, %")
    return ax


def plot_traces(
    traces: Mapping[str, pd.DataFrame],
    x: Literal["seconds", "iteration"] = "seconds",
    ax: Axes | None = None,
) -> Axes:
    """Draw the proven gap of each solver as it goes.

    Parameters
    ----------
    traces : mapping
        Name of a solver -> what `trace_solver` returned. An infeasible iterate leaves a break, and
        a gap at rounding level is drawn at 1e-14.
    x : {"seconds", "iteration"}, default "seconds"
        The horizontal axis.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if x not in ("seconds", "iteration"):
        raise unknown_name("x", x, ["seconds", "iteration"])
    tables = traces.values() if isinstance(traces, Mapping) else ()
    if not tables or not all({x, "gap"} <= set(getattr(t, "columns", ())) for t in tables):
        raise InputError("Give a mapping from names to traces, as {'mine': trace_solver(...)}.")
    curves, ax = {}, axes_or_new(ax)
    for name, trace in traces.items():
        gaps = trace["gap"].clip(ROUNDING_LEVEL).replace(np.inf, np.nan)
        curves[name, " (never feasible)" * bool(gaps.isna().all())] = trace[x], gaps
    _draw(ax, curves, "best", marker="o", markersize=4, markevery=[-1])
    ax.set(xscale="log", yscale="log", xlabel=x, ylabel="proven relative gap")
    return ax


def _reports(result: object) -> dict[str, SolverReport]:
    if not isinstance(result, SolverComparison | SolverReport):
        raise InputError(f"Cannot plot this {type(result).__name__}. Give check_solver's result.")
    return result.reports if isinstance(result, SolverComparison) else {"solver": result}


def _draw(ax: Axes, curves: Mapping[tuple[str, str], Any], legend: str, **look: Any) -> None:
    """``curves`` maps a name and a remark to x and y."""
    lines = [
        ax.plot(*points, linestyle=DASHES[k % len(DASHES)], **look)[0]
        for k, points in enumerate(curves.values())
    ]
    ax.legend(lines, [legend_text(label(name)) + remark for name, remark in curves], loc=legend)

"""The figure that compares solvers."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from rgs_cvx._util.errors import InputError
from rgs_cvx.report.plots.common import axes_or_new, label, legend_text
from rgs_cvx.verify.solver_check import LEVELS, SolverComparison, SolverReport

# From no accuracy at all down to the finest tolerance that is judged.
TOLERANCES = np.geomspace(1, LEVELS[-1], 181)
# Curves often coincide, so they differ in dashes as well as in colour.
DASHES = ("-", "--", "-.", ":")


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
    if not isinstance(result, SolverComparison | SolverReport):
        raise InputError(f"Cannot plot this {type(result).__name__}. Give check_solver's result.")
    reports = result.reports if isinstance(result, SolverComparison) else {"solver": result}
    ax, lines, names = axes_or_new(ax), [], []
    for k, (name, report) in enumerate(reports.items()):
        reached = np.array([r.accuracy for r in report.results if r.status != "skipped"])
        shares = (reached <= TOLERANCES[:, None]).sum(axis=1) / (len(reached) or 1)
        lines += ax.plot(TOLERANCES, 100 * shares, linestyle=DASHES[k % len(DASHES)])
        time = "" if report.seconds is None else f" ({report.seconds:.2g} s)"
        names.append(legend_text(label(name)) + time)
    ax.legend(lines, names, loc="lower left")
    ax.set(xscale="log", xlim=TOLERANCES[[0, -1]], ylim=(0, 103))
    ax.set(xlabel="tolerance", ylabel="cases solved, %")
    return ax

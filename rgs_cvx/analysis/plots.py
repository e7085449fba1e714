"""The public figures of an analysis."""

from __future__ import annotations

from collections.abc import Hashable

from matplotlib.axes import Axes

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.analysis.result import Analysis, results_of
from rgs_cvx.report.learning_curve import least_settled
from rgs_cvx.report.plots.common import axes_or_new
from rgs_cvx.report.plots.outputs import KINDS, draw_learning_curve, draw_outputs, draw_variances


def plot_outputs(result: Analysis, ax: Axes | None = None, *, kind: str = "total") -> Axes:
    """Draw the indices of every output: against time for a series, and otherwise as a map.

    A series is 13 or more outputs whose names differ only in a number that rises.

    Parameters
    ----------
    result : Analysis
        The result of `analyze`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.
    kind : {"total", "first_order", "shapley", "variance"}, default "total"
        The index to draw. For a series, "variance" stacks each input's part of the variance.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    results = results_of(result)
    if not isinstance(kind, str) or kind not in (*KINDS, "variance"):
        raise unknown_name("kind", kind, [*KINDS, "variance"])
    if kind == "variance":
        if not results.is_series:
            raise InputError("These outputs are no series, so may differ in unit. Draw an index.")
        return draw_variances(results, axes_or_new(ax))
    return draw_outputs(results, kind, axes_or_new(ax))


def plot_learning_curve(
    result: Analysis, ax: Axes | None = None, *, output: Hashable = None
) -> Axes:
    """Draw the total indices and Q² of one output against the number of runs.

    Parameters
    ----------
    result : Analysis
        The result of `analyze` with ``learning_curve=True``.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.
    output : str, optional
        The name of the output. By default it is the one whose indices are least settled.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    results = results_of(result, with_stages=True)
    name = least_settled(results) if output is None else str(output)
    if name not in results.varying:
        raise unknown_name("output", output, results.varying)
    return draw_learning_curve(results, name, axes_or_new(ax))

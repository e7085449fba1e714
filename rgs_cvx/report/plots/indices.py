"""Figures of Sobol indices."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rgs_cvx.estimators.base import BaseRGS
from rgs_cvx.report.plots.common import (
    MAIN,
    MARK,
    MAX_SHOWN,
    SECOND,
    axes_or_new,
    fitted,
    label,
    on_scale,
    say,
    term_label,
)
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.listings import shown_inputs

# With more inputs, the cells are too small to hold a number.
MOST_ANNOTATED = 8


def _indices(result: BaseRGS | SobolIndices) -> SobolIndices:
    return result if isinstance(result, SobolIndices) else fitted(result).sobol_


def plot_indices(
    result: BaseRGS | SobolIndices, ax: Axes | None = None, *, terms: bool = False
) -> Axes:
    """Draw bars of the first-order and total indices, with any intervals.

    A mark shows each Shapley effect. The 20 largest are shown.

    Parameters
    ----------
    result : RGSRegressor, RGSRegressorCV or SobolIndices
        A fitted estimator, or its ``sobol_``.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.
    terms : bool, default False
        Draw one bar per selected term, in place of two per input.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> from matplotlib.figure import Figure
    >>> ax = rgs.plot_indices(rgs.KnownFunction.ishigami().sobol, Figure().subplots())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['x0', 'x1', 'x2']
    """
    sobol, ax = _indices(result), axes_or_new(ax)
    intervals = sobol.intervals
    if not sobol.ranked():
        return say(ax, "Nothing is selected")
    series: list[tuple[str, Any, Any, str]]
    if terms:
        keys: list[Any] = [group for group, _ in sobol.ranked()]
        labels, count = [term_label(group, sobol.names) for group in keys], len(keys)
        series = [("index", sobol.terms, intervals and intervals.terms, MAIN)]
    else:
        keys = shown_inputs(sobol)
        labels, count = [label(sobol.names[a]) for a in keys], len(sobol.names)
        series = [
            ("first order", sobol.first_order, intervals and intervals.first_order, MAIN),
            ("total", sobol.total, intervals and intervals.total, SECOND),
        ]
    keys, height = keys[:MAX_SHOWN], 0.8 / len(series)
    for k, (name, indices, bounds, colour) in enumerate(series):
        places = np.arange(len(keys)) - 0.4 + (k + 0.5) * height
        values = np.array([indices[key] for key in keys])
        errors = np.abs([bounds[key][:2] for key in keys] - values[:, None]).T if bounds else None
        ax.barh(places, values, height, xerr=errors, color=colour, label=name, capsize=2)
    ax.set_yticks(range(len(keys)), labels[:MAX_SHOWN])
    title = on_scale("Sobol index", sobol)
    title += f", with {100 * intervals.level:g}% interval" if intervals else ""
    title += f" (the {len(keys)} largest of {count})" * (count > len(keys))
    ax.set(xlabel=title, xlim=(0, None), ylim=(len(keys) - 0.5, -0.5))
    if not terms:
        ax.plot(
            sobol.shapley[keys], range(len(keys)), "D", color=MARK, markersize=4, label="Shapley"
        )
        spacing: dict[str, Any] = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 0.8}
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, **spacing)
    return ax


def plot_interactions(result: BaseRGS | SobolIndices, ax: Axes | None = None) -> Axes:
    """Draw a map of the indices of the pairs of inputs.

    Parameters
    ----------
    result : RGSRegressor, RGSRegressorCV or SobolIndices
        A fitted estimator, or its ``sobol_``.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    sobol, ax = _indices(result), axes_or_new(ax)
    pairs = {group: index for group, index in sobol.ranked() if len(group) == 2}
    if not pairs:
        return say(ax, "No interaction of two inputs is selected")
    shown = shown_inputs(sobol)[:MAX_SHOWN]
    values = np.array([[pairs.get((min(a, b), max(a, b)), 0.0) for b in shown] for a in shown])
    np.fill_diagonal(values, np.nan)
    top = max(pairs.values())
    image = ax.imshow(values, cmap="Blues", vmin=0, vmax=top, aspect="auto", interpolation="none")
    ax.figure.colorbar(image, ax=ax, label=on_scale("second-order index", sobol))
    ax.set_facecolor("#d8d8d8")
    places, names = (
        range(len(shown)),
        [label(sobol.names[a], 40 if len(shown) > 4 else 16) for a in shown],
    )
    if max(map(len, names)) * len(names) <= 24:
        ax.set(xticks=places, xticklabels=names, yticks=places, yticklabels=names)
    else:  # long names fit beside the map and not below it
        ax.set_yticks(places, [f"{name}  {k + 1}" for k, name in enumerate(names)])
        ax.set_xticks(places, [str(k + 1) for k in places], fontsize="small")
    for row, column in np.argwhere(values > 0) if len(shown) <= MOST_ANNOTATED else ():
        value = values[row, column]
        colour = "white" if value > 0.6 * top else "black"
        text = f"{value:.3f}".lstrip("0")
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    return ax

"""The figure of the output's law."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from rgs_cvx.propagation.result import Propagation, question_of
from rgs_cvx.report.plots.common import MAIN, MARK, SECOND, axes_or_new, label

# So much of each tail is left out, or a heavy one would leave a single bar.
TAIL, BINS = 0.0005, 60


def plot_law(result: Propagation, ax: Axes | None = None) -> Axes:
    """Draw the density of the output, with its mean and any threshold.

    Parameters
    ----------
    result : Propagation
        The result of `propagate`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    question, ax = question_of(result), axes_or_new(ax)
    values = question.sample.values.ravel()
    counts, edges = np.histogram(values, BINS, tuple(np.quantile(values, [TAIL, 1 - TAIL])))
    ax.stairs(counts / len(values) / np.diff(edges), edges, fill=True, color=SECOND)
    ax.axvline(result.mean, color=MAIN, label=f"mean {result.mean:.3g}, sd {result.sd:.2g}")
    if question.threshold is not None:
        sign = {None: "=", "upper": "<", "lower": ">"}[result.bound]
        digits = 7 if result.bound == "lower" else 2  # or it would be rounded to 1
        text = f"P(above {question.threshold:g}) {sign} {result.probability:.{digits}g}"
        ax.axvline(question.threshold, color=MARK, linestyle="--", label=text)
    ax.set(xlabel=label(question.subject), ylabel="density")
    ax.legend(fontsize="small")
    return ax

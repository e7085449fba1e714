"""Figures of many outputs, and of the learning curve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rgs_cvx._util.checks import Array
from rgs_cvx.report.learning_curve import Curve
from rgs_cvx.report.plots.common import MAIN, MAX_SHOWN, SECOND, label, legend_text, on_scale
from rgs_cvx.report.results import Results, spread_over
from rgs_cvx.sensitivity.listings import scale_sentence

KINDS = {"total": "total index", "first_order": "first-order index", "shapley": "Shapley effect"}
# More lines than colours could not be told apart, so the smaller ones are grey.
MOST_NAMED = 8
# With more, the cells of a map are too small to hold a number.
MOST_ANNOTATED = 12
# More curves, or more steps in each, only make a figure heavy.
MOST_CURVES, MOST_STEPS = 60, 400


def draw_outputs(results: Results, kind: str, ax: Axes) -> Axes:
    indices, names = results.indices(kind), results.aggregate.names
    outputs, title = list(results.varying), on_scale(KINDS[kind], results.aggregate)
    ranked = _ranked(results)
    if (places := results.places) is not None:
        _lines(ax, places, indices, names, ranked, "-")
        _legend(ax)
        ax.set(xlabel=_span(outputs), ylabel=title, ylim=(0, 1.02))
        ax.margins(x=0)
        return ax
    shown = ranked[:MAX_SHOWN]
    table = indices[:, shown]
    image = ax.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
    ax.figure.colorbar(image, ax=ax, label=title)
    rows = spread_over(range(len(outputs)), MAX_SHOWN)
    ax.set_yticks(rows, [label(outputs[row], 24) for row in rows])
    titles = [label(names[a], 18) for a in shown]
    tilted = max(map(len, titles)) * len(titles) > 60
    angle, side = (45, "right") if tilted else (0, "center")
    ax.set_xticks(range(len(shown)), titles, rotation=angle, ha=side)
    if len(names) > len(shown):
        ax.set(xlabel=f"the {len(shown)} largest of {len(names)} inputs")
    for row, column in np.argwhere(table >= 0.005) if max(table.shape) <= MOST_ANNOTATED else ():
        value = table[row, column]
        colour = "white" if value > 0.6 else "black"
        ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size="small")
    return ax


def _ranked(results: Results) -> list[int]:
    """By the total, so that an input has the same colour and place in every figure."""
    return np.argsort(-results.indices("total").max(axis=0), kind="stable").tolist()


def draw_curves(results: Results, runs: pd.DataFrame, ax: Axes) -> Axes:
    """The runs of a series, from the lowest to the highest where they differ most."""
    outputs, places = list(results.varying), np.asarray(results.places)
    steps, values = spread_over(range(len(outputs)), MOST_STEPS), runs[outputs].to_numpy()
    by_height = np.argsort(values[:, values.var(axis=0).argmax()]).tolist()
    shown = values[spread_over(by_height, MOST_CURVES)]
    some = f"{len(shown)} of the {len(values)} runs" if len(shown) < len(values) else "the runs"
    ax.plot(places[steps], shown[:, steps].T, color=SECOND, linewidth=0.6)[0].set_label(some)
    ax.plot(places, values.mean(axis=0), color=MAIN, linewidth=2, label="their mean")
    _legend(ax)
    ax.set(xlabel=_span(outputs), ylabel="output")
    ax.margins(x=0)
    return ax


def draw_variances(results: Results, ax: Axes) -> Axes:
    """The variance along a series, stacked by input. Noise and what no fit explains lie on top."""
    outputs, ranked, names = results.varying.values(), _ranked(results), results.aggregate.names
    explained = results.variances * [(1 - output.noise) * output.is_trusted for output in outputs]
    parts = explained * np.transpose([output.shapley for output in outputs])
    named = ranked[:MOST_NAMED]
    layers = [(label(names[a], 24), f"C{k}", parts[a]) for k, a in enumerate(named)]
    layers += [("other inputs", "#999999", parts[ranked[MOST_NAMED:]].sum(axis=0))]
    layers += [("unexplained", "#dddddd", (results.variances - parts.sum(axis=0)).clip(0))]
    visible = [layer for layer in layers if layer[2].max() > 0.002 * results.variances.max()]
    titles, colours, heights = zip(*visible, strict=True)
    places = np.asarray(results.places)
    ax.stackplot(places, *heights, labels=[*map(legend_text, titles)], colors=colours)
    _legend(ax)
    ax.set(xlabel=_span(list(results.varying)), ylabel=on_scale("variance", results.aggregate))
    ax.margins(x=0)
    return ax


def draw_scores(results: Results, ax: Axes) -> Axes:
    """Q2 along a series."""
    outputs, scores = list(results.varying), [output.q2 for output in results.varying.values()]
    ax.plot(np.asarray(results.places), scores, color=MAIN)
    ax.set(xlabel=_span(outputs), ylabel="Q²", ylim=(min(*scores, 0.9) - 0.01, 1.005))
    ax.margins(x=0)
    return ax


def draw_learning_curve(results: Results, name: str, ax: Axes) -> Axes:
    curve = Curve.of(results, name)
    ranked = np.argsort(-curve.total[-1], kind="stable").tolist()
    _lines(ax, curve.runs, curve.total, results.aggregate.names, ranked, ".-")
    ax.plot(curve.runs, curve.q2, "s--", color="black", markersize=4, label="Q²")
    _legend(ax)
    ax.set(xlabel="runs", ylabel=f"total index and Q² of {label(name, 22)}", xticks=curve.runs)
    ax.set_title(scale_sentence(results.aggregate), fontsize="small", loc="right")
    ax.set(xlim=(0, None), ylim=(max(min(curve.q2.min(), 0), -0.5) - 0.02, 1.02))
    return ax


def _span(outputs: Sequence[str]) -> str:
    return f"output, from {label(outputs[0], 22)} to {label(outputs[-1], 22)}"


def _lines(
    ax: Axes, x: Array, table: Array, names: Sequence[str], ranked: list[int], style: str
) -> None:
    for a in ranked[MOST_NAMED:]:
        ax.plot(x, table[:, a], color="#bbbbbb", linewidth=0.8)
    for a in ranked[:MOST_NAMED]:
        ax.plot(x, table[:, a], style, label=legend_text(label(names[a], 24)))


def _legend(ax: Axes) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")

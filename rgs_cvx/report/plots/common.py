"""What the figures share: their axes, and names that stay short and literal."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from rgs_cvx._util.deferred import pyplot
from rgs_cvx._util.display import printable
from rgs_cvx._util.errors import InputError
from rgs_cvx.estimators.base import BaseRGS
from rgs_cvx.sensitivity.indices import SobolIndices

# More labels than this overlap on one axis.
MAX_SHOWN = 20
# More marks than this only make a figure heavy.
MOST_POINTS = 2000
# Curves often coincide, and papers are printed in grey, so curves differ in more than colour.
DASHES, MARKERS = ("-", "--", "-.", ":"), "os^Dv<>P"
MAIN, SECOND, MARK = "#1f5f99", "#9cc3e4", "#c23b22"


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    return pyplot.subplots(layout="constrained")[1]


def label(text: object, width: int = 40) -> str:
    """``text`` shortened in the middle, where names seldom differ, and safe from mathtext."""
    text = printable(str(text))
    if len(text) > width:
        text = f"{text[: width // 2]}…{text[len(text) - (width - 1) // 2 :]}"
    return text.replace("$", r"\$")


def legend_text(text: str) -> str:
    """Older releases of matplotlib hide a label that starts with an underscore."""
    return f" {text}" if text.startswith("_") else text


def term_label(group: Any, names: Sequence[str] | None, width: int = 44) -> str:
    if names is None:
        return label(group, width)
    return " : ".join(label(names[a], width // len(group)) for a in group)


def fitted(model: object, *, tuned: bool = False) -> BaseRGS:
    """``model``, if it is a fitted estimator of this package."""
    if not (isinstance(model, BaseRGS) and model.__sklearn_is_fitted__()) or (
        tuned and not hasattr(model, "q2_")
    ):
        kinds = "RGSRegressorCV" if tuned else "RGSRegressor or RGSRegressorCV"
        raise InputError(f"Cannot plot this {type(model).__name__}. Give a fitted {kinds}.")
    return model


def output_label(model: BaseRGS) -> str:
    return label(model.output_name_ or "y", 22)


def on_scale(title: str, sobol: SobolIndices) -> str:
    return f"{title} of the {sobol.scale}" if sobol.scale else title


def metamodel_label(model: BaseRGS) -> str:
    return model.sobol_.scale or output_label(model)


def say(ax: Axes, text: str) -> Axes:
    """Put a sentence where there is nothing to draw."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax

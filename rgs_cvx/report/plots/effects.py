"""Figures of the fitted function, in the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from rgs_cvx._util.checks import Array, probability
from rgs_cvx._util.errors import InputError
from rgs_cvx.estimators.base import BaseRGS, effect_error_of, record_of, require_normal_errors
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.report.plots.common import (
    MAIN,
    MARK,
    MAX_SHOWN,
    MOST_POINTS,
    SECOND,
    axes_or_new,
    fitted,
    label,
    metamodel_label,
)
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.columns import InputKey, column_position
from rgs_cvx.space.laws import Categorical
from rgs_cvx.space.quadrature import NO_KINKS, Atoms

# Enough to look smooth. A surface takes the square of its count.
CURVE_POINTS, SURFACE_POINTS = 200, 40
# An input with no more values than this is drawn as points, and not as a curve.
FEW_VALUES = 12
# The probability left out at each end of an unbounded law.
TAIL = 0.01


class _Axis(NamedTuple):
    """Values of one input: on the unit scale, and where they are drawn."""

    unit: Array
    places: Array
    title: str
    discrete: bool
    ticks: list[str] | None = None
    scale: str = "linear"


def _axis(space: AnovaSpace, a: int, size: int) -> _Axis:
    law, title = space.law(a), label(space.inputs.names[a])
    measure = (law or space.kernels[a]).measure
    if law is None or isinstance(law, Categorical):
        unit = measure.rule(NO_KINKS)[0]
        places = np.arange(1.0, len(unit) + 1)
        if law is None:
            return _Axis(unit, places, f"{title}: its distinct rows, sorted", True)
        ticks = [label(name, 18) for name in law.labels] if len(unit) <= MAX_SHOWN else None
        return _Axis(unit, places, title, True, ticks)
    if isinstance(measure, Atoms) and len(measure.nodes) <= FEW_VALUES:
        return _Axis(measure.nodes, law.from_unit(measure.nodes), title, True)
    margin = 0.0 if np.isfinite(law.high - law.low) else TAIL
    low, high = law.from_unit(np.array([margin, 1 - margin]))
    median = np.median(law.from_unit(space.column(space.design, a)))
    # A log axis, if the range spans two decades and most runs lie in its lowest tenth.
    spread_out = low > 0 and high > 100 * low and median < high / 10
    places = (np.geomspace if spread_out else np.linspace)(low, high, size)
    return _Axis(law.to_unit(places), places, title, False, scale="log" if spread_out else "linear")


def _mean_output(metamodel: Metamodel, axes: dict[int, _Axis]) -> Array:
    """The mean of f over the other inputs, on the grid of ``axes``."""
    space, shape = metamodel.space, [len(axis.unit) for axis in axes.values()]
    cells = np.array(list(product(*map(range, shape))))
    points = np.zeros((len(cells), space.design.shape[1]))
    for k, (a, axis) in enumerate(axes.items()):
        points[:, space.members[a]] = axis.unit[cells[:, k]].reshape(len(cells), -1)
    own = {group: row for group, row in metamodel.theta.items() if set(group) <= set(axes)}
    return replace(metamodel, theta=own)(points).reshape(shape)


def _dress(ax: Axes, which: str, axis: _Axis) -> None:
    ax.set(**{f"{which}label": axis.title, f"{which}scale": axis.scale})
    if axis.ticks:
        # More characters than this do not fit side by side.
        tilted = which == "x" and sum(map(len, axis.ticks)) > 40
        style = {"rotation": 45, "ha": "right"} if tilted else {}
        getattr(ax, f"set_{which}ticks")(axis.places, axis.ticks, **style)


def plot_main_effect(
    model: BaseRGS,
    input: InputKey,
    ax: Axes | None = None,
    *,
    free: BaseRGS | None = None,
    level: float | None = None,
) -> Axes:
    """Draw the mean output at each value of one input: the intercept plus its component.

    Marks along the bottom show the runs. An unbounded law is drawn from its 1% to its 99% quantile.

    Parameters
    ----------
    model : RGSRegressor or RGSRegressorCV
        A fitted estimator.
    input : int or str
        The input, by name or by position from 0.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.
    free : RGSRegressor or RGSRegressorCV, optional
        A fit to the same runs without the constraints of ``model``. It is drawn beside it.
    level : float, optional
        Add a band that is meant to hold each true value with this probability, such as 0.9. Its
        width comes from a Gaussian process that is learned from the runs, and knows no constraints.
        It is refused under `Logistic` and `Poisson`, where the curve is on the scale of the link.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    metamodel = record_of(fitted(model)).metamodel
    space = metamodel.space
    a = column_position(input, space.inputs.names)
    axis, ax, law = _axis(space, a, CURVE_POINTS), axes_or_new(ax), space.law(a)
    values = _mean_output(metamodel, {a: axis})
    ax.plot(
        axis.places,
        values,
        "o" if axis.discrete else "-",
        color=MAIN,
        label="constrained" * bool(free is not None),
    )
    if level is not None:
        require_normal_errors(model)
        reach = ndtri((1 + probability(level, "level")) / 2) * effect_error_of(model)(a, axis.unit)
        band = ax.vlines if axis.discrete else partial(ax.fill_between, linewidth=0)
        band(axis.places, values - reach, values + reach, color=SECOND, zorder=1)
    if free is not None:
        other = record_of(fitted(free)).metamodel
        if free.laws_ != model.laws_ or not np.array_equal(other.space.design, space.design):
            raise InputError("free was fitted to other runs or laws. Give a fit to the same ones.")
        values = _mean_output(other, {a: axis})
        ax.plot(axis.places, values, "x" if axis.discrete else "--", color=MARK, label="free")
        ax.legend(fontsize="small")
    ax.axhline(metamodel.intercept, color="grey", linewidth=0.8, linestyle=":")
    if law is not None and not axis.discrete:
        runs = law.from_unit(space.column(space.design, a))
        runs = np.sort(runs[(runs >= axis.places[0]) & (runs <= axis.places[-1])])
        runs = runs[:: 1 + len(runs) // MOST_POINTS]
        ax.plot(runs, 0.02 + 0 * runs, "|", color="grey", transform=ax.get_xaxis_transform())
    _dress(ax, "x", axis)
    ax.set(ylabel=f"mean {metamodel_label(model)}")
    ax.set_title(f"first order {model.sobol_.first_order[a]:.3f}", fontsize="medium", loc="right")
    return ax


def plot_surface(
    model: BaseRGS,
    inputs: Sequence[InputKey],
    ax: Axes | None = None,
    *,
    interaction_only: bool = False,
) -> Axes:
    """Draw the mean output over two inputs.

    Parameters
    ----------
    model : RGSRegressor or RGSRegressorCV
        A fitted estimator.
    inputs : pair of int or str
        The inputs of the horizontal and the vertical axis, by name or by position from 0.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.
    interaction_only : bool, default False
        Draw their interaction alone, without the intercept and the two main effects.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    metamodel = record_of(fitted(model)).metamodel
    listed = inputs if isinstance(inputs, list | tuple) else ()
    pair = [column_position(member, metamodel.space.inputs.names) for member in listed]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"inputs is {inputs!r}. Give two different inputs, such as (0, 1).")
    group, ax = tuple(sorted(pair)), axes_or_new(ax)
    if interaction_only:
        own = {g: row for g, row in metamodel.theta.items() if g == group}
        metamodel = replace(metamodel, intercept=0.0, theta=own)
    x, y = (_axis(metamodel.space, a, SURFACE_POINTS) for a in pair)
    values = _mean_output(metamodel, dict(zip(pair, (x, y), strict=True))).T
    reach = float(np.abs(values).max()) or 1.0
    colours: dict[str, Any] = (
        {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if interaction_only else {}
    )
    drawn: Any
    if x.discrete or y.discrete or not np.ptp(values):
        drawn = ax.pcolormesh(
            x.places, y.places, values, shading="nearest", rasterized=True, **colours
        )
    else:
        drawn = ax.contourf(x.places, y.places, values, levels=14, **colours)
    title = f"{'interaction in' if interaction_only else 'mean'} {metamodel_label(model)}"
    ax.figure.colorbar(drawn, ax=ax, label=title)
    _dress(ax, "x", x)
    _dress(ax, "y", y)
    ax.set_title(
        f"interaction {model.sobol_.terms.get(group, 0.0):.3f}", fontsize="medium", loc="right"
    )
    return ax

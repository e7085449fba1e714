"""Figures of how a fit came about, and how well it predicts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx._util.errors import InputError
from rgs_cvx.estimators.base import BaseRGS
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.optim.solution import Solution
from rgs_cvx.report.plots.common import (
    MAIN,
    MARK,
    MOST_POINTS,
    axes_or_new,
    fitted,
    legend_text,
    output_label,
    say,
    term_label,
)
from rgs_cvx.report.plots.neighbourhood import likelihood_surface, path_through

# Fewer than the ten colours of matplotlib's cycle, so that no two named curves share one.
MOST_NAMED = 8
# Colours stop this far from the best: as a factor of the error, and in log likelihood.
ERROR_RANGE, LIKELIHOOD_RANGE = 10.0, 30.0


def plot_held_out(model: RGSRegressorCV, ax: Axes | None = None) -> Axes:
    """Draw the held-out predictions behind ``q2_`` against the observed output.

    Parameters
    ----------
    model : RGSRegressorCV
        A fitted estimator.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    (observed, predicted), ax = fitted(model, tuned=True).held_out_.T, axes_or_new(ax)
    ends = [model.held_out_.min(), model.held_out_.max()]
    ax.plot(ends, ends, color="grey", linewidth=0.8)
    is_many = len(observed) > MOST_POINTS
    ax.plot(observed, predicted, "o", color=MAIN, markersize=3.5, alpha=0.7, rasterized=is_many)
    name = output_label(model)
    ax.set(xlabel=f"observed {name}", ylabel="predicted, held out")
    ax.set_title(f"Q² = {model.q2_:.3f}", fontsize="medium", loc="right")
    return ax


def plot_path(
    source: BaseRGS | Sequence[Solution], ax: Axes | None = None, *, gamma: float | None = None
) -> Axes:
    """Draw the size of each component as mu falls, to show the order in which groups enter.

    Parameters
    ----------
    source : RGSRegressor, RGSRegressorCV or list of Solution
        A fitted estimator, whose sparse problem is solved again around its own mu, or the result of
        `solve_path`. Sizes are standard deviations for the first, and Hilbert norms for the second.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.
    gamma : float, optional
        The gamma to show, if the path has several.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the estimator has constraints, weights, another loss, low-rank matrices, or mu = 0.
    """
    if isinstance(source, Sequence) and source and all(isinstance(s, Solution) for s in source):
        mus, curves = _norms(source, gamma)
        names, titles = None, {"xlabel": "μ", "ylabel": "Hilbert norm"}
    else:
        model = fitted(source)
        mus, curves = path_through(model)
        names = model.sobol_.names
        titles = {"xlabel": "μ, as a multiple of the chosen one", "ylabel": "sd of the component"}
    ax = axes_or_new(ax)
    if not curves:
        return say(ax, "Nothing is selected")
    ranked = sorted(curves, key=lambda group: -curves[group].max())
    for group in ranked[MOST_NAMED:]:
        ax.plot(mus, curves[group], color="#bbbbbb", linewidth=0.8)
    lines = [ax.plot(mus, curves[group], ".-")[0] for group in ranked[:MOST_NAMED]]
    labels = [legend_text(term_label(group, names)) for group in ranked[:MOST_NAMED]]
    ax.legend(
        lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
    )
    if names is not None:
        ax.axvline(1, color=MARK, linestyle="--", linewidth=1)
    ax.set(xscale="log", ylim=(0, None), **titles)
    ax.xaxis.set_inverted(True)
    return ax


def _norms(path: Sequence[Solution], gamma: float | None) -> tuple[Array, Mapping[Any, Array]]:
    if any(np.ndim(s.mu) or np.ndim(s.gamma) for s in path):
        raise InputError("These solutions have a mu or gamma per group. Give those of solve_path.")
    gammas = sorted({float(s.gamma) for s in path})
    if gamma is None and len(gammas) == 1:
        gamma = gammas[0]
    if gamma not in gammas:
        raise InputError(f"The path has the gammas {gammas}. Choose one with gamma.")
    chosen = sorted((s for s in path if s.gamma == gamma and s.mu > 0), key=lambda s: float(s.mu))
    curves: dict[GroupKey, Array] = {}
    for k, solution in enumerate(chosen):
        norms = solution.hilbert_norms[solution.theta.any(axis=1)]
        for group, norm in zip(solution.support, norms, strict=True):
            curves.setdefault(group, np.zeros(len(chosen)))[k] = norm
    return np.array([s.mu for s in chosen]), curves


def plot_tuning(model: RGSRegressorCV, ax: Axes | None = None) -> Axes:
    """Draw what the penalties were chosen on, with a cross at the choice.

    For "gs" and "ridge" it is the validation error over mu and gamma, at the best lambda. For
    "adaptive" it is the marginal likelihood over lambda and a common factor of the length scales.

    Parameters
    ----------
    model : RGSRegressorCV
        A fitted estimator.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.
    """
    fitted(model, tuned=True)
    if model.procedure_ == "adaptive" and model.sobol_.scale:
        raise InputError(
            "The map is of a normal likelihood, which a link lacks. Use procedure='gs'."
        )
    ax = axes_or_new(ax)
    if model.procedure_ == "adaptive":
        if not model.support_:
            return say(ax, "Nothing is selected")
        assert model.lambda_ is not None
        columns, rows, values = likelihood_surface(model)
        chosen, top, title = (model.lambda_, 1.0), LIKELIHOOD_RANGE, "log likelihood below the best"
        ax.set(xlabel="λ", ylabel="factor of the length scales")
    else:
        results = model.cv_results_
        (columns, i), (rows, j) = (
            np.unique(results[k], return_inverse=True) for k in ("mu", "gamma")
        )
        values = np.full((len(rows), len(columns)), np.nan)
        np.fmin.at(values, (j, i), results["mse"])
        chosen, title = (model.mu_, model.gamma_), "mean squared validation error"
        title = "mean validation deviance" if model.sobol_.scale else title
        top = min(float(np.nanmax(values)), ERROR_RANGE * float(np.nanmin(values)))
        ax.set(xlabel="μ", ylabel="γ")
    image = ax.imshow(
        values, cmap="viridis_r", vmax=top, origin="lower", aspect="auto", interpolation="none"
    )
    ax.figure.colorbar(image, ax=ax, label=title, extend="max")
    for set_ticks, grid in ((ax.set_xticks, columns), (ax.set_yticks, rows)):
        places = range(0, len(grid), 1 + len(grid) // (5 if grid is columns else 10))
        set_ticks(places, [f"{grid[k]:.2g}" for k in places], fontsize="small")
    at = (
        np.abs(grid - value).argmin() for grid, value in zip((columns, rows), chosen, strict=True)
    )
    ax.plot(*at, "X", color=MARK, markersize=9, markeredgecolor="white")
    return ax

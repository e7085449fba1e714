"""The part of the page on one output that was fitted alone."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from rgs_cvx._util.display import Listing, relative
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.report.facts import active_kernels, fit_facts, response_caveats
from rgs_cvx.report.html.markup import SMALL, WIDE, drawn, html_text, image, table
from rgs_cvx.report.plots.common import MAX_SHOWN
from rgs_cvx.report.plots.effects import plot_main_effect, plot_surface
from rgs_cvx.report.plots.fitting import plot_held_out, plot_path, plot_tuning
from rgs_cvx.report.plots.indices import plot_indices, plot_interactions
from rgs_cvx.report.results import Output
from rgs_cvx.report.summary import NOTABLE
from rgs_cvx.report.text import further_listings
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.listings import (
    EXACT,
    input_listing,
    set_listing,
    shown_inputs,
    term_listing,
)
from rgs_cvx.space.groups import Group, group_label

# These keep the page short.
MAX_CURVES, MAX_SURFACES = 10, 4
BAND_LEVEL = 0.9


def output_parts(
    name: str, output: Output, sets: Mapping[str, Group], free: RGSRegressorCV | None
) -> Iterator[str]:
    """``free`` is the same fit without its constraints."""
    model, sobol = output.model, output.sobol
    source = EXACT if sobol.is_exact else "The indices are shares of its variance."
    yield (
        f"<h3>Inputs</h3><p>From {output.rows} runs. The metamodel has <b>Q² = {model.q2_:.3f}</b> "
        f"on runs that it never saw ({model.q2_method_}). {source} First order is an input's own "
        "effect, and total adds its interactions. Shapley adds its even share of them, so those "
        "sum to 1.</p>"
    )
    yield from index_parts(sobol, sets)
    yield from map(table, further_listings(name, output))
    yield f"<h3>Terms</h3>{table(term_listing(sobol))}"
    if sobol.scale:
        yield f"<h3>The {model.sobol_response_.scale}</h3>"
        yield from index_parts(model.sobol_response_, sets)
        yield from (f"<p>{html_text(caveat)}</p>" for caveat in response_caveats(model))
    if free:
        yield f"<h3>With and without the constraints</h3>{table(_comparison(sobol, free.sobol_))}"
    subject = "" if sobol.scale else model.output_name_ or ""  # a link has no unit
    units = [output.units.get(name, "") for name in (*sobol.names, subject)]
    yield from _main_effects(model, free, units)
    yield from _interactions(model, units) if len(sobol.names) > 1 else ()
    yield from _fit(model, units[-1])


def index_parts(sobol: SobolIndices, sets: Mapping[str, Group]) -> Iterator[str]:
    size = WIDE[0], 1.3 + 0.36 * min(len(shown_inputs(sobol)), MAX_SHOWN)
    yield image(drawn(partial(plot_indices, sobol), size), "First-order and total indices")
    yield table(input_listing(sobol))
    if sets:
        yield f"<h3>Sets of inputs</h3>{table(set_listing(sobol, sets), '')}"


def _main_effects(
    model: RGSRegressorCV, free: RGSRegressorCV | None, units: list[str]
) -> Iterator[str]:
    sobol = model.sobol_
    fits, ranked = (
        [sobol, *([free.sobol_] if free else [])],
        np.argsort(-sobol.total, kind="stable"),
    )
    active = [a for a in ranked.tolist() if any(fit.terms.get((a,)) for fit in fits)]
    if not active:
        return
    level = None if sobol.scale else BAND_LEVEL
    band = f" The band is meant to hold each true value {BAND_LEVEL:.0%} of the time."
    some = f" These are the first {MAX_CURVES} of {len(active)}." * (len(active) > MAX_CURVES)
    yield (
        f"<h3>Main effects</h3><p>The mean {sobol.scale or 'output'} at each value of an input, "
        f"all on one vertical scale.{band * bool(level)}{some}</p>"
    )
    draw = partial(plot_main_effect, model, free=free, level=level)
    figures = {
        sobol.names[a]: drawn(partial(draw, sobol.names[a]), SMALL, (units[a], units[-1]))
        for a in active[:MAX_CURVES]
    }
    limits = np.array([figure.axes[0].get_ylim() for figure in figures.values()])
    for name, figure in figures.items():
        figure.axes[0].set_ylim(limits.min(), limits.max())
        yield image(figure, f"Main effect of {name}")


def _interactions(model: RGSRegressorCV, units: list[str]) -> Iterator[str]:
    sobol = model.sobol_
    pairs = [group for group, index in sobol.ranked() if len(group) == 2 and index >= NOTABLE]
    yield "<h3>Interactions</h3>"
    if not pairs:
        yield f"<p>No pair of inputs was found to hold {NOTABLE:.0%} of the variance together.</p>"
        return
    side = min(len(shown_inputs(sobol)), MAX_SHOWN)
    size = SMALL if side <= 4 else (WIDE[0], 1.8 + 0.26 * side)
    yield image(drawn(partial(plot_interactions, sobol), size), "Map of the interactions")
    for pair in pairs[:MAX_SURFACES]:
        draw = partial(plot_surface, model, [sobol.names[a] for a in pair])
        figure = drawn(draw, SMALL, [units[a] for a in (*pair, -1)])
        yield image(figure, f"Surface of {group_label(pair, sobol.names)}")


def _fit(model: RGSRegressorCV, unit: str) -> Iterator[str]:
    yield "<h3>The fit</h3>"
    figure = drawn(partial(plot_held_out, model), SMALL, (unit, unit))
    yield image(figure, "Held-out predictions against the output")
    if not (model.sobol_.scale and model.procedure_ == "adaptive"):
        yield image(drawn(partial(plot_tuning, model), SMALL), "The tuning surface")
    if not (model.constraints or model.status_ or model.approximation_):
        yield image(drawn(partial(plot_path, model), WIDE), "The regularisation path")

    gap = max(model.gap_ or 0.0, model.selection_gap_ or 0.0)
    certificate = (
        f"The larger relative duality gap of the convex steps is {relative(gap)}. That "
        f"{'meets' if gap <= model.tol else '<b>misses</b>'} the tolerance of {model.tol:g}. It "
        "certifies the optimisation; Q² tells how good the model is."
    )
    yield f"<h3>Certificate</h3><p>{'There is none.' if model.gap_ is None else certificate}</p>"
    yield table(Listing([["", ""], *fit_facts(model)]), "")
    kernels = active_kernels(model)
    rows = [[name, law, kernels.get(name, "")] for name, law in model.laws_.items()]
    yield f"<h3>Laws and kernels</h3>{table(Listing([['input', 'law', 'kernel'], *rows]), '')}"


def _comparison(constrained: SobolIndices, free: SobolIndices) -> Listing:
    rows = [["input", "first order", "first order, free", "total", "total, free"]]
    for a in dict.fromkeys([*shown_inputs(constrained), *shown_inputs(free)]):
        indices = (
            getattr(fit, kind)[a]
            for kind in ("first_order", "total")
            for fit in (constrained, free)
        )
        rows.append([free.names[a], *(f"{index:.3f}" for index in indices)])
    return Listing(
        rows, f"Q² is {constrained.q2:.3f} with the constraints, and {free.q2:.3f} without."
    )

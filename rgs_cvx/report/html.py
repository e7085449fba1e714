"""One self-contained page about an analysis: no script, and nothing loaded from elsewhere."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from html import escape

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from rgs_cvx._util.display import Listing, as_html, html_text, printable, relative
from rgs_cvx._util.version import __version__
from rgs_cvx.report.analysis import (
    AGGREGATE_TITLE,
    UNDEFINED,
    Analysis,
    Output,
    active_kernels,
    fit_facts,
)
from rgs_cvx.report.plots.common import MAX_SHOWN, label
from rgs_cvx.report.plots.effects import plot_main_effect, plot_surface
from rgs_cvx.report.plots.fitting import plot_held_out, plot_path, plot_tuning
from rgs_cvx.report.plots.indices import plot_indices, plot_interactions
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.listings import (
    EXACT,
    input_listing,
    set_listing,
    shown_inputs,
    term_listing,
)
from rgs_cvx.space.groups import Group, group_label

# These keep the page short. An interaction with a smaller index hardly bends a surface.
MAX_CURVES, MAX_SURFACES, LEAST_SURFACE_INDEX = 10, 4, 0.001
SMALL, WIDE = (4.6, 3.5), (9.4, 4.0)
STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; padding-top: 1rem; border-top: 2px solid #ccc; }
h3 { margin: 2rem 0 0.3rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: 0.6rem 0; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 0.2rem 1.2rem 0.2rem 0;
  border-bottom: 1px solid #ddd; }
.numbers :is(th, td):not(:first-child) { white-space: nowrap; }
:is(th, td):first-child { min-width: 7rem; }
.warnings { background: #fff4dc; border-left: 5px solid #d98c00; padding: 0.6rem 1rem 0.6rem 2rem; }
img { max-width: 100%; vertical-align: top; margin: 0.5rem 0; }
"""
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_page(analysis: Analysis) -> str:
    title = f"Sobol indices of {', '.join(analysis.outputs)}"
    parts = [f"<h1>{html_text(title)}</h1>"]
    for name, output in analysis.outputs.items():
        parts += [f"<h2>{html_text(name)}</h2>"] * (len(analysis.outputs) > 1)
        parts += _output(output, analysis.sets) if output else [f"<p>Undefined. {UNDEFINED}</p>"]
    if aggregate := analysis.aggregate():
        parts += [f"<h2>{AGGREGATE_TITLE}</h2>", _bars(aggregate), _table(input_listing(aggregate))]
    parts += ["<h2>What was read</h2>", _list(analysis.notes), f"<p>rgs-cvx {__version__}</p>"]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(printable(title))}</title><style>{STYLE}</style></head><body>",
            *parts,
            "</body></html>\n",
        ]
    )


def _output(output: Output, sets: Mapping[str, Group]) -> Iterator[str]:
    model, sobol = output.model, output.model.sobol_
    units = [output.units.get(name, "") for name in sobol.names]
    own = output.units.get(model.output_name_ or "", "")
    source = EXACT if sobol.is_exact else "The indices are shares of its variance."
    yield (
        f"<p>From {output.rows} runs. The metamodel has <b>Q² = {model.q2_:.3f}</b> on runs that "
        f"it never saw ({model.q2_method_}). {source}</p>"
    )
    yield _list(output.warnings, "warnings") if output.warnings else "<p>There was no warning.</p>"
    yield (
        "<h3>Inputs</h3><p>First order is an input's own effect, and total adds its interactions. "
        "Shapley adds its even share of them, so those sum to 1.</p>"
    )
    yield from (_bars(sobol), _table(input_listing(sobol)))
    if sets:
        yield f"<h3>Sets of inputs</h3>{_table(set_listing(sobol, sets), '')}"
    yield f"<h3>Terms</h3>{_table(term_listing(sobol))}"
    fits = [sobol, *([output.free.sobol_] if output.free else [])]
    if output.free:
        yield f"<h3>With and without the constraints</h3>{_table(_comparison(*fits))}"
    active = [
        a
        for a in np.argsort(-sobol.total, kind="stable").tolist()
        if any(fit.terms.get((a,)) for fit in fits)
    ]
    if active:
        some = f" These are the first {MAX_CURVES} of {len(active)}." * (len(active) > MAX_CURVES)
        yield f"<h3>Main effects</h3><p>The mean output at each value of an input.{some}</p>"
    for a in active[:MAX_CURVES]:
        text = f"Main effect of {sobol.names[a]}"
        yield _image(
            partial(plot_main_effect, model, a, free=output.free), text, SMALL, (units[a], own)
        )
    if len(sobol.names) > 1:
        side = min(len(shown_inputs(sobol)), MAX_SHOWN)
        yield "<h3>Interactions</h3>"
        size = SMALL if side <= 4 else (WIDE[0], 1.8 + 0.26 * side)
        yield _image(partial(plot_interactions, sobol), "Map of the interactions", size)
    pairs = [g for g, index in sobol.ranked() if len(g) == 2 and index >= LEAST_SURFACE_INDEX]
    for pair in pairs[:MAX_SURFACES]:
        text = f"Surface of {group_label(pair, sobol.names)}"
        yield _image(
            partial(plot_surface, model, pair), text, SMALL, (*(units[a] for a in pair), own)
        )
    yield "<h3>The fit</h3>"
    text = "Held-out predictions against the output"
    yield _image(partial(plot_held_out, model), text, SMALL, (own, own))
    yield _image(partial(plot_tuning, model), "The tuning surface", SMALL)
    if not model.constraints:
        yield _image(partial(plot_path, model), "The regularisation path", WIDE)

    gap = max(model.gap_ or 0.0, model.selection_gap_ or 0.0)
    yield (
        f"<h3>Certificate</h3><p>The larger relative duality gap of the convex steps is "
        f"{relative(gap)}. That {'meets' if gap <= model.tol else '<b>misses</b>'} the "
        f"tolerance of {model.tol:g}. It certifies the optimisation; "
        "Q² tells how good the model is.</p>"
    )
    yield _table(Listing([["", ""], *fit_facts(model)]), "")
    kernels = active_kernels(model)
    rows = [[name, law, kernels.get(name, "")] for name, law in model.laws_.items()]
    yield f"<h3>Laws and kernels</h3>{_table(Listing([['input', 'law', 'kernel'], *rows]), '')}"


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


def _table(listing: Listing, kind: str = "numbers") -> str:
    return f'<div class="scroll {kind}">{as_html(listing)}</div>'


def _list(items: list[str], kind: str = "notes") -> str:
    return f'<ul class="{kind}">{"".join(f"<li>{html_text(item)}</li>" for item in items)}</ul>'


def _bars(sobol: SobolIndices) -> str:
    height = 1.3 + 0.36 * min(len(shown_inputs(sobol)), MAX_SHOWN)
    return _image(partial(plot_indices, sobol), "First-order and total indices", (WIDE[0], height))


def _image(
    draw: Callable[..., object],
    description: str,
    size: tuple[float, float],
    units: Sequence[str] = (),
) -> str:
    """An SVG whose text the browser sets, so that names in any script are shown.

    ``units`` are those of the horizontal axis, the vertical one and any colour bar.
    """
    svg = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "rgs-cvx", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=size, layout="constrained")
        draw(ax=figure.subplots())
        axes = [figure.axes[0].xaxis, *(ax.yaxis for ax in figure.axes)]
        for axis, unit in zip(axes, units, strict=False):
            if unit:
                axis.label.set_text(f"{axis.label.get_text()} ({label(unit, 16)})")
        figure.savefig(svg, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return (
        f'<img alt="{escape(printable(description))}" width="{104 * size[0]:.0f}" src="{source}">'
    )

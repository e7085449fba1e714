"""The pieces of the page: its frame, tables, lists and images."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape

import matplotlib
from matplotlib.figure import Figure

from rgs_cvx._util.display import Listing, as_html, html_text, printable
from rgs_cvx.report.plots.common import label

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
.summary { font-size: 1.1rem; padding-left: 1.2rem; }
.summary li { margin: 0.3rem 0; }
summary { cursor: pointer; margin: 0.6rem 0; }
img { max-width: 100%; vertical-align: top; margin: 0.5rem 0; }
"""
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(title: str, parts: Iterable[str]) -> str:
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(printable(title))}</title><style>{STYLE}</style></head><body>",
            f"<h1>{html_text(title)}</h1>",
            *parts,
            "</body></html>\n",
        ]
    )


def table(listing: Listing, kind: str = "numbers") -> str:
    return f'<div class="scroll {kind}">{as_html(listing)}</div>'


def bullets(items: Iterable[object], kind: str) -> str:
    return f'<ul class="{kind}">{"".join(f"<li>{html_text(str(i))}</li>" for i in items)}</ul>'


@contextmanager
def _svg_settings() -> Iterator[None]:
    """The browser sets the text of an SVG, so that names in any script are shown."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": "rgs-cvx", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def drawn(
    draw: Callable[..., object], size: tuple[float, float], units: Sequence[str] = ()
) -> Figure:
    """``units`` are those of the horizontal axis, the vertical one and any colour bar."""
    with _svg_settings():
        figure = Figure(figsize=size, layout="constrained")
        draw(ax=figure.subplots())
    axes = [figure.axes[0].xaxis, *(ax.yaxis for ax in figure.axes)]
    for axis, unit in zip(axes, units, strict=False):
        if unit:
            axis.label.set_text(f"{axis.label.get_text()} ({label(unit, 16)})")
    return figure


def image(figure: Figure, description: str) -> str:
    svg = io.BytesIO()
    with _svg_settings():
        figure.savefig(svg, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    width = 104 * figure.get_figwidth()
    return f'<img alt="{escape(printable(description))}" width="{width:.0f}" src="{source}">'

"""The whole page: the findings, an overview of the outputs, and some of them in full."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import pandas as pd

from rgs_cvx._util.display import html_text
from rgs_cvx._util.version import __version__
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.report.html.markup import WIDE, bullets, document, drawn, image, table
from rgs_cvx.report.html.output import index_parts, output_parts
from rgs_cvx.report.learning_curve import least_settled, verdict
from rgs_cvx.report.plots.common import MAX_SHOWN
from rgs_cvx.report.plots.outputs import (
    KINDS,
    draw_curves,
    draw_learning_curve,
    draw_outputs,
    draw_scores,
    draw_variances,
)
from rgs_cvx.report.results import AGGREGATE_TITLE, UNDEFINED, Output, Results
from rgs_cvx.report.summary import aggregate_caveat, output_sentences, summary
from rgs_cvx.report.text import gap_sentence, outputs_listing


def report_page(
    results: Results,
    details: Mapping[str, Output | None],
    runs: pd.DataFrame,
    free_fit: Callable[[str], RGSRegressorCV],
) -> str:
    """``details`` are shown in full. ``free_fit`` fits an output without its constraints."""
    count = len(results.fitted)
    subject = f"{count} outputs" if results.is_summarised else ", ".join(results.fitted)
    warned = results.distinct_warnings()
    parts = [bullets(summary(results), "summary")]
    parts.append(bullets(warned, "warnings") if warned else "<p>There was no warning.</p>")
    parts += _curves(results, runs) if results.is_series else ()
    parts += _overview(results, len(details)) if count > 1 else ()
    parts += _learning(results) if results.stages is not None else ()
    for name, output in details.items():
        parts += [f"<h2>{html_text(name)}</h2>"] * (count > 1 or results.stages is not None)
        if not output:
            parts.append(f"<p>Undefined. {UNDEFINED}</p>")
            continue
        if results.varying[name].shared:
            parts.append("<p>This is a separate fit, so it can differ a little from the above.</p>")
        if len(results.varying) > 1:
            parts.append(bullets(output_sentences(name, output), "notes"))
            parts += [bullets(output.warnings, "warnings")] * bool(output.warnings)
        parts += output_parts(
            name, output, results.sets, free_fit(name) if output.model.constraints else None
        )
    if results.notes:
        parts += ["<h2>What was read</h2>", bullets(results.notes, "notes")]
    return document(f"Sobol indices of {subject}", [*parts, f"<p>rgs-cvx {__version__}</p>"])


def _curves(results: Results, runs: pd.DataFrame) -> Iterator[str]:
    units = {output.units.get(name, "") for name, output in results.varying.items()}
    unit, size = units.pop() if len(units) == 1 else "", (WIDE[0], 3.2)
    yield "<h2>The curves</h2>"
    curves = drawn(partial(draw_curves, results, runs), size, ["", unit])
    yield image(curves, "The output of each run at each step, and their mean")
    yield "<p>The variance at each step, split among the inputs by their Shapley effects.</p>"
    variances = drawn(partial(draw_variances, results), size, ["", unit and f"{unit}²"])
    yield image(variances, "The variance at each step, split by input")


def _overview(results: Results, n_in_full: int) -> Iterator[str]:
    outputs, is_series = list(results.varying), results.is_series
    yield (
        "<h2>All the outputs</h2><p>The total index is the share of an output's variance in which "
        "an input takes part. The Shapley effect splits each interaction evenly among its inputs, "
        "so those of an output sum to 1.</p>"
    )
    size = WIDE[0], 3.2 if is_series else 1.3 + 0.3 * min(len(outputs), MAX_SHOWN)
    for kind in ("total", "shapley"):
        figure = drawn(partial(draw_outputs, results, kind), size)
        yield image(figure, f"The {KINDS[kind]} of each input on each output")
    if is_series:
        yield image(drawn(partial(draw_scores, results), (WIDE[0], 2.0)), "Q² of each output")
    totals = table(outputs_listing(results, len(outputs), MAX_SHOWN))
    yield f"<details><summary>Q² and the total indices as a table</summary>{totals}</details>"
    some = f" Below, {n_in_full} of the {len(outputs)} outputs are shown in full."
    yield f"<p>{gap_sentence(results)}{some * (n_in_full < len(outputs))}</p>"
    yield f"<h3>{AGGREGATE_TITLE}</h3><p>{html_text(aggregate_caveat(results))}</p>"
    yield from index_parts(results.aggregate, results.sets)


def _learning(results: Results) -> Iterator[str]:
    yield "<h2>Are there enough runs?</h2>"
    for name in [least_settled(results)] if results.is_summarised else results.varying:
        if len(results.varying) > 1:  # otherwise the page has just opened with this sentence
            yield f"<p><b>{html_text(name)}.</b> {html_text(verdict(results, name))}</p>"
        figure = drawn(partial(draw_learning_curve, results, name), WIDE)
        yield image(figure, f"The total indices and Q² of {name} against the number of runs")

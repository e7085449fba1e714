"""An analysis as text for a terminal."""

from collections.abc import Mapping

from rgs_cvx._util.display import Listing, as_text, printable
from rgs_cvx.report.analysis import AGGREGATE_TITLE, UNDEFINED, Analysis, Output, fit_facts
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.listings import caveat_listings, input_listing, set_listing, term_listing
from rgs_cvx.space.groups import Group


def output_text(
    name: str, output: Output, sets: Mapping[str, Group], truth: SobolIndices | None = None
) -> str:
    """One output's indices, beside the true ones if they are known."""
    model, sobol = output.model, output.model.sobol_
    listings = [input_listing(sobol, model.laws_, truth), term_listing(sobol, truth)]
    listings += [set_listing(sobol, sets)] * bool(sets) + [Listing(fit_facts(model))]
    listings += caveat_listings(sobol, (str(located.finding) for located in output.findings))
    title = f"Sobol indices of {printable(name)}, from {output.rows} runs"
    return "\n\n".join([title, *map(as_text, listings)])


def analysis_text(analysis: Analysis) -> str:
    sections = [
        output_text(name, output, analysis.sets)
        if output
        else f"Sobol indices of {printable(name)}: undefined. {UNDEFINED}"
        for name, output in analysis.outputs.items()
    ]
    if aggregate := analysis.aggregate():
        sections += [AGGREGATE_TITLE, as_text(input_listing(aggregate))]
    return "\n\n".join(sections)

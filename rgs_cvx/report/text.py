"""An analysis as text for a terminal."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from rgs_cvx._util.display import Listing, as_text, printable, relative
from rgs_cvx.propagation.result import effects_listing
from rgs_cvx.report.facts import fit_facts, method_of, response_caveats
from rgs_cvx.report.learning_curve import verdict
from rgs_cvx.report.results import AGGREGATE_TITLE, UNDEFINED, Output, Results, spread_over
from rgs_cvx.report.summary import aggregate_caveat, noise_sentences, summary
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.listings import (
    caveat_listings,
    input_listing,
    set_listing,
    shown_inputs,
    term_listing,
)
from rgs_cvx.sensitivity.scatter import NOTABLE_NOISE
from rgs_cvx.space.groups import Group

# A summary fits on one screen.
MOST_ROWS, MOST_COLUMNS, WIDTH = 12, 8, 100


def output_text(
    name: str, output: Output, sets: Mapping[str, Group], truth: SobolIndices | None = None
) -> str:
    """One output's indices, beside the true ones if they are known."""
    model, sobol = output.model, output.model.sobol_
    listings = [input_listing(sobol, model.laws_, truth), term_listing(sobol, truth)]
    listings += [set_listing(sobol, sets)] * bool(sets)
    if sobol.scale:
        listings += [input_listing(model.sobol_response_)]
        listings += caveat_listings(sobol, response_caveats(model))
    listings += further_listings(name, output)
    listings += [Listing(fit_facts(model))]
    listings += caveat_listings(sobol, (str(located.finding) for located in output.findings))
    title = f"Sobol indices of {printable(name)}, from {output.rows} runs"
    return "\n\n".join([title, *map(as_text, listings)])


def further_listings(name: str, output: Output) -> list[Listing]:
    """The shares under a correlation, and those of a noisy output itself."""
    listings, sobol = [], output.sobol
    if output.correlated:
        own = (Listing([], text) for text in output.correlated.caveats if text not in sobol.caveats)
        listings += [
            Listing([], "Under the correlation:"),
            effects_listing(output.correlated),
            *own,
        ]
    note = " ".join(noise_sentences(name, output))
    if output.noise < NOTABLE_NOISE or not sobol.ranked():
        return listings + [Listing([], note)] * bool(note)
    shares = output.shapley
    rows = [["Shapley share of the variance", f"of the mean of {name}", f"of {name}"]]
    for a in sorted(shown_inputs(sobol), key=lambda a: -shares[a]):
        rows.append([sobol.names[a], f"{shares[a]:.3f}", f"{shares[a] * (1 - output.noise):.3f}"])
    rows.append(["(noise)", "", f"{output.noise:.3f}"])
    return [*listings, Listing(rows, f"All the other indices are those of the mean. {note}")]


def outputs_listing(results: Results, most_rows: int, most_columns: int) -> Listing:
    """Q2 and the total indices of the outputs, for the inputs that reach the largest."""
    totals, names, outputs = results.indices("total"), results.aggregate.names, results.varying
    shown = np.argsort(-totals.max(axis=0), kind="stable")[:most_columns].tolist()
    rows = [
        [name, f"{output.q2:.3f}", *(f"{total[a]:.3f}" for a in shown)]
        for (name, output), total in zip(outputs.items(), totals, strict=True)
    ]
    notes = (
        f"These are {most_rows} of the {len(rows)} outputs." * (len(rows) > most_rows),
        f"{len(names) - len(shown)} more inputs are left out." * (len(names) > len(shown)),
    )
    header = ["output", "Q2", *(names[a] for a in shown)]
    return Listing([header, *spread_over(rows, most_rows)], " ".join(filter(None, notes)))


def gap_sentence(results: Results) -> str:
    """On every fit behind the results."""
    fits = [*{id(fit): fit for output in results.varying.values() for fit in output.fits}.values()]
    if any(fit.gap_ is None for fit in fits):
        return "There is no proven gap, since a Custom constraint is not affine."
    gap = max(max(fit.gap_ or 0.0, fit.selection_gap_ or 0.0) for fit in fits)
    sentence = f"The largest relative duality gap of the fits is {relative(gap)}."
    sentence += " The gaps refer to low-rank problems." * bool(fits[0].approximation_)
    methods = Counter(map(method_of, fits)).most_common()
    said = (f"For {count} of {len(fits)} fits, the method is {name}." for name, count in methods)
    notes = dict.fromkeys(note for fit in fits for note in fit.notes_)
    return " ".join([*said, sentence, *notes])


def results_text(results: Results) -> str:
    return "\n\n".join(_summarised(results) if results.is_summarised else _in_full(results))


def _in_full(results: Results) -> Iterator[str]:
    for name, output in results.fitted.items():
        if not output:
            yield f"Sobol indices of {printable(name)}: undefined. {UNDEFINED}"
            continue
        yield output_text(name, output, results.sets)
        if results.stages is not None:
            yield _paragraph(verdict(results, name))
    if len(results.fitted) > 1:
        yield from _aggregate(results, None)


def _summarised(results: Results) -> Iterator[str]:
    yield f"Sobol indices of {len(results.fitted)} outputs, from {results.first.rows} runs"
    yield "\n".join(map(_paragraph, [*summary(results), gap_sentence(results)]))
    yield from ("Total indices", as_text(outputs_listing(results, MOST_ROWS, MOST_COLUMNS)))
    yield from _aggregate(results, results.first.model.laws_)
    if results.sets:
        yield as_text(set_listing(results.aggregate, results.sets))
    for warning in results.distinct_warnings():
        yield as_text(Listing([], f"Warning: {warning}"))


def _aggregate(results: Results, laws: Mapping[str, str] | None) -> Iterator[str]:
    table = as_text(input_listing(results.aggregate, laws))
    yield from (AGGREGATE_TITLE, f"{table}\n{_paragraph(aggregate_caveat(results))}")


def _paragraph(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, initial_indent="  ", subsequent_indent="  ")

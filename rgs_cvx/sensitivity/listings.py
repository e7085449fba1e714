"""Indices laid out for reading: the largest first, and only the active ones when there are many."""

from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import Listing
from rgs_cvx.sensitivity.intervals import Interval, SobolIntervals
from rgs_cvx.space.groups import Group, group_label

# These keep a printed listing to about a screen.
MAX_LISTED_TERMS = 15
MAX_INPUTS_LISTED_IN_FULL = 14
EXACT = (
    "The runs are a complete factorial, so these indices are exact for its levels, whatever Q2 is. "
    "Any noise in the output counts mostly as interaction."
)


class Listable(Protocol):
    """What a listing reads of `SobolIndices`, which prints itself through this module."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def terms(self) -> Mapping[Group, float]: ...
    @property
    def first_order(self) -> Array: ...
    @property
    def total(self) -> Array: ...
    @property
    def shapley(self) -> Array: ...
    @property
    def intervals(self) -> SobolIntervals | None: ...
    @property
    def is_exact(self) -> bool: ...
    @property
    def scale(self) -> str | None: ...
    def ranked(self) -> list[tuple[Group, float]]: ...
    def closed_index(self, inputs: list[str]) -> float: ...
    def total_index(self, inputs: list[str]) -> float: ...
    def closed_interval(self, inputs: list[str]) -> Interval: ...
    def total_interval(self, inputs: list[str]) -> Interval: ...


def shown_inputs(sobol: Listable) -> list[int]:
    """Inputs by decreasing total index; among many, only those above 0."""
    total = sobol.total
    few = len(total) <= MAX_INPUTS_LISTED_IN_FULL
    return [a for a in np.argsort(-total, kind="stable").tolist() if few or total[a] > 0]


def scale_sentence(sobol: Listable) -> str:
    return f"These are the indices of the {sobol.scale}." if sobol.scale else ""


def _span(interval: Interval, digits: int) -> str:
    return f"{interval.low:.{digits}f} to {interval.high:.{digits}f}"


def input_listing(
    sobol: Listable, laws: Mapping[str, str] | None = None, truth: Listable | None = None
) -> Listing:
    columns = [("input", list(sobol.names))]
    for title, kind in (("first order", "first_order"), ("total", "total")):
        columns.append((title, [f"{index:.3f}" for index in getattr(sobol, kind)]))
        if sobol.intervals:
            spans = [_span(interval, 3) for interval in getattr(sobol.intervals, kind)]
            columns.append((f"{100 * sobol.intervals.level:g}% interval", spans))
    if truth:
        columns.append(("true first order", [f"{index:.3f}" for index in truth.first_order]))
        columns.append(("true total", [f"{index:.3f}" for index in truth.total]))
    columns.append(("Shapley", [f"{index:.3f}" for index in sobol.shapley]))
    if laws:
        columns.append(("law", [laws[name] for name in sobol.names]))
    shown = shown_inputs(sobol)
    rows = [[title for title, _ in columns], *([cells[a] for _, cells in columns] for a in shown)]
    hidden = len(sobol.names) - len(shown)
    notes = (
        scale_sentence(sobol),
        f"{hidden} more inputs have index 0." * bool(hidden),
        getattr(sobol.intervals, "caveat", ""),
    )
    return Listing(rows, " ".join(filter(None, notes)))


def term_listing(sobol: Listable, truth: Listable | None = None) -> Listing:
    ranked, intervals = sobol.ranked(), sobol.intervals
    if not ranked:
        return Listing([], "Nothing is selected: the metamodel is constant.")
    rows = [["term", "index"] + ["true"] * bool(truth)]
    if intervals:
        rows[0] += [f"{100 * intervals.level:g}% interval", "selected"]
    for group, index in ranked[:MAX_LISTED_TERMS]:
        rows.append([group_label(group, sobol.names), f"{index:.4f}"])
        if truth:
            rows[-1].append(f"{truth.terms.get(group, 0.0):.4f}")
        if intervals:
            interval = intervals.terms[group]
            rows[-1] += [_span(interval, 4), f"{interval.selection_frequency:.0%}"]
    rest = [index for _, index in ranked[MAX_LISTED_TERMS:]]
    return Listing(rows, f"{len(rest)} smaller terms sum to {sum(rest):.4f}." * bool(rest))


def set_listing(sobol: Listable, sets: Mapping[str, Group]) -> Listing:
    intervals = sobol.intervals
    spans = [f"{100 * intervals.level:g}% interval"] if intervals and intervals.uncertainty else []
    rows = [["set", "closed", *spans, "total", *spans, "inputs"]]
    for name, members in sets.items():
        named = [sobol.names[a] for a in members]
        closed, total = [f"{sobol.closed_index(named):.3f}"], [f"{sobol.total_index(named):.3f}"]
        if spans:
            closed.append(_span(sobol.closed_interval(named), 3))
            total.append(_span(sobol.total_interval(named), 3))
        rows.append([name, *closed, *total, ", ".join(named)])
    return Listing(rows)


def caveat_listings(sobol: Listable, caveats: Iterable[str]) -> list[Listing]:
    sentences = [EXACT] * sobol.is_exact + [f"Warning: {caveat}" for caveat in caveats]
    return [Listing([], sentence) for sentence in sentences]

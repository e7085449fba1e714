"""Indices laid out for reading: the largest first, and only the active ones when there are many."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rgs_cvx.display import Table
from rgs_cvx.space.groups import Group, group_label

if TYPE_CHECKING:
    from rgs_cvx.metamodel.sobol import Interval, SobolIndices

MAX_LISTED_TERMS = 15
MAX_INPUTS_LISTED_IN_FULL = 14


def shown_inputs(sobol: SobolIndices) -> list[int]:
    """Inputs by decreasing total index; among many, only those above 0."""
    total = sobol.total
    few = len(total) <= MAX_INPUTS_LISTED_IN_FULL
    return [a for a in np.argsort(-total, kind="stable").tolist() if few or total[a] > 0]


def _span(interval: Interval, digits: int) -> str:
    return f"{interval.low:.{digits}f} to {interval.high:.{digits}f}"


def input_table(
    sobol: SobolIndices, laws: Mapping[str, str] | None = None, truth: SobolIndices | None = None
) -> Table:
    columns = [("input", list(sobol.names))]
    for title, kind in (("first order", "first_order"), ("total", "total")):
        columns.append((title, [f"{index:.3f}" for index in getattr(sobol, kind)]))
        if sobol.intervals:
            spans = [_span(interval, 3) for interval in getattr(sobol.intervals, kind)]
            columns.append((f"{100 * sobol.intervals.level:g}% interval", spans))
    if truth:
        columns.append(("true first order", [f"{index:.3f}" for index in truth.first_order]))
        columns.append(("true total", [f"{index:.3f}" for index in truth.total]))
    if laws:
        columns.append(("law", [laws[name] for name in sobol.names]))
    shown = shown_inputs(sobol)
    rows = [[title for title, _ in columns], *([cells[a] for _, cells in columns] for a in shown)]
    hidden = len(sobol.names) - len(shown)
    return Table(rows, f"{hidden} more inputs have index 0." * bool(hidden))


def term_table(sobol: SobolIndices, truth: SobolIndices | None = None) -> Table:
    ranked, intervals = sobol.ranked(), sobol.intervals
    if not ranked:
        return Table([], "Nothing is selected: the metamodel is constant.")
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
    return Table(rows, f"{len(rest)} smaller terms sum to {sum(rest):.4f}." * bool(rest))


def set_table(sobol: SobolIndices, sets: Mapping[str, Group]) -> Table:
    rows = [["set", "closed", "total", "inputs"]]
    for name, members in sets.items():
        indices = (f"{index(members):.3f}" for index in (sobol.closed_index, sobol.total_index))
        rows.append([name, *indices, ", ".join(sobol.names[a] for a in members)])
    return Table(rows)

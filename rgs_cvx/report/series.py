"""Outputs that are the steps of a curve, and which outputs deserve a closer look."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import unknown_name
from rgs_cvx.report.results import Output, Results, spread_over

# A step with less than this share of the largest variance has a tenth of the largest spread.
NEGLIGIBLE_VARIANCE = 0.01
# Each output that is shown in full adds about a dozen figures.
MOST_SECTIONS, MOST_STEPS = 12, 4
# With fewer outputs, numbered names need not mean a series.
LEAST_IN_SERIES = 13
NUMBERED = re.compile(r"(\D*?)(-?\d+\.?\d*(?:[eE][-+]?\d+)?)(\D*)")


def series_places(names: Sequence[str]) -> Array | None:
    """The numbers in the names, if these differ only in a number that rises, as times do."""
    found = [match.groups() for name in names if (match := NUMBERED.fullmatch(name))]
    if len(found) < max(len(names), LEAST_IN_SERIES) or len({(a, c) for a, _, c in found}) > 1:
        return None
    places = np.array([float(number) for _, number, _ in found])
    return places if np.isfinite(places).all() and (np.diff(places) > 0).all() else None


def carrying(results: Results) -> dict[str, Output]:
    """The outputs, less any steps of a series whose variance is negligible."""
    is_series = series_places(list(results.varying)) is not None
    least = NEGLIGIBLE_VARIANCE * results.variances.max() * is_series
    return {name: output for name, output in results.varying.items() if output.variance >= least}


def chosen_details(results: Results, asked: Sequence[Hashable] | str | None) -> list[str]:
    """The outputs that a report shows in full."""
    if asked is not None:
        names = [asked] if isinstance(asked, str) else list(dict.fromkeys(map(str, asked)))
        for name in (name for name in names if name not in results.fitted):
            raise unknown_name("output", name, results.fitted)
        return names
    if not results.is_summarised:
        return list(results.fitted)
    if series_places(names := list(results.varying)) is None:
        return spread_over(list(results.alone), MOST_SECTIONS)
    steps = spread_over([name for name in carrying(results) if name in results.alone], MOST_STEPS)
    return sorted({names[int(results.variances.argmax())], *steps}, key=names.index)

"""Outputs that are the steps of a curve, and which outputs deserve a closer look."""

from collections.abc import Hashable, Sequence

from rgs_cvx._util.errors import unknown_name
from rgs_cvx.report.results import Output, Results, spread_over

# A step with less than this share of the largest variance has a tenth of the largest spread.
NEGLIGIBLE_VARIANCE = 0.01
# Each output that is shown in full adds about a dozen figures.
MOST_SECTIONS, MOST_STEPS = 12, 4


def carrying(results: Results) -> dict[str, Output]:
    """The outputs, less any steps of a series whose variance is negligible."""
    least = NEGLIGIBLE_VARIANCE * results.variances.max() * results.is_series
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
    if not results.is_series:
        return spread_over(list(results.alone), MOST_SECTIONS)
    names = list(results.varying)
    steps = spread_over([name for name in carrying(results) if name in results.alone], MOST_STEPS)
    return sorted({names[int(results.variances.argmax())], *steps}, key=names.index)

"""Failure codes and wild values in the output."""

import re
from collections.abc import Iterator

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.display import listed
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE, Finding

# How far beyond the other values a suspect must lie, in units of their range. A value that repeats
# exactly needs the least. Several different ones need more, since a step in the output gives those.
REPEATED_GAP, SINGLE_GAP, SEVERAL_GAP = 1, 5, 100
# Beyond this, the other runs add nothing to the variance, however heavy the tail.
OVERWHELMING_GAP = 1e6
# Among fewer different values, a repeat is no surprise.
CONTINUOUS_COUNT = 8
NINES = re.compile(r"-?9{3,}(\.9+)?")


def wild_values(
    y: Array, index: object, name: str = "The output", positions: Indices | None = None
) -> Iterator[Finding]:
    """If ``index`` is one of pandas, it names the rows. Otherwise their ``positions`` do."""
    places = list(range(len(y))) if positions is None else positions.tolist()
    labels = getattr(index, "tolist", lambda: places)()
    unit = getattr(index, "name", None) or "row"
    wild = np.zeros(len(y), dtype=bool)
    while (found := _beyond(y[~wild]) | _beyond(-y[~wild])).any():
        wild[~wild] = found
    if wild.any():
        rows, values = np.flatnonzero(wild).tolist(), np.unique(y[wild]).tolist()
        exact = [int(value) if value % 1 == 0 and abs(value) < 1e15 else value for value in values]
        where = f"{unit}{'s' * (len(rows) > 1)} {listed([labels[row] for row in rows], 12)}"
        yield Finding(
            "wild_output",
            f"{name} is {listed(exact)} in {where}, far from the other values "
            f"({y[~wild].min():.3g} to {y[~wild].max():.3g}). This can decide the indices.",
            "If those runs failed, drop their rows.",
            rows=tuple(places[row] for row in rows),
        )


def _beyond(y: Array) -> np.ndarray:
    """Which values lie above all the others, by more than their upper tail explains."""
    values, counts = np.unique(y, return_counts=True)
    last = len(values) - 1
    for first in range(max(2, (last + 2) // 2), last + 1):
        ratio = (values[first] - values[first - 1]) / (values[first - 1] - values[0])
        least = SINGLE_GAP if first == last else SEVERAL_GAP
        is_code = first == last and (
            NINES.fullmatch(f"{values[last]:.15g}")
            or (
                counts[last] >= 2 * np.median(counts)
                and last >= CONTINUOUS_COUNT
                and ratio > REPEATED_GAP
            )
        )
        if (
            is_code
            or ratio > OVERWHELMING_GAP
            or (ratio > least and _chance(values[:first], values[first]) < FALSE_ALARM_RATE)
        ):
            return y >= values[first]
    return np.zeros(len(y), dtype=bool)


def _chance(others: Array, suspect: float) -> float:
    """The probability of so large a step, were the upper half of ``others`` a power-law tail."""
    low, middle, high = np.quantile(others, [0.25, 0.5, 0.75])
    # On this scale a power law decays exponentially, and the steps between its values do too.
    tail = np.arcsinh((np.append(others[others > middle], suspect) - middle) / (high - low))
    below = np.minimum(tail, tail[-2]).sum()
    return float((1 + (tail[-1] - tail[-2]) / below) ** -(len(tail) - 1))

"""Whether the runs that were dropped lie together in one part of the input space."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.stats import hypergeom

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import MOST_LISTED
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE, Finding

# So many sizes of a cluster are tried, spread from one run to all that were dropped.
SIZES = 30


class _Region(NamedTuple):
    """``chance`` bounds the probability of so dense a region anywhere along its input."""

    chance: float
    where: str
    inside: np.ndarray


def clustered_drops(inputs: Mapping[str, np.ndarray], dropped: np.ndarray) -> Iterator[Finding]:
    """``inputs`` has every run: floats, or objects for categories, and NaN where unknown."""
    found = []
    for name, values in inputs.items():
        known = values == values
        if not (lost := dropped[known]).any() or lost.all():
            continue
        densest = _densest_level if values.dtype == object else _densest_range
        chance, where, inside = densest(values[known], lost)
        if chance * len(inputs) < FALSE_ALARM_RATE:
            counts = f"{lost[inside].sum()} of the {inside.sum()} runs with {name!r} {where}"
            others = f"against {lost[~inside].sum()} of the other {(~inside).sum()}"
            found.append((chance, name, f"{counts}, {others}"))
    if found := sorted(found):
        regions = "; ".join(text for *_, text in found[:MOST_LISTED])
        yield Finding(
            "clustered_drops",
            f"The dropped runs cluster: they are {regions}. "
            "The indices say little about that region.",
            "Find out why runs fail there, or keep the laws to the region that works.",
            tuple(name for _, name, _ in found),
            tuple(np.flatnonzero(dropped).tolist()),
        )


def _densest_level(labels: np.ndarray, lost: np.ndarray) -> _Region:
    levels, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    chances = hypergeom.sf(np.bincount(codes, lost) - 1, len(lost), lost.sum(), sizes)
    best = int(np.argmin(chances))
    return _Region(chances[best] * len(levels), f"at {levels[best]!r}", codes == best)


def _densest_range(values: Array, lost: np.ndarray) -> _Region:
    """A scan along the ranks, from any dropped run or either end to any other.

    If runs are dropped at random, the gaps between their ranks are exchangeable. So k gaps in a row
    span as many ranks as the first k do, and that law is hypergeometric. Ties widen a range.
    """
    n, m, ordered = len(values), int(lost.sum()), np.sort(values)
    marks = np.r_[-np.inf, np.sort(values[lost]), np.inf]
    lowest = np.r_[0, np.searchsorted(ordered, marks[1:], "left") + 1]
    highest = np.r_[np.searchsorted(ordered, marks[:-1], "right"), n + 1]
    sizes, scans = np.unique(np.geomspace(1, m, SIZES).round().astype(int)), []
    for k in sizes:
        spans = highest[k:] - lowest[:-k]
        start = int(np.argmin(spans))
        scans.append((hypergeom.sf(k - 1, n, m, spans[start]) * len(spans), start, start + k))
    chance, first, last = min(scans)
    inside = (values >= marks[first]) & (values <= marks[last])
    low, high = values[inside].min(), values[inside].max()
    where = f"at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}"
    return _Region(chance * len(sizes), where, inside)

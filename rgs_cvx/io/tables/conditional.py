"""Inputs that apply only at some levels of another, and are left empty at the rest."""

import math
import zlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rgs_cvx._util.display import listed
from rgs_cvx.io.tables.reading import warn
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE


def filled_where_idle(inputs: pd.DataFrame, blank: pd.DataFrame, seed: int) -> pd.DataFrame:
    """``inputs``, with a value in each ``blank`` cell of an input that does not apply there.

    The simulator ignored that input, so any value is a true one. Values that are spread like the
    others keep its law, and keep it independent of the rest. One constant would do neither.
    """
    filled = inputs.copy()
    for name in inputs.columns[blank.any()]:
        empty, present = blank[name].to_numpy(), np.sort(inputs[name].dropna().to_numpy())
        if not len(present) or not (switch := next(_switches(inputs, name, empty), None)):
            continue
        # Replicates stay replicates, and the order of rows and columns changes nothing.
        points = inputs[empty].groupby(sorted(inputs.columns), dropna=False).ngroup().to_numpy()
        count = points.max() + 1
        order = np.random.default_rng([seed, zlib.crc32(name.encode())]).permutation(count)
        filled.loc[empty, name] = present[
            ((order[points] + 0.5) / count * len(present)).astype(int)
        ]
        levels = sorted(inputs[switch][empty].dropna().unique().tolist())
        shown = [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]
        warn(
            f"{name!r} is empty in just the {empty.sum()} runs where {switch!r} is "
            f"{listed(shown)}, so it is taken not to apply there. Those runs are kept, with values "
            "drawn from its other runs; its effect then shows partly as an interaction."
        )
    return filled


def _switches(inputs: pd.DataFrame, name: str, empty: np.ndarray) -> Iterator[str]:
    """The inputs whose level tells whether a cell is empty, as chance would not."""
    log_patterns = math.log(math.comb(len(empty), int(empty.sum())))
    for other in sorted(inputs.columns.drop(name)):
        codes, levels = pd.factorize(inputs[other])  # an empty cell has the code -1
        # At most this many of the patterns of empty cells follow the levels of some column.
        log_following = (len(levels) + 1) * math.log(2) + math.log(inputs.shape[1])
        if (
            set(codes[empty]).isdisjoint(codes[~empty])
            and codes[empty].max() >= 0
            and log_following - log_patterns < math.log(FALSE_ALARM_RATE)
        ):
            yield other

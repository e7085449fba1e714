"""Targets that hold labels in place of numbers."""

from collections.abc import Sequence

import numpy as np

from rgs_cvx._util.labels import binary_codes
from rgs_cvx.io.tables.numerals import is_missing
from rgs_cvx.io.tables.roles import column_kind
from rgs_cvx.io.tables.table import Table


def two_labels(table: Table, name: str, failures: Sequence[str]) -> dict[str, float]:
    """The number of each label, or none if the column has numbers. ``failures`` are no labels."""
    if np.isfinite(table.numbers(name)).any() or column_kind(table, name) in ("number", "empty"):
        return {}
    dropped = {code.rpartition("=")[2].strip().lower() for code in failures}
    spellings = {c.lower(): c for c in reversed(table.columns[name]) if c.lower() not in dropped}
    labels = [cell for cell in spellings.values() if not is_missing(cell)]
    # Beside a single label, such as crack, this word is the other.
    labels += [spellings["none"]] if len(labels) == 1 and "none" in spellings else []
    cure = " If one marks failed runs, drop them with `missing`."
    return binary_codes(name, labels, cure) if len(labels) > 1 else {}

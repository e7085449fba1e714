"""Targets that hold labels in place of numbers."""

from collections.abc import Sequence

from rgs_cvx._util.labels import binary_codes
from rgs_cvx.io.tables.numerals import NOT_STORED, TRUTH, is_missing, is_numeral
from rgs_cvx.io.tables.roles import column_kind
from rgs_cvx.io.tables.table import Table


def two_labels(table: Table, name: str, failures: Sequence[str]) -> dict[str, float]:
    """The number of each label, or none if the column has numbers. ``failures`` are no labels."""
    dropped = {code.rpartition("=")[2].strip().lower() for code in failures}
    spellings = {c.lower(): c for c in reversed(table.columns[name]) if c.lower() not in dropped}
    labels = [cell for cell in spellings.values() if not is_missing(cell)]
    # Beside a single label, such as crack or +, what is otherwise missing is the other.
    other = "-" if labels == ["+"] else "none"
    labels += [spellings[other]] if len(labels) == 1 and other in spellings else []
    truths = {TRUTH[word] for word in spellings if word in TRUTH}
    if len(labels) < 2 or len(truths) == 2 or NOT_STORED in labels or any(map(is_numeral, labels)):
        return {}
    if len(labels) > 2 and column_kind(table, name) == "number":
        return {}  # such as 12%, which is refused as no plain number
    return binary_codes(name, labels, " If one marks failed runs, drop them with `missing`.")

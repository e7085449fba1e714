"""What is wrong with the runs, as users get it."""

from collections.abc import Iterable
from typing import NamedTuple

# Worst first: those that make the indices wrong, then those that leave them open, then the rest.
KINDS = (
    "wild_output",
    "record_number",
    "computed_column",
    "one_hot",
    "fractions",
    "dependent",
    "aliased",
    "unseen_interactions",
    "unsampled_law",
    "unlikely_law",
    "excess_variance",
    "clustered_drops",
    "weighted_law",
    "contradicted",
    "low_q2",
    "optimistic_q2",
    "rough_q2",
    "correlated",
    "lookalike_categories",
    "nothing_selected",
    "constant_input",
)
# Each test of a design is set to fire this seldom by chance, however many columns it looks at.
FALSE_ALARM_RATE = 0.001


class Finding(NamedTuple):
    """Something about the runs that limits what the indices mean. Each is also a `DataWarning`.

    Attributes
    ----------
    kind : str
        A code such as "aliased" or "wild_output". The manual lists them all.
    message : str
        What was found.
    cure : str
        What to do about it. It may be empty.
    inputs : tuple of str
        The inputs or columns concerned.
    rows : tuple of int
        The positions, from 0, of the rows concerned.
    """

    kind: str
    message: str
    cure: str = ""
    inputs: tuple[str, ...] = ()
    rows: tuple[int, ...] = ()

    def __str__(self) -> str:
        return f"{self.message} {self.cure}".strip()


class TestSetFinding(Finding):
    """One whose rows are those of the test set."""


def worst_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: KINDS.index(finding.kind)))

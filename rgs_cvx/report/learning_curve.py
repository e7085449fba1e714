"""Whether there are enough runs, from how the results changed as runs were added."""

from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.report.results import Results
from rgs_cvx.sensitivity.design.review import UNSETTLING

# Indices that move less than this, from half of the runs on, count as settled.
SETTLED = 0.02
# The stages that are compared with the last have at least this share of its runs.
LATE_SHARE = 0.45


class Curve(NamedTuple):
    """One output's results against the number of runs. The indices have a column per input."""

    runs: Array
    q2: Array
    first_order: Array
    total: Array

    @classmethod
    def of(cls, results: Results, name: str) -> "Curve":
        stages = [stage.fitted[name] for stage in (*(results.stages or ()), results)]
        rows = [(o.rows, o.q2, o.sobol.first_order, o.sobol.total) for o in stages if o]
        return cls(*map(np.array, zip(*rows, strict=True)))

    @property
    def late(self) -> np.ndarray:
        return self.runs >= LATE_SHARE * self.runs[-1]

    @property
    def change(self) -> float:
        """The most that an index of a late stage differs from the last. Without one, infinite."""
        indices = np.hstack([self.first_order, self.total])[self.late]
        return float(np.abs(indices - indices[-1]).max()) if len(indices) > 1 else np.inf


def least_settled(results: Results) -> str:
    """The output that is furthest from having enough runs."""
    curves = {name: Curve.of(results, name) for name in results.varying}
    return max(curves, key=lambda name: (not results.varying[name].is_trusted, curves[name].change))


def verdict(results: Results, name: str | None = None) -> str:
    """A sentence on one output; by default the least settled."""
    is_chosen, name = name is None and len(results.varying) > 1, name or least_settled(results)
    output, subject = results.varying[name], f" for {name!r}, the least settled output" * is_chosen
    curve, opening = Curve.of(results, name), f"Are {output.rows} runs enough{subject}?"
    if output.sobol.is_exact:
        return f"{opening} They are a complete factorial, so they are for its levels."
    if curve.change == np.inf:
        return f"{opening} There is no telling: too few of them could be left out."
    first = int(np.argmax(curve.late))
    evidence = (
        f"from {curve.runs[first]} runs on, the indices moved by up to {curve.change:.3f}, and Q² "
        f"went from {curve.q2[first]:.3f} to {curve.q2[-1]:.3f}."
    )
    if not results.varying[name].is_trusted:
        return f"{opening} Not to trust the indices, as Q² is low: {evidence}"
    if curve.change > SETTLED:
        return f"{opening} Not to fix the indices to within {SETTLED}: {evidence}"
    if any(
        finding.kind in (*UNSETTLING, "aliased", "unlikely_law", "excess_variance")
        for finding, *_ in output.findings
    ):
        return f"{opening} The warnings call for runs of another kind, although {evidence}"
    return f"{opening} They seem to be: {evidence}"

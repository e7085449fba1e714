"""Model files of format 1: what they lack is worked out from the runs that they hold."""

from dataclasses import replace
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import SparseStep
from rgs_cvx.sensitivity.design.findings import worst_first
from rgs_cvx.sensitivity.design.levels import cells
from rgs_cvx.sensitivity.design.review import Review
from rgs_cvx.sensitivity.design.score import score_findings
from rgs_cvx.space.laws import CDF_TOLERANCE, Categorical, UnboundedContinuous, distribution_law
from rgs_cvx.tuning.interface import Targets


class Unwrapped(UnboundedContinuous):
    """The map of a model that was fitted where the CDF of its law is not in [0, 1]."""

    def to_unit(self, x: np.ndarray) -> Array:
        return self.distribution.cdf(x)

    def from_unit(self, unit: Array) -> Array:
        return super().from_unit(np.clip(unit, 0, 1))


def upgraded_law(kind: str, source: Any, unit: Array) -> tuple[Any, ...]:
    """The law of a column, whose runs are at ``unit``, as format 2 holds it."""
    if kind == "categorical":
        # Sorting the labels again could give another order: a file keeps only plain types.
        by_code = dict(zip(unit.tolist(), source.tolist(), strict=True))
        return kind, source, [by_code[code] for code in range(len(by_code))]
    if kind != "scipy":
        return kind, source
    leaves = np.abs(unit - 0.5).max() > 0.5 + CDF_TOLERANCE
    is_unwrapped = leaves and isinstance(distribution_law(source), UnboundedContinuous)
    return "unwrapped" if is_unwrapped else "distribution", source


def completed(fitted: dict[str, Any], metamodel: Metamodel, step: SparseStep) -> dict[str, Any]:
    """``fitted`` with the later attributes. Empty findings would vouch for runs never reviewed."""
    # The gap of the earliest files may rest on the rank rule wherever that applied.
    unbounded = np.flatnonzero((step.mu == 0) & np.isinf(step.radius))
    added: dict[str, Any] = {"rank_limited_": tuple(step.groups[v] for v in unbounded)}
    review, sobol = Review(metamodel.space, step.y, None, None), fitted["sobol_"]
    findings = review.findings(metamodel, sobol)
    if "q2_" in fitted:
        replicates = review.replicates(sobol.total)
        added.update(jitter_=0.0, n_distinct_=replicates[0], noise_share_=replicates[1])
        # The folds kept together only the repeats of a point. A test set is not in the file: with
        # a single fold, no distances are compared.
        folds = cells(review.levels) * fitted["q2_method_"].startswith("nested")
        observed, held_out = fitted["held_out_"].T
        targets = Targets(metamodel.space.design, observed, folds, is_test_set=False)
        findings += score_findings(held_out, metamodel, sobol, targets, replicates, findings)
    added["findings_"] = worst_first(findings)
    caveats = tuple(finding.message for finding in added["findings_"])
    return added | fitted | {"sobol_": replace(sobol, caveats=caveats)}


def faults(metamodel: Metamodel, centres: np.ndarray, version: int) -> list[str]:
    """What format 1 got wrong in a model, which may since have been saved in a later format.

    ``centres`` are those that were stored in the user's units.
    """
    inputs, found = metamodel.space.inputs, []
    for column, (name, law) in enumerate(zip(inputs.columns, inputs.laws, strict=True)):
        if isinstance(law, Unwrapped):
            found.append(
                f"Input {name!r} was fitted where the CDF of its law, {law}, is not between 0 and "
                "1, so the indices are wrong. Fit the model again."
            )
        elif isinstance(law, UnboundedContinuous):
            # A few runs tell, and some CDFs are slow.
            mapped = law.to_unit(centres[:8, column].astype(float))
            if np.abs(mapped - metamodel.centres[:8, column]).max() > CDF_TOLERANCE:
                found.append(
                    f"The law of input {name!r}, {law}, had a setting that format 1 does not "
                    "keep, so predictions from this file are wrong. Fit the model again."
                )
        elif (
            version == 1
            and isinstance(law, Categorical)
            and law.labels != Categorical(law.source).labels
        ):
            found.append(
                f"The order of the labels of input {name!r} cannot be trusted in format 1. It was "
                "recovered from the stored runs, but predictions that rgs-cvx 0.1.0 made from "
                "this file are wrong. Save the model again."
            )
    return found

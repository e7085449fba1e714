"""All that a fit found, as one frozen value. The estimator shows it, and `save` writes it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx.model.record import FitRecord
from rgs_cvx.sensitivity.design.findings import Finding, worst_first
from rgs_cvx.sensitivity.design.review import Review
from rgs_cvx.sensitivity.indices import SobolIndices, empirical_indices, exact_indices
from rgs_cvx.sensitivity.intervals import SobolIntervals
from rgs_cvx.space.groups import Group
from rgs_cvx.space.kernels import KernelFunction, same_category
from rgs_cvx.tuning.plan import Plan


@dataclass(frozen=True, eq=False)
class Tuning:
    """What `RGSRegressorCV` adds to a result."""

    plan: Plan | None
    procedure: str
    notes: tuple[str, ...]
    q2: float
    free_q2: float | None
    q2_method: str
    held_out: Array = field(repr=False)
    cv_results: dict[str, Array] = field(repr=False)
    lambda_: float | None
    mu_weights: dict[Group, float] = field(repr=False)
    lambda_weights: dict[Group, float] | None = field(repr=False)
    selection_gap: float | None
    jitter: float
    approximation: str | None
    output_transform: str | None
    ridges: tuple[dict[str, float], ...]
    guide_outputs: Array | None = field(repr=False)
    n_distinct: int
    noise_share: float | None
    intervals: SobolIntervals | None = field(repr=False)


@dataclass(frozen=True, eq=False)
class FitResult:
    """Each field, and each of ``tuning``, is the estimator's attribute of that name."""

    record: FitRecord = field(repr=False)
    n_features_in: int
    output_name: str | None
    groups: tuple[Group, ...] = field(repr=False)
    support: tuple[Group, ...]
    laws: dict[str, str]
    kernels: dict[str, KernelFunction]
    coordinates: dict[str, str]
    centres: np.ndarray = field(repr=False)
    intercept: float
    mu: Any  # one for each group, or a number after tuning
    gamma: Any
    objective: float
    gap: float | None
    status: str | None
    rank_limited: tuple[GroupKey, ...]
    violations: Array
    violation_bounds: Array
    prices: tuple[Array, ...] = field(repr=False)
    price_points: tuple[np.ndarray, ...] = field(repr=False)
    costs: Array
    sobol: SobolIndices = field(repr=False)
    sobol_empirical: SobolIndices = field(repr=False)
    findings: tuple[Finding, ...] = ()
    feature_names_in: np.ndarray | None = None
    tuning: Tuning | None = None

    @classmethod
    def of(cls, record: FitRecord, review: Review, mu: Any, gamma: Any) -> FitResult:
        metamodel, space = record.metamodel, record.metamodel.space
        inputs = space.inputs
        kernels = zip(inputs.columns, space.column_kernels(), strict=True)
        return cls(
            record=record,
            n_features_in=len(inputs.columns),
            feature_names_in=np.array(inputs.columns, dtype=object) if inputs.named else None,
            output_name=review.output_name,
            groups=space.groups,
            support=record.support,
            laws=inputs.described_laws(),
            kernels={name: kernel for name, kernel in kernels if kernel is not same_category},
            coordinates=space.column_coordinates(),
            centres=inputs.from_unit(metamodel.centres),
            intercept=metamodel.intercept,
            mu=mu,
            gamma=gamma,
            price_points=tuple(map(inputs.from_unit, record.price_points)),
            sobol=replace(exact_indices(metamodel), scale=review.loss._scale),
            sobol_empirical=replace(empirical_indices(metamodel), scale=review.loss._scale),
            **{name: getattr(record, name) for name in OF_THE_RECORD},
        )

    def with_findings(self, findings: Iterable[Finding]) -> FitResult:
        ranked = worst_first(findings)
        sobol = replace(self.sobol, caveats=tuple(finding.message for finding in ranked))
        return replace(self, findings=ranked, sobol=sobol)

    def attributes(self) -> dict[str, Any]:
        """By the names that an estimator and a file give them."""
        parts = [self, *filter(None, [self.tuning])]
        found = {key: getattr(part, name) for part in parts for name, key in _keys(part).items()}
        if self.feature_names_in is None:  # scikit-learn asks that it then be absent
            del found["feature_names_in_"]
        return found

    @classmethod
    def from_attributes(cls, record: FitRecord, attributes: Mapping[str, Any]) -> FitResult:
        def values(kind: type) -> dict[str, Any]:
            return {name: attributes[key] for name, key in _keys(kind).items() if key in attributes}

        tuning = Tuning(**values(Tuning)) if "q2_" in attributes else None
        return cls(record, **values(cls), tuning=tuning)


OF_THE_RECORD = (
    "objective",
    "gap",
    "violations",
    "violation_bounds",
    "prices",
    "costs",
    "status",
    "rank_limited",
)


def _keys(kind: Any) -> dict[str, str]:
    names = (own.name for own in fields(kind) if own.name not in ("record", "tuning"))
    return {name: f"{name.rstrip('_')}_" for name in names}

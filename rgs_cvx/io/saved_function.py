"""The fitted function as plain values, and the check that what they rebuild is that function."""

from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.anova import AUTO, AnovaSpace
from rgs_cvx.space.inputs import Inputs
from rgs_cvx.space.kernels import same_category
from rgs_cvx.space.laws import (
    CDF_TOLERANCE,
    Categorical,
    Empirical,
    Law,
    UnboundedContinuous,
    Uniform,
    distribution_law,
)

# A few stored predictions, to be met within this share of sd(y), show that the rebuilt function is
# the saved one. The tolerance allows for other versions of NumPy and SciPy.
CHECKED_ROWS, CHECK_TOLERANCE = 8, 1e-6


class Unwrapped(UnboundedContinuous):
    """The map of a model of format 1 that was fitted where its law's CDF is not in [0, 1]."""

    def to_unit(self, x: np.ndarray) -> Array:
        return self.distribution.cdf(x)

    def from_unit(self, unit: Array) -> Array:
        return super().from_unit(np.clip(unit, 0, 1))


KINDS = {Uniform: "uniform", Empirical: "empirical", Categorical: "categorical"}


def function_parts(metamodel: Metamodel) -> dict[str, Any]:
    """What `rebuilt_function` and `require_same_predictions` need."""
    space, inputs = metamodel.space, metamodel.space.inputs
    # A few runs, with those at the ends of each column and one for every label.
    runs = [np.arange(len(space.design))[:CHECKED_ROWS], space.design.argmin(0)]
    runs.append(space.design.argmax(0))
    for law, codes in zip(inputs.laws, space.design.T, strict=True):
        if isinstance(law, Categorical):
            runs.append(np.unique(codes, return_index=True)[1])
    points = space.design[np.unique(np.concatenate(runs))]
    values = [law.from_unit(unit) for law, unit in zip(inputs.laws, points.T, strict=True)]
    return {
        "columns": inputs.columns,
        "labels": inputs.labels,
        "laws": [(KINDS.get(type(law), "distribution"), law.source) for law in inputs.laws],
        "named": inputs.named,
        "members": inputs.members,
        "sets": inputs.sets,
        "design": space.design,
        "groups": space.groups,
        "kernels": [None if k is same_category else k for k in space.column_kernels()],
        "centres": metamodel.centres,
        "intercept": metamodel.intercept,
        "theta": metamodel.theta,
        "check_values": values,
        "check": metamodel(inputs.to_unit(values)),
    }


def rebuilt_function(saved: dict[str, Any]) -> Metamodel:
    laws = tuple(
        _law(kind, source, unit)
        for (kind, source), unit in zip(saved["laws"], saved["design"].T, strict=True)
    )
    fields = (saved["named"], saved["members"], saved["sets"], saved.get("labels", ()))
    inputs = Inputs(saved["columns"], laws, *fields)
    kernels = [AUTO if kernel is None else kernel for kernel in saved["kernels"]]
    space = AnovaSpace(inputs, saved["design"], saved["groups"], kernels)
    return Metamodel(space, saved["centres"], saved["intercept"], saved["theta"])


def _law(kind: str, source: Any, unit: Array) -> Law:
    """The law of a column, whose runs are at ``unit``."""
    match kind:
        case "uniform":
            return Uniform(*source)
        case "empirical":
            return Empirical(source)
        case "categorical":
            # Sorting the labels again could give another order: a file keeps only plain types.
            by_code = dict(zip(unit.tolist(), source.tolist(), strict=True))
            return Categorical(source, [by_code[code] for code in range(len(by_code))])
        case "distribution" | "scipy":
            law = distribution_law(source)
            if isinstance(law, UnboundedContinuous) and abs(unit - 0.5).max() > 0.5 + CDF_TOLERANCE:
                return Unwrapped(law.distribution)
            return law
    raise ValueError("a law of an unknown kind")


def require_same_predictions(metamodel: Metamodel, saved: dict[str, Any], y: Array) -> None:
    """Raise ValueError unless ``metamodel`` gives the predictions that were stored."""
    space = metamodel.space
    # Format 1 has them only for rows that are mapped already.
    values = saved.get("check_values")
    points = space.design[:CHECKED_ROWS] if values is None else space.inputs.to_unit(values)
    error = np.abs(metamodel(points) - saved["check"]).max()
    # Large coefficients magnify the last digit of a kernel, which differs between machines.
    rounding = 1e-14 * sum(np.abs(row).sum() for row in metamodel.theta.values())
    rounding += 1e-14 * abs(metamodel.intercept)
    if not error <= CHECK_TOLERANCE * y.std() + rounding:
        raise ValueError(f"its predictions differ by {error:.1e} from those stored with it")


def doubts(metamodel: Metamodel, centres: np.ndarray, version: int) -> list[str]:
    """What is wrong with a file that opens. ``centres`` are stored in the user's units."""
    inputs, found = metamodel.space.inputs, []
    for column, (name, law) in enumerate(zip(inputs.columns, inputs.laws, strict=True)):
        if isinstance(law, Unwrapped):
            found.append(
                f"Input {name!r} was fitted where the CDF of its law, {law}, is not between 0 and "
                "1, so the indices are wrong. Fit the model again."
            )
        elif version > 1:
            continue
        elif isinstance(law, Categorical) and law.labels != Categorical(law.source).labels:
            found.append(
                f"The order of the labels of input {name!r} cannot be trusted in format 1. It was "
                "recovered from the stored runs, but predictions that rgs-cvx 0.1.0 made from "
                "this file are wrong. Save the model again."
            )
        elif isinstance(law, UnboundedContinuous):
            mapped = law.to_unit(centres[:CHECKED_ROWS, column].astype(float))
            if np.abs(mapped - metamodel.centres[:CHECKED_ROWS, column]).max() > CDF_TOLERANCE:
                found.append(
                    f"The law of input {name!r}, {law}, had a setting that format 1 does not "
                    "keep, so predictions from this file are wrong. Fit the model again."
                )
    return found

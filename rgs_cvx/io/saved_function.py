"""The fitted function as plain values, and the check that what they rebuild is that function."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.io.saved_format_1 import Unwrapped
from rgs_cvx.io.saved_upgrades import CoarseDiscrete
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.anova import AUTO, AnovaSpace
from rgs_cvx.space.distributions import as_distribution
from rgs_cvx.space.inputs import Inputs
from rgs_cvx.space.kernels import same_category
from rgs_cvx.space.laws import Categorical, Empirical, Law, Uniform, distribution_law

# A few stored predictions, to be met within this share of sd(y), show that the rebuilt function is
# the saved one. The tolerance allows for other versions of NumPy and SciPy.
CHECKED_ROWS, CHECK_TOLERANCE = 8, 1e-6

# Each kind of law in a file, and what makes it from the parts that are stored with it.
LAWS: dict[str, Callable[..., Law]] = {
    "uniform": lambda bounds: Uniform(*bounds),
    "empirical": Empirical,
    "categorical": Categorical,
    "distribution": distribution_law,
    "unwrapped": lambda source: Unwrapped(as_distribution(source)),
    "coarse": lambda source: CoarseDiscrete(as_distribution(source)),
}
INPUT_FIELDS = [field.name for field in fields(Inputs) if field.name != "laws"]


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
        **{name: getattr(inputs, name) for name in INPUT_FIELDS},
        "laws": [_law_parts(law) for law in inputs.laws],
        "design": space.design,
        "groups": space.groups,
        "kernels": [None if k is same_category else k for k in space.column_kernels()],
        "centres": metamodel.centres,
        "intercept": metamodel.intercept,
        "theta": metamodel.theta,
        "check_values": values,
        "check": metamodel(inputs.to_unit(values)),
    }


def _law_parts(law: Law) -> tuple[Any, ...]:
    if isinstance(law, Categorical):
        # Sorting the labels again could give another order: a file keeps only plain types.
        return "categorical", law.source, law.labels, law.weights
    if isinstance(law, Empirical):
        return "empirical", law.source, law.weights
    kinds = {Uniform: "uniform", Unwrapped: "unwrapped", CoarseDiscrete: "coarse"}
    return kinds.get(type(law), "distribution"), law.source


def rebuilt_function(saved: dict[str, Any]) -> Metamodel:
    laws = tuple(LAWS[kind](*parts) for kind, *parts in saved["laws"])
    inputs = Inputs(laws=laws, **{name: saved[name] for name in INPUT_FIELDS if name in saved})
    kernels = [AUTO if kernel is None else kernel for kernel in saved["kernels"]]
    space = AnovaSpace(inputs, saved["design"], saved["groups"], kernels)
    return Metamodel(space, saved["centres"], saved["intercept"], saved["theta"])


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

"""Model files of earlier formats: what they lack, and what they got wrong."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rgs_cvx.constraints.kinds import Constraint, Searched, Shape
from rgs_cvx.io.saved_format_1 import completed, upgraded_law
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import SparseStep
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.columns import column_position
from rgs_cvx.space.distributions import as_distribution
from rgs_cvx.space.laws import Discrete

# For each format, the attributes of a tuned model that it was the first to hold.
ADDED: dict[int, dict[str, Any]] = {
    3: {"output_transform_": None, "ridges_": (), "guide_outputs_": None},
    4: {"free_q2_": None},
    5: {"approximation_": None},
    7: {"plan_": None, "notes_": ()},
}
# How SciPy prints a normal law that a copy turned into the standard one.
SPOILED_NORMAL = re.compile(r"StandardNormal\((?!\)|mu=0\.0, sigma=1\.0\))")


class CoarseDiscrete(Discrete):
    """The map of formats 1 to 5, which merges the values in the far tail of an unbounded law."""

    least_step = 0.0


def upgraded_function(saved: dict[str, Any], version: int) -> dict[str, Any]:
    """The parts of the same function, as the present format holds them."""
    laws = saved["laws"]
    if version == 1:
        columns = zip(laws, saved["design"].T, strict=True)
        laws = [upgraded_law(kind, source, unit) for (kind, source), unit in columns]
    if version < 6:
        laws = [
            ("coarse", *parts)
            if kind == "distribution" and as_distribution(*parts).pmf
            else (kind, *parts)
            for kind, *parts in laws
        ]
    return {"reads_seconds": False} | saved | {"laws": laws}


def upgraded_attributes(
    fitted: dict[str, Any],
    version: int,
    metamodel: Metamodel,
    step: SparseStep,
    constraints: Sequence[Constraint],
) -> dict[str, Any]:
    """``fitted`` with the later attributes, and without the bounds that were no proofs."""
    fitted = completed(fitted, metamodel, step) if version == 1 else dict(fitted)
    if version < 3:
        fitted["coordinates_"] = metamodel.space.column_coordinates()
    for first, attributes in ADDED.items():
        fitted |= attributes if version < first and "q2_" in fitted else {}
    if version < 9:
        unknown = np.full(len(constraints), np.nan)
        fitted |= {"prices_": tuple(unknown[:, None]), "costs_": unknown}
        fitted["price_points_"] = (fitted["centres_"][:0],) * len(constraints)
    if version < 6:
        # Before format 4 shapes were only searched. The other constraints are checked exactly.
        is_open = [
            isinstance(c, Searched) and (version < 4 or _was_proven_in_part(c, metamodel.space))
            for c in constraints
        ]
        bounds = fitted.get("violation_bounds_", fitted["violations_"])
        fitted["violation_bounds_"] = np.where(is_open, np.inf, bounds)
    return fitted


def _was_proven_in_part(constraint: Searched, space: AnovaSpace) -> bool:
    """Formats 4 and 5 covered one turn of an angle, and each coordinate from 0 to 1."""
    if isinstance(constraint, Shape):
        law = space.law(column_position(constraint.input, space.inputs.names))
        if law and law.is_circular:
            return True
    ends = np.array([kernel.coordinate.ends for kernel in space.kernels])
    return bool(ends.min() < 0 or ends.max() > 1)


def spoiled_laws(described: dict[str, str]) -> list[str]:
    return [
        f"Input {name!r} was fitted under a standard normal law in place of the one that was "
        "declared, so the indices are wrong. Fit the model again."
        for name, law in described.items()
        if SPOILED_NORMAL.search(law)
    ]

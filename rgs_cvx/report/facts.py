"""How one fit was made, in words."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rgs_cvx._util.display import listed, relative
from rgs_cvx.constraints.kinds import Constraint, Searched, Shape
from rgs_cvx.estimators.base import record_of
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.space.columns import column_position
from rgs_cvx.space.kernels import COORDINATES
from rgs_cvx.space.laws import Categorical

# Smaller weights in a direction are left out of the text.
LEAST_WEIGHT = 0.1
# The inputs by which the text says where a constraint binds.
MOST_SPANS = 3


def active_kernels(model: RGSRegressorCV) -> dict[str, str]:
    """Column -> its kernel in words, for the inputs that have an effect."""
    inputs = record_of(model).metamodel.space.inputs
    members = zip(inputs.members.values(), model.sobol_.total, strict=True)
    active = {inputs.columns[c] for columns, total in members if total for c in columns}
    return {name: str(kernel) for name, kernel in model.kernels_.items() if name in active}


def _scales(model: RGSRegressorCV) -> Iterator[list[str]]:
    """Rows on the coordinates and on any guide."""
    coordinates, described = {name: model.coordinates_[name] for name in active_kernels(model)}, []
    for key, words in {**COORDINATES, "cdf": "CDF"}.items():
        if names := [name for name, coordinate in coordinates.items() if coordinate == key]:
            alike = len(names) == len(coordinates)
            described.append(words if alike else f"{words} for {listed(names)}")
    if described:
        yield ["inputs", "; ".join(described)]
    if model.output_transform_:
        yield ["output", f"learned through {model.output_transform_}; the indices are those of y"]
    for direction in model.ridges_:
        weights = (f"{w:+.2f} {name}" for name, w in direction.items() if abs(w) >= LEAST_WEIGHT)
        yield ["direction", " ".join(weights)]


class Imposed(NamedTuple):
    """What is known of a constraint. ``binds_at`` has the range of each column where it binds."""

    constraint: str
    violation: float
    violation_bound: float
    binds: bool
    cost: float
    prices: list[float]
    binds_at: dict[str, list[Any]]


def constraint_rows(model: RGSRegressorCV) -> Iterator[Imposed]:
    inputs = record_of(model).metamodel.space.inputs
    for k, constraint in enumerate(model.constraints or ()):
        prices, points, cost = model.prices_[k], model.price_points_[k], float(model.costs_[k])
        places = points[prices != 0] if len(points) else points
        ranges = {
            name: [float(column.min()), float(column.max())]
            for name, law, column in zip(inputs.columns, inputs.laws, places.T, strict=True)
            if len(column) and not isinstance(law, Categorical)
        }
        binds = bool(cost or np.nan_to_num(prices).any())
        violations = float(model.violations_[k]), float(model.violation_bounds_[k])
        yield Imposed(repr(constraint), *violations, binds, cost, prices.tolist(), ranges)


def _constraints(model: RGSRegressorCV) -> Iterator[list[str]]:
    if model.free_q2_ is not None:
        yield ["free Q2", f"{model.free_q2_:.3f} (without the constraints)"]
    for constraint, row in zip(model.constraints or (), constraint_rows(model), strict=True):
        # Two digits, rounded up, are still a limit.
        limit = f"holds everywhere to within {1.05 * row.violation_bound:.2g} (proven)"
        unproven = f"is not proven; a search found it to hold to within {row.violation:.2g}"
        if not isinstance(constraint, Searched):
            limit = f"holds to within {1.05 * row.violation:.2g}"
        yield [
            "imposed",
            f"{row.constraint} {limit if row.violation_bound < math.inf else unproven}",
        ]
        yield ["", _binding(model, constraint, row)]


def _binding(model: RGSRegressorCV, constraint: Constraint, row: Imposed) -> str:
    if not row.binds:
        return "It does not bind."
    names = list(active_kernels(model))
    if isinstance(constraint, Shape):
        names = [model.sobol_.names[column_position(constraint.input, model.sobol_.names)]]
    spans = [
        f"{name} is {low:.3g}" + f" to {high:.3g}" * (high > low)
        for name in names[:MOST_SPANS]
        for low, high in filter(None, [row.binds_at.get(name)])
    ]
    where = f" where {' and '.join(spans)}" * bool(spans)
    if math.isnan(row.cost):
        return f"It may bind{where}, at a cost that is not known."
    return f"It binds{where}, and costs {row.cost:.3f} of R2 at the runs."


def response_caveats(model: RGSRegressorCV) -> list[str]:
    """Those that its indices on the scale of the output have of their own."""
    return [*model.sobol_response_.caveats[len(model.sobol_.caveats) :]]


def method_of(model: RGSRegressorCV) -> str:
    """Whose method it is, and what the metamodel is."""
    if model.procedure_ == "gs":
        return "the paper's: the fit of its criterion that predicts best"
    if model.procedure_ == "ridge":
        return "the paper's: a ridge regression on the groups that its criterion selects"
    if model.guide_outputs_ is None:
        return "ours, not the paper's: a ridge regression on the runs, with learned kernels"
    return "ours, not the paper's: a ridge regression on the predictions of a Gaussian process"


def _gaps(model: RGSRegressorCV) -> Iterator[list[str]]:
    """Each relative duality gap, with the problem that it proves."""
    last, outputs = relative(model.gap_ or 0.0), model.guide_outputs_
    if model.gap_ is None:
        yield [
            "gap",
            f"none, since a Custom constraint is not affine; the status is {model.status_}",
        ]
        return
    if model.selection_gap_ is None:
        yield ["gap", f"{last} for the paper's criterion, which gives the metamodel"]
        return
    role = "selects the groups" if outputs is None else "only screens the inputs"
    among = f"on {len(model.mu_weights_)} of {len(model.groups_)} groups"
    data = "" if outputs is None else f" on {len(outputs)} predictions"
    yield [
        "gap",
        f"{relative(model.selection_gap_)} for the paper's criterion {among}, which {role}",
    ]
    yield ["", f"{last} for the ridge regression{data}, which gives the metamodel"]


def fit_facts(model: RGSRegressorCV) -> list[list[str]]:
    """Rows of a label and a value: the score, the tuning and the gap."""
    values = {"mu": model.mu_, "gamma": model.gamma_, "lambda": model.lambda_}
    chosen = ", ".join(f"{name} = {v:.3g}" for name, v in values.items() if v is not None)
    replicates = []
    if model.noise_share_ is not None:
        noise = f"{model.noise_share_:.1%} of the variance is noise between replicates"
        replicates = [["points", f"{model.n_distinct_} distinct; {noise}"]]
    deviance = "; Q2 and R2 are shares of the deviance" * bool(model.sobol_.scale)
    return [
        *replicates,
        ["Q2", f"{model.q2_:.3f} ({model.q2_method_})"],
        *([["loss", f"{model.loss}{deviance}"]] if model.loss else []),
        *_constraints(model),
        *_scales(model),
        ["method", method_of(model)],
        ["tuning", f"{model.procedure_}: {chosen}"],
        *_gaps(model),
        *([["", model.approximation_]] if model.approximation_ else []),
        *(["note", note] for note in model.notes_),
    ]

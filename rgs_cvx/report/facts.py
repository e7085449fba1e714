"""How one fit was made, in words."""

import math
from collections.abc import Iterator

from rgs_cvx._util.display import listed, relative
from rgs_cvx.estimators.base import record_of
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.space.kernels import COORDINATES

# Smaller weights in a direction are left out of the text.
LEAST_WEIGHT = 0.1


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


def constraint_rows(model: RGSRegressorCV) -> list[tuple[str, float, float]]:
    """Each constraint, the violation that was found, and the proven limit on it."""
    names = [repr(constraint) for constraint in model.constraints or ()]
    return list(
        zip(names, model.violations_.tolist(), model.violation_bounds_.tolist(), strict=True)
    )


def _constraints(model: RGSRegressorCV) -> Iterator[list[str]]:
    if model.free_q2_ is not None:
        yield ["free Q2", f"{model.free_q2_:.3f} (without the constraints)"]
    for name, found, proven in constraint_rows(model):
        # Two digits, rounded up, are still a limit.
        limit = f"holds everywhere to within {1.05 * proven:.2g} (proven)"
        unproven = f"is not proven; a search found it to hold to within {found:.2g}"
        yield ["imposed", f"{name} {limit if math.isfinite(proven) else unproven}"]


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
    return [
        *replicates,
        ["Q2", f"{model.q2_:.3f} ({model.q2_method_})"],
        *_constraints(model),
        *_scales(model),
        ["method", method_of(model)],
        ["tuning", f"{model.procedure_}: {chosen}"],
        *_gaps(model),
        *([["", model.approximation_]] if model.approximation_ else []),
        *(["note", note] for note in model.notes_),
    ]

"""Constraints resolved against a space: positions, groups and functionals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rgs_cvx.checks import Array
from rgs_cvx.errors import InputError, unknown_name
from rgs_cvx.metamodel import constraints as public
from rgs_cvx.metamodel.functionals import Functional
from rgs_cvx.metamodel.line_rules import Ceiling, Curved, LineRule, Monotone
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.columns import column_position
from rgs_cvx.space.groups import as_group
from rgs_cvx.space.laws import Categorical, Law

SHAPE_RULES: dict[type, LineRule] = {
    public.Increasing: Monotone(1),
    public.Decreasing: Monotone(-1),
    public.Convex: Curved(1),
    public.Concave: Curved(-1),
}


@dataclass(eq=False)
class Requirement:
    """What one constraint asks for, in the units of y. Most fields are unused by any one kind."""

    name: str
    radius: Array
    rules: list[LineRule] = field(default_factory=list)
    axis: int | None = None
    tol: float = 0.0
    values: list[Functional] = field(default_factory=list)
    budget: float = np.inf
    caps: dict[int, float] = field(default_factory=dict)
    forced_in: int | None = None


def group_position(space: AnovaSpace, members: Any) -> int:
    """The position of a group among the candidates."""
    group = as_group(members, space.inputs.names)
    if group not in space.groups:
        raise unknown_name("group", group, space.groups)
    return space.groups.index(group)


def resolve(
    constraints: Any, space: AnovaSpace, read_radius: Callable[[Any], Array]
) -> list[Requirement]:
    """One requirement per constraint, in order."""
    if constraints is None:
        return []
    if not isinstance(constraints, Sequence) or isinstance(constraints, str):
        raise InputError(f"constraints is {constraints!r}. Give a list, such as [Increasing(0)].")
    return [_resolved(constraint, space, read_radius) for constraint in constraints]


def _resolved(
    constraint: Any, space: AnovaSpace, read_radius: Callable[[Any], Array]
) -> Requirement:
    need = Requirement(repr(constraint), np.full(len(space.groups), np.inf))
    if isinstance(constraint, public.Searched) and len(space.members) < len(space.inputs.columns):
        raise InputError(
            f"{constraint} holds over a box of inputs, and a block has no such range. Leave out "
            "blocks or this constraint."
        )
    match constraint:
        case public.Shape() if type(constraint) in SHAPE_RULES:
            need.axis = column_position(constraint.input, space.inputs.names)
            _require_order(constraint, space.inputs.laws[need.axis])
            need.rules, need.tol = [SHAPE_RULES[type(constraint)]], constraint.tol
        case public.Bounds(lower, upper):
            sides = [(sign, end) for sign, end in ((-1, lower), (1, upper)) if end is not None]
            need.rules = [Ceiling(sign, sign * end) for sign, end in sides if np.isfinite(end)]
            need.tol = constraint.tol
        case public.KnownValues(X, y):
            pairs = zip(space.inputs.points(X), y, strict=True)
            need.values = [Functional.value_at(point, value, equal=True) for point, value in pairs]
        case public.ForceOut(group) | public.VarianceCap(group, 0):
            need.radius[group_position(space, group)] = 0
        case public.ForceIn(group):
            need.forced_in = group_position(space, group)
        case public.Ball(radius):
            need.radius = read_radius(radius)
        case public.NormBudget(0):
            need.radius[:] = 0
        case public.NormBudget(total):
            need.budget = total
        case public.VarianceCap(group, variance):
            need.caps = {group_position(space, group): variance}
        case _:
            raise InputError(
                f"{constraint!r} is not a constraint of rgs_cvx, such as Increasing(0) or "
                "Bounds(0, 1). For CVXPY constraints, use RGSRegressor.cvxpy_model."
            )
    return need


def _require_order(constraint: public.Shape, law: Law) -> None:
    if isinstance(law, Categorical):
        raise InputError(
            f"{constraint} is on a categorical input, which has no order. Give it numeric values."
        )
    # Such an input is mapped by its CDF, and a bounded function that is convex on it is constant.
    if isinstance(constraint, public.Convex | public.Concave) and np.isinf(law.high - law.low):
        raise InputError(
            f"{constraint} needs an input of finite range, and its law is {law}. Give it bounds, "
            "a truncated law or 'empirical'."
        )

"""Constraints resolved against a space: positions, groups and functionals."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.constraints import kinds
from rgs_cvx.constraints.kinds import Constraint, Constraints
from rgs_cvx.constraints.shapes.line_rules import Ceiling, Curved, LineRule, Monotone
from rgs_cvx.model.sites import Functional
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.columns import column_position
from rgs_cvx.space.coordinates import allows_curvature
from rgs_cvx.space.groups import Group
from rgs_cvx.space.kernels import COORDINATES
from rgs_cvx.space.laws import Categorical

SHAPE_RULES: dict[type, LineRule] = {
    kinds.Increasing: Monotone(1),
    kinds.Decreasing: Monotone(-1),
    kinds.Convex: Curved(1),
    kinds.Concave: Curved(-1),
}


@dataclass(eq=False)
class Requirement:
    """What one constraint asks for, in the units of y. Most fields are unused by any one kind."""

    name: str
    unit: float  # sd(y), of which tolerances are shares
    radius: dict[Group, float] = field(default_factory=dict)
    rules: list[LineRule] = field(default_factory=list)
    axis: int | None = None
    tol: float = 0.0
    values: list[Functional] = field(default_factory=list)
    budget: float = np.inf
    caps: dict[Group, float] = field(default_factory=dict)
    forced_in: Group = ()

    def radii(self, groups: Sequence[Group]) -> Array:
        return np.array([self.radius.get(group, np.inf) for group in groups])

    @property
    def is_curved(self) -> bool:
        return any(isinstance(rule, Curved) for rule in self.rules)

    @property
    def needs_every_group(self) -> bool:
        """Whether it may ask for groups that the runs cannot show. A constant meets the others."""
        return bool(self.values or self.forced_in)

    @property
    def is_lazy(self) -> bool:
        """Whether it is imposed only once a fit breaks it."""
        return bool(self.rules or self.values or self.caps or self.budget < np.inf)


def resolve(constraints: Constraints | None, space: AnovaSpace, unit: float) -> list[Requirement]:
    """One requirement per constraint, in order."""
    if constraints is None:
        return []
    if not isinstance(constraints, Sequence) or isinstance(constraints, str):
        raise InputError(f"constraints is {constraints!r}. Give a list, such as [Increasing(0)].")
    return [_resolved(constraint, space, unit) for constraint in constraints]


def _resolved(constraint: Constraint, space: AnovaSpace, unit: float) -> Requirement:
    need = Requirement(repr(constraint), unit)
    match constraint:
        case kinds.Shape() if type(constraint) in SHAPE_RULES:
            need.axis = _axis(constraint, space)
            need.rules, need.tol = [SHAPE_RULES[type(constraint)]], constraint.tol
        case kinds.Bounds(lower, upper):
            sides = [(sign, end) for sign, end in ((-1, lower), (1, upper)) if end is not None]
            need.rules = [Ceiling(sign, sign * end) for sign, end in sides if np.isfinite(end)]
            need.tol = constraint.tol
        case kinds.KnownValues(X, y):
            pairs = zip(space.inputs.points(X), np.asarray(y), strict=True)
            need.values = [Functional.value_at(point, value, equal=True) for point, value in pairs]
        case kinds.ForceOut(group) | kinds.VarianceCap(group, 0):
            need.radius = {space.groups[space.position(group)]: 0.0}
        case kinds.ForceIn(group):
            need.forced_in = space.groups[space.position(group)]
        case kinds.Ball(radius):
            radii = space.per_group(radius, "radius", absent=np.inf).tolist()
            need.radius = dict(zip(space.groups, radii, strict=True))
        case kinds.NormBudget(0):
            need.radius = dict.fromkeys(space.groups, 0.0)
        case kinds.NormBudget(total):
            need.budget = total
        case kinds.VarianceCap(group, variance):
            need.caps = {space.groups[space.position(group)]: variance}
        case _:
            raise InputError(
                f"{constraint!r} is not a constraint of rgs_cvx, such as Increasing(0) or "
                "Bounds(0, 1). For CVXPY constraints, use RGSRegressor.cvxpy_model."
            )
    return need


def _axis(constraint: kinds.Shape, space: AnovaSpace) -> int:
    inputs, key = space.inputs, constraint.input
    is_in_block = isinstance(key, str) and key in inputs.columns and key not in inputs.names
    if is_in_block or (law := space.law(axis := column_position(key, inputs.names))) is None:
        raise InputError(
            f"{constraint} is on a block or on one of its columns, which cannot move alone. Take "
            "the column out of the block, or leave out this constraint."
        )
    if isinstance(law, Categorical):
        raise InputError(
            f"{constraint} is on a categorical input, which has no order. Give it numeric values."
        )
    if law.is_circular:
        raise InputError(
            f"{constraint} is on an angle, whose law {law} repeats at every turn, so only a "
            "constant has that shape. Give a law with two ends, such as vonmises_line, and keep "
            "the angles between them."
        )
    # The metamodel is bounded, and a bounded function that is convex on a whole line is constant.
    is_curved = isinstance(constraint, kinds.Convex | kinds.Concave)
    if is_curved and np.isinf(law.high - law.low):
        raise InputError(
            f"{constraint} needs an input of finite range, and its law is {law}. Give it bounds, "
            "a truncated law or 'empirical'."
        )
    coordinate = getattr(space.kernels[axis].kernel, "coordinate", None)
    if is_curved and not allows_curvature(law, coordinate):
        raise InputError(
            f"{constraint} is in the input's own units, where a function of its "
            f"{COORDINATES[str(coordinate)]} cannot keep one curvature over the range of {law}. "
            "Give its kernel the coordinate 'units'."
        )
    return axis

"""Constraints resolved against a space: positions, groups and functionals."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.errors import InputError
from rgs_cvx.constraints import kinds
from rgs_cvx.constraints.cvxpy_model import CvxpyModel
from rgs_cvx.constraints.kinds import Constraint, Constraints
from rgs_cvx.constraints.own_terms import OwnTerms
from rgs_cvx.constraints.shapes.line_rules import Ceiling, Curved, LineRule, Monotone
from rgs_cvx.model.functionals import MEAN, Functional, admits_a_constant
from rgs_cvx.model.mirrors import Mirror, mirrors_of
from rgs_cvx.model.training import Training
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.columns import InputKey, column_position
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
    swap: Group = ()
    own: OwnTerms | None = None  # those of a user that are no sites
    again: Callable[[Indices], "Requirement"] | None = None
    # Its limits on norms as the user gave them, with the keys of `norm_prices`.
    norm_limits: dict[tuple[str, Group], float] = field(default_factory=dict)

    def on(self, rows: Indices) -> "Requirement":
        """The same for a fit to some rows. A user's function must not see the others."""
        return self.again(rows) if self.again else self

    def radii(self, groups: Sequence[Group]) -> Array:
        return np.array([self.radius.get(group, np.inf) for group in groups])

    @property
    def smooth_inputs(self) -> set[int | None]:
        """Those in which it limits a curvature or a slope."""
        own = (f for p in self.own.placeholders for f in p.functionals) if self.own else ()
        slopes = {p.axis for f in [*self.values, *own] for p in f.probes if p.is_slope}
        return slopes | {self.axis for rule in self.rules if isinstance(rule, Curved)}

    @property
    def needs_every_group(self) -> bool:
        """Whether it may ask for groups that the runs cannot show. A constant meets the others."""
        return bool(self.forced_in or self.swap or self.own or not admits_a_constant(self.values))

    @property
    def is_lazy(self) -> bool:
        """Whether it is imposed only once a fit breaks it."""
        return bool(self.rules or self.values or self.caps or self.own or self.budget < np.inf)


def resolve(constraints: Constraints | None, runs: Training) -> list[Requirement]:
    """One requirement per constraint, in order."""
    needs = [_resolved(constraint, runs) for constraint in _listed(constraints)]
    space = runs.space
    for mirror, group in product(mirrors_for(needs, space), space.groups):
        if mirror.group(group) not in space.groups:
            raise InputError(
                f"The groups have {group} and lack {mirror.group(group)}, so they are not "
                "symmetric. Give both, or neither."
            )
    return needs


def swaps_of(constraints: Constraints | None) -> list[tuple[InputKey, InputKey]]:
    return [(c.first, c.second) for c in _listed(constraints) if isinstance(c, kinds.Symmetric)]


def mirrors_for(needs: Sequence[Requirement], space: AnovaSpace) -> list[Mirror]:
    """None at all, unless there is a symmetry."""
    swaps = [need.swap for need in needs if need.swap]
    return mirrors_of(swaps, len(space.kernels)) if swaps else []


def _listed(constraints: Constraints | None) -> Constraints:
    if not isinstance(constraints, Sequence | None) or isinstance(constraints, str):
        raise InputError(f"constraints is {constraints!r}. Give a list, such as [Increasing(0)].")
    return constraints or ()


def _resolved(constraint: Constraint, runs: Training) -> Requirement:
    need, space = Requirement(repr(constraint), runs.spread), runs.space
    match constraint:
        case kinds.Shape() if type(constraint) in SHAPE_RULES:
            need.axis = _axis(constraint, space)
            need.rules, need.tol = [SHAPE_RULES[type(constraint)]], constraint.tol
        case kinds.Bounds():
            sides = zip((-1, 1), np.ravel(kinds.limits_of(constraint, 1)).tolist(), strict=True)
            need.rules = [Ceiling(sign, sign * end) for sign, end in sides if np.isfinite(end)]
            need.tol = constraint.tol
        case kinds.KnownValues(X, y):
            need.values = [*map(Functional.value_at, space.inputs.points(X), *[np.asarray(y)] * 2)]
        case kinds.Linear(X, weights):
            values, rows = (
                [*map(Functional.value_at, space.inputs.points(X))],
                np.atleast_2d(weights),
            )
            limits = kinds.limits_of(constraint, len(rows))
            need.values = [*map(partial(Functional.summing, values), rows, *limits)]
        case kinds.Mean():
            (lower,), (upper,) = kinds.limits_of(constraint, 1)
            need.values = [replace(MEAN, lower=lower, upper=upper)]
        case kinds.Symmetric():
            need.swap = _swap(constraint, space)
        case kinds.Custom():
            return _custom(constraint, runs, runs.every_row)
        case kinds.ForceOut(group):
            need.radius = {space.groups[space.position(group)]: 0.0}
        case kinds.ForceIn(group):
            need.forced_in = space.groups[space.position(group)]
        case kinds.Ball(radius):
            radii = space.per_group(radius, "radius", absent=np.inf).tolist()
            need.radius = dict(zip(space.groups, radii, strict=True))
            need.norm_limits = {("radius", group): r for group, r in need.radius.items()}
        case kinds.NormBudget(total):
            need.norm_limits, need.budget = {("budget", ()): total}, total or np.inf
            need.radius = {} if total else dict.fromkeys(space.groups, 0.0)
        case kinds.VarianceCap(named, variance):
            group = space.groups[space.position(named)]
            need.norm_limits = {("variance", group): variance}
            (need.caps if variance else need.radius)[group] = variance
        case _:
            raise InputError(
                f"{constraint!r} is not a constraint of rgs_cvx, such as Increasing(0) or "
                "Bounds(0, 1). For CVXPY constraints, use Custom or RGSRegressor.cvxpy_model."
            )
    return need


def _custom(constraint: kinds.Custom, runs: Training, rows: Indices) -> Requirement:
    model: CvxpyModel[Any] = CvxpyModel(runs.at(rows))
    terms = model._terms(constraint.function(model), f"What {constraint} returns")
    sites = terms.as_sites()
    return Requirement(
        repr(constraint),
        runs.spread,
        values=sites or [],
        own=terms if sites is None else None,
        again=partial(_custom, constraint, runs.at(runs.every_row)),
    )


def _swap(constraint: kinds.Symmetric, space: AnovaSpace) -> Group:
    """The inputs have one law already, as `Inputs.pooled` sees to."""
    a, b = (column_position(key, space.inputs.names) for key in astuple(constraint))
    kinds_of = [(space.kernels[c].kernel, c in space.open_kernels) for c in (a, b)]
    if kinds_of[0] != kinds_of[1]:
        raise InputError(f"{constraint} is on inputs with different kernels. Give both the same.")
    if space.constant_inputs() & {a, b}:
        raise InputError(f"{constraint} is on an input that is constant in the runs. Leave it out.")
    return a, b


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

"""A user's CVXPY terms. They are built on placeholders, which are variables in the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import cp
from rgs_cvx.model.functionals import Functional
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.sites import values_of
from rgs_cvx.space.groups import Group


class Placeholder(NamedTuple):
    """It has an entry for each of the ``functionals``. Without any, it is the norm of ``group``."""

    variable: cp.Variable
    functionals: Sequence[Functional]
    sizes: Array  # as in `Sites`
    group: Group | None = None
    runs: Array | None = None  # the points, if the entries are values at the runs

    @property
    def constant(self) -> Array:
        return np.array([functional.constant for functional in self.functionals] or [0.0])

    def set(self, values: Any) -> None:
        self.variable.save_value(np.reshape(values, self.variable.shape))


@dataclass(frozen=True, eq=False)
class OwnTerms:
    """Constraints or a loss, and the placeholders that are in them."""

    placeholders: Sequence[Placeholder]
    constraints: Sequence[cp.Constraint] = ()
    loss: cp.Expression | None = None

    def extra_variables(self) -> list[cp.Variable]:
        """Those that the user made."""
        known = {placeholder.variable.id for placeholder in self.placeholders}
        parts: list[Any] = [*self.constraints, *([] if self.loss is None else [self.loss])]
        return [v for part in parts for v in part.variables() if v.id not in known]

    def set_near(self, level: float, step: float = 0.0, seed: int = 0) -> None:
        """Set the placeholders to a constant function, with each entry moved by up to a step."""
        rng = np.random.default_rng(seed)
        for placeholder in self.placeholders:
            moves = (
                step * rng.uniform(-1, 1, len(placeholder.sizes)) * placeholder.sizes if step else 0
            )
            placeholder.set(level * placeholder.constant + moves)

    def violation(self, model: Metamodel) -> float:
        """That of a function, to which the placeholders are then set. It is inf if unknown."""
        for placeholder in self.placeholders:
            if placeholder.functionals:
                placeholder.set(values_of(model, placeholder.functionals)[0])
            else:
                placeholder.set(model.hilbert_norm(placeholder.group or ()))
        if any(variable.value is None for variable in self.extra_variables()):
            return np.inf
        with np.errstate(all="ignore"):
            amounts = [np.max(constraint.violation()) for constraint in self.constraints]
        return float(np.nan_to_num(np.max([0.0, *amounts]), nan=np.inf, posinf=np.inf))

    def as_sites(self) -> list[Functional] | None:
        """A functional for each row of the constraints, if they are all affine in f."""
        if self.extra_variables() or not all(
            has_two_sides(c) and c.expr.is_affine() for c in self.constraints
        ):
            return None
        self.set_near(0.0)
        terms, sites = [f for own in self.placeholders for f in own.functionals], []
        for constraint in self.constraints:
            rows = side_of(constraint) * cp.vec(constraint.expr, "C")
            slopes, blocks = rows.grad, [np.empty((0, rows.size))]
            for variable, *_ in self.placeholders:
                block = slopes.get(variable, np.zeros((variable.size, rows.size)))
                blocks.append(block.toarray() if scipy.sparse.issparse(block) else block)
            for weights, limit in zip(np.vstack(blocks).T, -rows.value, strict=True):
                ends = (-np.inf, limit) if side_of(constraint) > 0 else (limit, np.inf)
                is_equal = isinstance(constraint, cp.constraints.Equality)
                sites.append(
                    Functional.summing(terms, weights, *([limit] * 2 if is_equal else ends))
                )
        return sites

    def prices(self, *, imposed: bool) -> Array:
        """Those of the rows of each constraint that has two sides."""
        found = [
            -side_of(c) * np.ravel(c.dual_value) if imposed else np.zeros(c.size)
            for c in filter(has_two_sides, self.constraints)
        ]
        return np.concatenate([np.empty(0), *found])


def has_two_sides(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def side_of(constraint: cp.Constraint) -> int:
    """1 if its limit is on the right, as in f <= 2, and -1 if it is on the left.

    CVXPY turns f >= 2 into 2 <= f.
    """
    return -1 if constraint.args[0].is_constant() else 1

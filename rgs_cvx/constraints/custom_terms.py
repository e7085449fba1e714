"""A user's loss and constraints, tied to the variables of a conic program."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import cp
from rgs_cvx.model.sites import Functional
from rgs_cvx.optim.conic.model import Model


class Placeholder(NamedTuple):
    """A variable in standard units that stands for part of the model."""

    variable: cp.Variable
    kind: str  # "intercept", "f", "component" or "hilbert"
    group: int
    points: Array | None  # None stands for the design


class CustomTerms:
    """The `Extension` that carries a user's expressions into a conic program."""

    def __init__(
        self,
        y: Array,
        placeholders: Sequence[Placeholder],
        loss: cp.Expression | None,
        constraints: Sequence[cp.Constraint],
    ) -> None:
        self._placeholders, self._constraints = placeholders, dict(enumerate(constraints))
        self._scale = float(y.std())
        n = len(y)
        self.loss = None if loss is None else loss * (n / (2 * self._scale**2))
        self.probes: list[Functional] = []
        self._sites = []
        for placeholder in placeholders:
            if placeholder.points is None:
                self._sites.append(np.arange(n))
            else:
                first = n + len(self.probes)
                self._sites.append(first + np.arange(len(placeholder.points)))
                self.probes += map(Functional.value_at, placeholder.points)
        self.size = self._size_at_the_mean(n)

    def _size_at_the_mean(self, n: int) -> float:
        """The loss of the constant fit, relative to least squares: a loss has any units."""
        for placeholder in self._placeholders:
            placeholder.variable.value = np.zeros(placeholder.variable.shape)
        with np.errstate(all="ignore"):
            value = None if self.loss is None else self.loss.value
        return 2 * abs(float(value)) / n if value and np.isfinite(value) else 1.0

    def constraints(self, model: Model) -> list[cp.Constraint]:
        ties = []
        for (variable, kind, group, _), sites in zip(self._placeholders, self._sites, strict=True):
            f = model.f.get(group)
            if kind == "hilbert":
                ties.append(variable >= f.hilbert_norm if f else variable == 0)
            elif kind == "component":
                ties.append(variable == (f.at_sites[sites] if f else 0))
            else:
                ties.append(variable == (model.z[sites] if kind == "f" else model.free[0]))
        return [*ties, *self._constraints.values()]

    def infeasibility(self) -> float:
        """The largest violation of the user's constraints, in sd(y)."""
        amounts: list[Any] = [
            np.max(constraint.violation()) for constraint in self._constraints.values()
        ]
        return float(max(amounts, default=0.0)) / self._scale

    def names(self) -> list[str]:
        return [_name(position) for position in self._constraints]

    def without(self, name: str) -> CustomTerms:
        reduced = copy.copy(self)
        reduced._constraints = {i: c for i, c in self._constraints.items() if _name(i) != name}
        return reduced


def _name(position: int) -> str:
    return f"constraints[{position}] of solve"

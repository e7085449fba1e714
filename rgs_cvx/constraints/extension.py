"""A user's terms, rescaled and tied to the variables of the conic model."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.errors import DataWarning
from rgs_cvx.constraints.own_terms import OwnTerms, Placeholder, has_two_sides
from rgs_cvx.model.posing import Posing
from rgs_cvx.optim.conic.extended import Values
from rgs_cvx.optim.conic.model import Model
from rgs_cvx.optim.standard import StandardForm

# A loss that rises more than this many times when a step is doubled grows exponentially there.
STEEP = 8.0
# Of random moves. In a single one, the terms of a row can cancel.
DRAWS = 4
MULTIPLES = 2.0 ** np.arange(-30, 31)
# Of sd(y). What is inside a user's atoms keeps its units, and a solver's tolerances are absolute.
SAFE_SCALES = (1e-4, 1e6)


def warn_of_scale(sd: float) -> None:
    if not SAFE_SCALES[0] <= sd <= SAFE_SCALES[1]:
        warnings.warn(
            f"sd(y) is {sd:.1e}. Parts of your own terms reach the solver in those units, where it "
            "can be wrong and still report 'optimal'. Rescale y to near 1.",
            DataWarning,
            stacklevel=4,
        )


class Frame(NamedTuple):
    """About where the values of f lie, how far they vary, and what that changes of the loss."""

    level: float
    unit: float
    rise: float


def frames_of(terms: OwnTerms, y: Array) -> list[Frame]:
    """Those in which to solve with a user's loss. Under a link, f is not in the units of y."""
    mean, sd = float(y.mean()), float(y.std())
    guesses = [Frame(mean, sd, sd**2), Frame(0.0, 1.0, 1.0)]
    if terms.extra_variables():
        return guesses

    def loss(level: float, step: float = 0.0) -> float:
        terms.set_near(level, step)
        value: Any = terms.loss and terms.loss.value
        return float(np.nan_to_num(value, nan=np.inf, posinf=np.inf, neginf=np.inf).item())

    def rise(step: float) -> float:
        return (loss(level, step) + loss(level, -step)) / 2 - loss(level)

    with np.errstate(all="ignore"):
        offsets = np.concatenate([-MULTIPLES, [0], MULTIPLES])
        levels = np.unique([offsets, mean + sd * offsets])
        best = int(np.argmin([*map(loss, levels)]).clip(1, len(levels) - 2))
        level = minimize_scalar(loss, bounds=levels[[best - 1, best + 1]]).x
        level = float(level) if loss(level) < loss(mean) else mean
        for unit in max(sd, abs(level - mean)) * MULTIPLES[MULTIPLES <= 1][::-1]:
            if 0 < rise(2 * unit) <= STEEP * rise(unit) < np.inf:
                return [Frame(level, float(unit), rise(unit))]
    return guesses


class Extension:
    """The terms on the problem of ``posing``, which gains the sites that they refer to.

    With a loss of the user's, y only tells the solver the ``frame``.
    """

    def __init__(
        self, terms: Sequence[OwnTerms], posing: Posing, frame: Frame | None = None
    ) -> None:
        self._terms, self.size = terms, frame.rise / frame.unit**2 if frame else 1.0
        distinct = {p.variable.id: p for own in terms for p in own.placeholders}
        self._sites, functionals = list[tuple[Placeholder, Indices]](), list(posing.functionals)
        n = posing.n_runs
        for placeholder in distinct.values():
            is_run = not posing.mirrors and np.array_equal(placeholder.runs, posing.design)  # type: ignore[arg-type]
            first = 0 if is_run else n + len(functionals)
            self._sites.append((placeholder, first + np.arange(len(placeholder.functionals))))
            functionals += [] if is_run else placeholder.functionals
        y = posing.y
        y = frame.level + frame.unit * (y - y.mean()) / y.std() if frame else y
        self.posing = replace(posing, y=y, functionals=functionals)
        self._units = np.append(np.ones(n), self.posing.sites().units)

    def tied(self, form: StandardForm, model: Model) -> tuple[Any, list[cp.Constraint]]:
        """The loss in standard units, if it is the user's, and the constraints."""
        stand_ins, self._ties, self._scaled, loss = {}, [], [], None
        for placeholder, sites in self._sites:
            x = cp.Variable(len(placeholder.sizes))
            self._ties.append(self._tie(x, placeholder, sites, model, form.n))
            values = form.mean * placeholder.constant + cp.multiply(
                form.scale * placeholder.sizes, x
            )
            stand_ins[placeholder.variable.id] = values if placeholder.variable.ndim else values[0]
        for own in self._terms:
            if own.loss is not None:
                loss = _substituted(own.loss, stand_ins) / form.to_criterion
            for given in own.constraints:
                scaled, sizes = _substituted(given, stand_ins), _row_sizes(own, given, form)
                if has_two_sides(given):
                    scaled = type(given)(cp.multiply(1 / sizes, scaled.expr), cp.Constant(0))
                self._scaled.append((given, scaled, sizes))
        return loss, [*self._ties, *(scaled for _, scaled, _ in self._scaled)]

    def _tie(self, x: Any, placeholder: Placeholder, sites: Indices, model: Model, n: int) -> Any:
        groups, group = self.posing.space.groups, placeholder.group
        present = {groups[v]: f for v, f in model.f.items()}
        if group and not placeholder.functionals:
            images = [mirror.group(group) for mirror in self.posing.mirrors] or [group]
            norms = [present[image].hilbert_norm for image in images if image in present]
            return x >= sum(norms) / len(images) if norms else x == 0
        if group and sites[0] < n:
            return x == (present[group].at_sites[sites] if group in present else 0)
        return x == cp.multiply(self._units[sites] / placeholder.sizes, model.z[sites])

    def infeasibility(self) -> float:
        every = [*self._ties, *(scaled for _, scaled, _ in self._scaled)]
        return float(np.max([0.0, *(np.max(constraint.violation()) for constraint in every)]))

    def values(self, unit: float) -> tuple[Values, Values]:
        """The user's variables and multipliers, if the criterion was divided by ``unit``."""
        found: Values = []
        for given, scaled, sizes in self._scaled:
            pairs = zip(given.dual_variables, scaled.dual_variables, strict=True)
            found += [(own, unit * np.reshape(its.value, own.shape) / sizes) for own, its in pairs]
        return [(v, v.value) for own in self._terms for v in own.extra_variables()], found


def _row_sizes(terms: OwnTerms, constraint: cp.Constraint, form: StandardForm) -> Array | float:
    """How much the sides of a constraint move when f moves by its usual amount."""
    if not has_two_sides(constraint):
        return 1.0
    for variable in terms.extra_variables():
        variable.save_value(np.zeros(variable.shape))

    def at(step: float, seed: int = 0) -> Array:
        terms.set_near(form.mean, step, seed)
        return np.asarray(constraint.expr.value)

    with np.errstate(all="ignore"):
        moves = np.nan_to_num(np.abs([at(form.scale, seed) for seed in range(DRAWS)] - at(0.0)))
    sizes = np.where(moves.any(axis=0), moves.max(axis=0), 1.0)
    # A curved side can move without limit, and a violation of it would then not show.
    return sizes if constraint.expr.is_affine() else np.minimum(sizes, form.scale)


def _substituted(node: Any, stand_ins: dict[int, cp.Expression]) -> Any:
    if isinstance(node, cp.Variable):
        return stand_ins.get(node.id, node)
    return node.copy([_substituted(arg, stand_ins) for arg in node.args]) if node.args else node

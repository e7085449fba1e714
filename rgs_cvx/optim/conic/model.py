"""The whole problem in CVXPY, written once. It is in standard units."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.errors import DataWarning
from rgs_cvx._util.memory import require_conic
from rgs_cvx.optim.features import Features
from rgs_cvx.optim.point import Point
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.standard import StandardForm

# Of sd(y), for an objective in the user's units. A solver's tolerances are partly absolute.
SAFE_SCALES = (1e-2, 1e5)


class Component(NamedTuple):
    """One group's function: its `Features` b, its values, and a vector as long as its values' norm.

    ``size * b`` has entries near 1, which is how a solver's tolerances must see it.
    """

    b: cp.Expression
    at_sites: cp.Expression
    on_runs: cp.Expression
    size: float

    @property
    def hilbert_norm(self) -> cp.Expression:
        return cp.norm(self.size * self.b) / self.size


Variables = Callable[[StandardForm, int], Component]


def literal(form: StandardForm, v: int) -> Component:
    """The unknown is theta, as in the paper. This is as ill-conditioned as the Gram matrix."""
    root, theta = form.features(v).at_sites, cp.Variable(form.n_sites, name=f"theta_{v}")
    K_theta = root.T @ root @ theta
    return Component(root @ theta, K_theta, cp.multiply(form.shares**0.5, K_theta[: form.n]), 1.0)


def spectral(form: StandardForm, v: int) -> Component:
    """The unknown is a multiple of b, in which both norms are diagonal."""
    at_sites, _, values = form.features(v)
    lengths = np.linalg.norm(at_sites / form.sizes, axis=1)
    # With no Hilbert norm in play, b may be huge, and each direction gets its own unit.
    units = lengths if form.unbounded[v] else lengths.max()
    b = cp.multiply(1 / units, cp.Variable(len(lengths), name=f"x_{v}"))
    return Component(b, b @ at_sites, cp.multiply(values**0.5, b), lengths.max())


FORMULATIONS = {"spectral": spectral, "literal": literal}


class Model:
    """The problem with the penalised groups in ``index``, and the others at zero.

    Only the penalties are parameters, so that one compiled model serves a whole path.
    """

    def __init__(self, form: StandardForm, index: Indices, variables: Variables = spectral) -> None:
        require_conic(len(index) + form.pooled.any(), form.n_sites)
        self.index, n = index, form.n
        self.f = f = {v: variables(form, v) for v in index.tolist()}
        self.mu, self.gamma = ({v: cp.Parameter(nonneg=True) for v in f} for _ in range(2))
        self.penalise(form)
        # The intercept and the free groups make one term, and the pooled groups another.
        self._pool = Features.of_gram(form.pooled_gram, form.sizes)
        self.free = _combination(form.free_basis.T, "free")
        self._pooled = (
            cp.Variable(len(self._pool.values), name="pooled")
            if self._pool.values.size
            else np.empty(0)
        )
        self.z = z = self.free + self._pooled @ self._pool.at_sites + sum(f[v].at_sites for v in f)

        fitted = cp.Variable(n, name="fitted")
        self.loss = form.weights @ form.loss._atom(form.y, fitted)
        self.penalty = (
            sum(self.gamma[v] * cp.norm(f[v].on_runs) for v in f if form.q[v])
            + sum(self.mu[v] * f[v].hilbert_norm for v in f if form.p[v])
            + sum(form.ridge[v] * cp.sum_squares(f[v].b) for v in f if form.ridge[v])
            + (cp.sum_squares(self._pooled) / 2 if self._pool.values.size else 0)
        )

        # Each is listed with its sites, and with the sign that turns CVXPY's multiplier into u.
        self._sites = [(np.arange(n), 1, fitted == z[:n])]
        is_equal = form.lower == form.upper
        for ends, applies, sign, relation in (
            (form.lower, is_equal, -1, cp.Zero),
            (form.lower, ~is_equal, 1, cp.NonNeg),
            (form.upper, ~is_equal, -1, lambda over: over <= 0),
        ):
            if (j := np.flatnonzero(applies & np.isfinite(ends))).size:
                over = (z[n + j] - ends[j]) / form.sizes[n + j]
                self._sites.append((n + j, sign, relation(over)))
        balls = [_ball(f[v], form.radius[v]) for v in f if form.radius[v] < np.inf]
        self._caps = {
            v: cp.norm(form.cap_roots[v] / limit @ f[v].b) <= 1
            for v, limit in form.caps.items()
            if v in f and form.cap_roots[v].size
        }
        self._budget: list[Any] = []
        if f and form.budget < np.inf:
            self._budget = [sum(f[v].hilbert_norm for v in f) / form.budget <= 1]
        limits = (constraint for *_, constraint in self._sites)
        self.constraints = [*limits, *balls, *self._caps.values(), *self._budget]

    def penalise(self, form: StandardForm) -> None:
        for v in self.f:
            self.mu[v].value, self.gamma[v].value = form.p[v], form.q[v]

    def point(self, form: StandardForm, unit: float, n_iter: int) -> Point:
        """The solver's answer, if it minimised the criterion divided by ``unit``."""
        u = np.zeros(form.n_sites)
        for sites, sign, constraint in self._sites:
            u[sites] += sign * unit * constraint.dual_value / form.sizes[sites]
        return Point(
            form,
            {v: component.b.value for v, component in self.f.items()},
            self.free.value,
            getattr(self._pooled, "value", self._pooled) @ self._pool.to_theta,
            u,
            sum(unit * float(spent.dual_value) / form.budget for spent in self._budget),
            {v: unit * float(cap.dual_value) / form.caps[v] for v, cap in self._caps.items()},
            n_iter,
        )


def _combination(rows: Array, name: str) -> cp.Expression:
    return cp.Variable(len(rows), name=name) @ rows if len(rows) else cp.Constant(rows.sum(axis=0))


def _ball(f: Component, radius: float) -> cp.Constraint:
    reach = radius * f.size
    return cp.norm(f.size * f.b / max(reach, 1)) <= min(reach, 1)


def whole_problem(problem: Problem) -> cp.Problem:
    """The model of all the groups, with its objective in the user's units."""
    form = StandardForm(problem)
    if not SAFE_SCALES[0] <= (sd := problem.y.std()) <= SAFE_SCALES[1]:
        warnings.warn(
            f"sd(y) is {sd:.1e}. On an objective in those units, a solver can be wrong and "
            "still report 'optimal'. Rescale y to near 1, or use solve_conic.",
            DataWarning,
            stacklevel=3,
        )
    model = Model(form, np.flatnonzero(form.penalised & (form.traces > 0)))
    criterion = form.to_criterion * (model.loss + model.penalty)
    return cp.Problem(cp.Minimize(criterion), model.constraints)

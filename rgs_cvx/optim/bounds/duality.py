"""The solvers' own lower bounds, from weak duality. They stop on these, and prove nothing by them.

The dual condition of a group asks whether its gradient w splits as sqrt(values) * s + e, with
||s|| <= q and ||e|| <= p. Every figure here comes from an explicit split, so an inexact root
loosens the bound and never invalidates it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.optim.checker.claims import Witness
from rgs_cvx.optim.roots import SMALLEST_SHIFT, balance_bracket, balance_root, secular_root
from rgs_cvx.optim.stack import GroupStack, row_norms
from rgs_cvx.optim.standard import StandardForm

# A bound is off by as much as the split is unbalanced, so this is near rounding level.
SPLIT_ACCURACY = 1e-14


class Gradients(NamedTuple):
    """The data of the dual conditions, one row per group, in Hilbert-norm coordinates."""

    w: Array
    values: Array
    p: Array
    q: Array
    radius: Array

    @classmethod
    def of(cls, stack: GroupStack, z: Array) -> "Gradients":
        """From coordinates ``z = U' u``."""
        return cls(np.sqrt(stack.values) * z, stack.values, stack.p, stack.q, stack.radius)

    def rows(self, mask: np.ndarray) -> "Gradients":
        return Gradients(*(field[mask] for field in self))


class Dual(NamedTuple):
    """A bound, and the vector u and the splits behind it. It holds for the groups of ``stack``.

    A split is s = U (tau values / (1 + tau values)) z, where z = U' u; the bound is at t u.
    """

    bound: float
    t: float
    taus: Array
    u: Array
    z: Array
    stack: GroupStack

    @classmethod
    def of(
        cls, stack: GroupStack, u: Array, y: Array, z: Array, taus: Array | None = None
    ) -> "Dual":
        scaled = best_scaled_bound(Gradients.of(stack, z), float(u @ y), float(u @ u), taus)
        return cls(*scaled, u, z, stack)

    def witness(self, scale: float, screened: Mapping[int, Array]) -> Witness:
        """The vectors times ``scale``, with the splits that screening found for other groups."""
        stack, factor = self.stack, self.t * scale
        own, helped = np.zeros((len(self.z), stack.n)), np.flatnonzero(self.taus)
        coordinates = split_shares(self.taus, stack.values) * self.z
        own[helped] = stack.rows(helped).expand(coordinates[helped])
        positions = np.array([*stack.index.tolist(), *screened], dtype=np.intp)
        return Witness(factor * self.u, positions, factor * np.vstack([own, *screened.values()]))


def split_shares(taus: Array, values: Array) -> Array:
    """The share of each coordinate of u that goes to s. A tau may be 0 or infinite."""
    with np.errstate(divide="ignore", over="ignore"):
        return values / (1 / taus[:, None] + values)


def dual_norms(gradients: Gradients) -> Array:
    """The factor by which a group's penalties must grow for its dual condition to hold.

    At the optimum it is 1 for a selected group, or more if its ball is active. A group with a
    dual norm below 1 is zero in every optimum.
    """
    return best_splits(gradients)[0]


def best_splits(
    gradients: Gradients, exact_above: float = 0.0, guess: Array | None = None
) -> tuple[Array, Array]:
    """The dual norms, and the tau of the split that gives each, from a ``guess`` or 0.

    A norm of ``exact_above`` or less may be only an upper bound.
    """
    w, values, p, q, _ = gradients
    lengths = row_norms(w)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        by_q_alone = np.sqrt(np.where(w == 0, 0, w * w / values).sum(axis=1)) / q
        by_p_alone = np.where(lengths > 0, lengths / p, 0.0)
    norms, taus = np.fmin(by_p_alone, by_q_alone), np.where(by_q_alone < by_p_alone, np.inf, 0.0)
    both = (p > 0) & (q > 0) & (norms > exact_above) & (row_norms(w * np.sqrt(values)) > 0)
    if both.any():
        equation = w[both] ** 2, values[both], p[both] / q[both]
        start = np.clip(0.0 if guess is None else guess[both], *balance_bracket(*equation))
        roots, larger = balance_root(*equation, start, SPLIT_ACCURACY, exact_above * p[both])
        balanced = larger / p[both]
        taus[both] = np.where(balanced < norms[both], roots, taus[both])
        norms[both] = np.fmin(norms[both], balanced)
    return norms, taus


def _shortfalls(gradients: Gradients) -> tuple[Array, Array]:
    """The least ||e|| over splits with ||s|| <= q, and the tau of each."""
    w, values, _, q, _ = gradients
    shortfalls = row_norms(w)
    helped = (q > 0) & (row_norms(w * np.sqrt(values)) > 0)
    w, values, q = w[helped], values[helped], q[helped]
    least = SMALLEST_SHIFT * values.max(axis=1)
    rho = least + secular_root(values * w * w, least[:, None] + values, 1.0, q, np.zeros(len(q)))
    inverse = 1 / (rho[:, None] + values)
    used = np.minimum(1, q / row_norms(np.sqrt(values) * w * inverse))[:, None]
    shortfalls[helped] = row_norms(w * (1 - used + used * rho[:, None] * inverse))
    taus = np.zeros(len(helped))
    taus[helped] = 1 / rho
    return shortfalls, taus


def best_scaled_bound(
    gradients: Gradients,
    linear: float,
    quadratic: float,
    guess: Array | None = None,
    ridge: Array | None = None,
) -> tuple[float, float, Array]:
    """The best of a few bounds ``t linear - t^2 quadratic / 2 - charges``, for t in [0, 1].

    Its t and the tau of each split come with it. A ball or a ``ridge`` lets a group break its dual
    condition, at a charge.
    """
    best: tuple[float, float, Array] = 0.0, 0.0, np.zeros(len(gradients.w))
    if linear <= 0:
        return best
    norms, balanced = best_splits(gradients, 1.0, guess)
    ridge = np.zeros(len(norms)) if ridge is None else ridge
    in_ball = np.isfinite(gradients.radius) | (ridge > 0)
    largest = min(
        linear / quadratic if quadratic else 1.0, 1 / float(norms[~in_ball].max(initial=1.0))
    )
    if not largest:
        return best
    # A wide ball charges dearly for a slight excess; scaling that excess away is cheaper.
    for t in [largest, *sorted(1 / norms[in_ball & (norms * largest > 1)], reverse=True)]:
        bound, taus = t * linear - t * t * quadratic / 2, balanced.copy()
        if bound <= best[0]:
            break
        # A group that was scaled onto its limit can stay a few roundings above it.
        over = in_ball & (t * norms > 1 + 4 * EPS)
        if over.any():
            charged = gradients.rows(over)
            shortfalls, taus[over] = _shortfalls(charged._replace(w=t * charged.w))
            excess = np.maximum(shortfalls - charged.p, 0)
            with np.errstate(divide="ignore", invalid="ignore"):
                lengths = np.fmin(excess / (2 * ridge[over]), charged.radius)
            bound -= float(lengths @ (excess - ridge[over] * lengths))
        if bound > best[0]:
            best = float(bound), float(t), taus
    return best


def bound_on_stack(form: StandardForm, stack: GroupStack, u: Array) -> Dual:
    """A lower bound on the problem restricted to ``stack``, from any vector ``u``."""
    u = form.project(u)
    return Dual.of(stack, u, form.project(form.y), stack.coordinates(u))

"""Lower bounds from weak duality.

The dual condition of a group asks whether its gradient w splits as sqrt(values) * s + e, with
||s|| <= q and ||e|| <= p. Every figure here comes from an explicit split, so an inexact root
loosens the bound and never invalidates it.
"""

from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.optim.roots import SMALLEST_SHIFT, balance_root, secular_root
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


def dual_norms(gradients: Gradients, exact_above: float = 0.0, taus: Array | None = None) -> Array:
    """The factor by which a group's penalties must grow for its dual condition to hold.

    At the optimum it is 1 for a selected group, or more if its ball is active. A group with a
    dual norm below 1 is zero in every optimum. A figure of ``exact_above`` or less may be only an
    upper bound. ``taus`` are guesses at the roots, or 0.
    """
    w, values, p, q, _ = gradients
    lengths = row_norms(w)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        by_q_alone = np.sqrt(np.where(w == 0, 0, w * w / values).sum(axis=1)) / q
        norms = np.where(lengths > 0, np.fmin(lengths / p, by_q_alone), 0.0)
    both = (p > 0) & (q > 0) & (norms > exact_above) & (row_norms(w * np.sqrt(values)) > 0)
    if both.any():
        guess = np.zeros(len(w)) if taus is None else taus
        _, balanced = balance_root(
            w[both] ** 2, values[both], p[both], q[both], guess[both], SPLIT_ACCURACY, exact_above
        )
        norms[both] = np.fmin(norms[both], balanced)
    return norms


def dual_norms_at(stack: GroupStack, u: Array) -> Array:
    """The dual norm of each group of ``stack`` at the vector ``u``."""
    return dual_norms(Gradients.of(stack, stack.coordinates(u)))


def _shortfalls(gradients: Gradients) -> Array:
    """The least ||e|| over splits with ||s|| <= q."""
    w, values, _, q, _ = gradients
    shortfalls = row_norms(w)
    helped = (q > 0) & (row_norms(w * np.sqrt(values)) > 0)
    w, values, q = w[helped], values[helped], q[helped]
    least = SMALLEST_SHIFT * values.max(axis=1)
    rho = least + secular_root(values * w * w, least[:, None] + values, 1.0, q, np.zeros(len(q)))
    inverse = 1 / (rho[:, None] + values)
    used = np.minimum(1, q / row_norms(np.sqrt(values) * w * inverse))[:, None]
    shortfalls[helped] = row_norms(w * (1 - used + used * rho[:, None] * inverse))
    return shortfalls


def best_scaled_bound(
    gradients: Gradients, linear: float, quadratic: float, taus: Array | None = None
) -> float:
    """The best of a few bounds ``t linear - t^2 quadratic / 2 - ball terms``, for t in [0, 1]."""
    if linear <= 0:
        return 0.0
    norms = dual_norms(gradients, 1.0, taus)
    in_ball = np.isfinite(gradients.radius)
    largest = min(
        linear / quadratic if quadratic else 1.0, 1 / float(norms[~in_ball].max(initial=1.0))
    )
    # A wide ball charges dearly for a slight excess; scaling that excess away is cheaper.
    scales = [largest, *sorted(1 / norms[in_ball & (norms * largest > 1)], reverse=True)]
    best = 0.0
    for t in scales:
        bound = t * linear - t * t * quadratic / 2
        if bound <= best:
            break
        # A group that was scaled onto its limit can stay a few roundings above it.
        charged = gradients.rows(in_ball & (t * norms > 1 + 4 * EPS))
        if len(charged.w):
            excess = _shortfalls(charged._replace(w=t * charged.w)) - charged.p
            bound -= float(charged.radius @ np.maximum(excess, 0))
        best = max(best, bound)
    return float(best)


def bound_on_stack(form: StandardForm, stack: GroupStack, u: Array) -> float:
    """A lower bound on the problem restricted to ``stack``, from any vector ``u``."""
    u = form.project(u)
    gradients = Gradients.of(stack, stack.coordinates(u))
    return best_scaled_bound(gradients, float(u @ form.project(form.y)), float(u @ u))

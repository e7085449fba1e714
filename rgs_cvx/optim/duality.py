"""Lower bounds from weak duality.

The dual condition of a group asks whether its gradient w splits as sqrt(values) * s + e, with
||s|| <= q and ||e|| <= p. Every figure here comes from an explicit split, so an inexact root
loosens the bound and never invalidates it.
"""

from typing import NamedTuple

import numpy as np

from rgs_cvx.checks import Array
from rgs_cvx.optim.standard import Blocks, StandardForm, row_norms

MAX_ROOT_STEPS = 100
# Stands in for rho = 0, as a share of the largest eigenvalue.
SMALLEST_SHIFT = 1e-60


class Gradients(NamedTuple):
    """The data of the dual conditions, one row per group, in Hilbert-norm coordinates."""

    w: Array
    values: Array
    p: Array
    q: Array
    radius: Array

    @classmethod
    def of(cls, blocks: Blocks, z: Array) -> "Gradients":
        """From coordinates ``z = U' u``."""
        return cls(np.sqrt(blocks.values) * z, blocks.values, blocks.p, blocks.q, blocks.radius)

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
        guesses = None if taus is None else taus[both]
        norms[both] = np.fmin(
            norms[both], _balanced_split(gradients.rows(both), exact_above, guesses)
        )
    return norms


def dual_norms_at(blocks: Blocks, u: Array) -> Array:
    """The dual norm of each of ``blocks`` at the vector ``u``."""
    return dual_norms(Gradients.of(blocks, blocks.coordinates(u)))


def _balanced_split(gradients: Gradients, enough: float, taus: Array | None) -> Array:
    """max(||s|| / q, ||e|| / p) at the split that makes them equal; Newton in log(tau)."""
    w, values, p, q, _ = gradients
    squares = w * w
    weighted = squares * values
    typical = weighted.sum(axis=1) / squares.sum(axis=1)
    high = -np.log(SMALLEST_SHIFT * typical)
    log_tau = low = np.minimum(np.log(q) - np.log(p) - np.log(typical) / 2, high)
    if taus is not None:
        log_tau = np.clip(np.log(taus + 1e-300), low, high)
    for step in range(MAX_ROOT_STEPS):
        tau = np.exp(log_tau)
        kept = 1 / (1 + tau[:, None] * values)
        e_terms, s_terms = squares * kept**2, weighted * kept**2
        e_sum, s_sum = e_terms.sum(axis=1), s_terms.sum(axis=1)
        e_share, s_share = np.sqrt(e_sum) / p, tau * np.sqrt(s_sum) / q
        imbalance = np.log(s_share) - np.log(e_share)
        settled = (np.abs(imbalance) < 1e-14) | (high - low < 1e-13)
        settled |= np.maximum(e_share, s_share) <= enough
        if settled.all():
            break
        low, high = np.where(imbalance < 0, log_tau, low), np.where(imbalance > 0, log_tau, high)
        slope = 1 + np.vecdot(s_terms, kept) / s_sum - np.vecdot(e_terms, kept) / e_sum
        newton = log_tau - imbalance / np.maximum(slope, 1e-12)
        trusted = (low <= newton) & (newton <= high) & (step < 20 or step % 2 == 0)
        log_tau = np.where(settled, log_tau, np.where(trusted, newton, (low + high) / 2))
    return np.maximum(e_share, s_share)


def _shortfalls(gradients: Gradients) -> Array:
    """The least ||e|| over splits with ||s|| <= q."""
    w, values, _, q, _ = gradients
    shortfalls = row_norms(w)
    helped = (q > 0) & (row_norms(w * np.sqrt(values)) > 0)
    w, values, q = w[helped], values[helped], q[helped]
    rho = SMALLEST_SHIFT * values.max(axis=1)
    for _ in range(MAX_ROOT_STEPS):
        inverse = 1 / (rho[:, None] + values)
        s = np.sqrt(values) * w * inverse
        length = row_norms(s)
        if (length <= q * (1 + 1e-15)).all():
            break
        rho = rho + np.maximum(length / q - 1, 0) * length**2 / np.vecdot(s * s, inverse)
    used = np.minimum(1, q / length)[:, None]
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
        charged = gradients.rows(in_ball & (t * norms > 1 + 1e-15))
        if len(charged.w):
            excess = _shortfalls(charged._replace(w=t * charged.w)) - charged.p
            bound -= float(charged.radius @ np.maximum(excess, 0))
        best = max(best, bound)
    return float(best)


def bound_on_blocks(form: StandardForm, blocks: Blocks, u: Array) -> float:
    """A lower bound on the problem restricted to ``blocks``, from any vector ``u``."""
    u = form.project(u)
    gradients = Gradients.of(blocks, blocks.coordinates(u))
    return best_scaled_bound(gradients, float(u @ form.project(form.y)), float(u @ u))

"""The exact minimiser over one group: the proximal map of its penalties and ball.

For coordinates z, it is g = (1 - q / ||h||)+ h, where h = values z / (rho + values) and the
scalar rho is a root. Each root is that of a concave increasing function, so Newton's method
converges from the left without safeguards.
"""

import math
from typing import NamedTuple

import numpy as np

from rgs_cvx.checks import Array
from rgs_cvx.optim.standard import Blocks, row_norms

MAX_ROOT_STEPS = 100
ROOT_TOLERANCE = 2e-15
# A group this close to its threshold stays at zero, so that mu = mu_max selects nothing.
THRESHOLD = 1 + 1e-13


class Update(NamedTuple):
    """The minimiser of each group, and the scalars that its derivative needs."""

    g: Array
    rho: Array
    shrink: Array
    on_ball: np.ndarray


def update_block(blocks: Blocks, row: int, z: Array, tau: float) -> tuple[Array, float]:
    """Update one group. ``tau`` is a guess at 1 / rho; the root is returned for the next call.

    Sweeps call this once per group, where plain floats are several times faster than
    ``update_blocks`` on a single row.
    """
    values, p, q = blocks.values[row, : len(z)], float(blocks.p[row]), float(blocks.q[row])
    squares = values * z * z
    if math.sqrt(squares.sum()) <= p * THRESHOLD:
        return np.zeros_like(z), tau
    h = z
    if p > 0:
        for _ in range(MAX_ROOT_STEPS):
            kept = 1 / (1 + tau * values)
            terms = squares * kept * kept
            total = float(terms.sum())
            excess = math.sqrt(total) / p - 1
            if abs(excess) <= ROOT_TOLERANCE:
                break
            tau = max(tau + excess * total / float(terms @ (values * kept)), 0.0)
        h = tau * values * z / (1 + tau * values)
    length = math.sqrt(h @ h)
    if length <= q * THRESHOLD:
        return np.zeros_like(z), tau
    g = (1 - q / length) * h
    radius = blocks.radius[row : row + 1]
    if radius[0] < np.inf and math.sqrt(g @ (g / values)) > radius[0]:
        start = np.array([1 / tau if p > 0 else 0.0])
        rho = _rho_on_ball(z[None], values[None], np.array([q]), radius, start)
        g = _shrunk(z[None], values[None], np.array([q]), rho)[0][0]
    return g, tau


def update_blocks(
    blocks: Blocks, z: Array, step: float = 1.0, guess: Array | None = None
) -> Update:
    """Update every group at once, with penalties multiplied by ``step``; ``guess`` is a rho."""
    values, p, q = blocks.values, step * blocks.p, step * blocks.q
    squares = values * z * z
    live = (np.sqrt(squares.sum(axis=1)) > p * THRESHOLD) & (blocks.radius > 0)
    rho = np.where(live, 0.0, np.inf)
    rows = live & (p > 0)
    if rows.any():
        start = np.zeros(len(z)) if guess is None else 1 / np.where(guess > 0, guess, np.inf)
        rho[rows] = 1 / _tau(squares[rows], values[rows], p[rows], start[rows])
    g, shrink = _shrunk(z, values, q, rho)
    on_ball = blocks.hilbert_norms(g) > blocks.radius
    if on_ball.any():
        parts = z[on_ball], values[on_ball], q[on_ball]
        rho[on_ball] = _rho_on_ball(*parts, blocks.radius[on_ball], rho[on_ball])
        g[on_ball], shrink[on_ball] = _shrunk(*parts, rho[on_ball])
    return Update(g, rho, shrink, on_ball)


def _tau(squares: Array, values: Array, p: Array, tau: Array) -> Array:
    """Solve ||sqrt(values) z / (1 + tau values)|| = p."""
    for _ in range(MAX_ROOT_STEPS):
        kept = 1 / (1 + tau[:, None] * values)
        terms = squares * kept * kept
        total = terms.sum(axis=1)
        excess = np.sqrt(total) / p - 1
        if np.abs(excess).max() <= ROOT_TOLERANCE:
            break
        tau = np.maximum(tau + excess * total / np.vecdot(terms, values * kept), 0)
    return tau


def _rho_on_ball(z: Array, values: Array, q: Array, radius: Array, rho: Array) -> Array:
    """Solve radius / ||h / sqrt(values)|| + q / ||h|| = 1, from a rho below the root."""
    squares = values * z * z
    for _ in range(MAX_ROOT_STEPS):
        inverse = 1 / (rho[:, None] + values)
        b_terms = squares * inverse * inverse
        h_terms = b_terms * values
        b_sum, h_sum = b_terms.sum(axis=1), h_terms.sum(axis=1)
        ball_share, q_share = radius / np.sqrt(b_sum), q / np.sqrt(h_sum)
        deficit = 1 - ball_share - q_share
        if deficit.max() <= ROOT_TOLERANCE:
            break
        slope = ball_share * np.vecdot(b_terms, inverse) / b_sum
        slope += q_share * np.vecdot(h_terms, inverse) / h_sum
        rho = rho + np.maximum(deficit, 0) / slope
    return rho


def _shrunk(z: Array, values: Array, q: Array, rho: Array) -> tuple[Array, Array]:
    h = values * z / (rho[:, None] + values)
    lengths = row_norms(h)
    shrink = np.divide(lengths - q, lengths, out=np.zeros_like(q), where=lengths > q * THRESHOLD)
    return shrink[:, None] * h, shrink


def summed_jacobian(blocks: Blocks, z: Array, update: Update) -> Array:
    """The n x n matrix sum U_v J_v U_v', where J_v is the derivative of g_v in z_v.

    J = shrink (diag(d) + rho c c' / c'h) + (1 - shrink) h h' / h'h, with
    d = values / (rho + values) and c = h / (rho + values). An active ball restricts J to the
    ball's tangent space.
    """
    rows = np.flatnonzero(update.shrink > 0)
    z, values = z[rows], blocks.values[rows]
    rho, shrink = update.rho[rows, None], update.shrink[rows, None]
    inverse = 1 / (rho + values)
    diagonal = shrink * values * inverse
    h = values * z * inverse
    c = h * inverse
    along_c = c * np.sqrt(shrink * rho / np.vecdot(c, h)[:, None])
    along_h = h * np.sqrt((1 - shrink) / np.vecdot(h, h)[:, None])

    normal = z * inverse
    pushed = diagonal * normal
    for direction in (along_c, along_h):
        pushed += direction * np.vecdot(direction, normal)[:, None]
    pushed *= (update.on_ball[rows] / np.sqrt(np.vecdot(pushed, normal)))[:, None]

    directions, roots = np.stack([along_c, along_h, pushed], axis=1), np.sqrt(diagonal)
    total, low_rank = np.zeros((blocks.n, blocks.n)), np.empty((len(rows), 3, blocks.n))
    for k, row in enumerate(rows):
        basis = blocks.bases[row]
        low_rank[k] = directions[k, :, : len(basis)] @ basis
        factor = roots[k, : len(basis), None] * basis
        total += factor.T @ factor
    added, removed = low_rank[:, :2].reshape(-1, blocks.n), low_rank[:, 2]
    return total + added.T @ added - removed.T @ removed

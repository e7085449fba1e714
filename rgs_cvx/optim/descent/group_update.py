"""The exact minimiser over one group: the proximal map of its penalties and ball.

For coordinates z, it is g = (1 - q / ||h||)+ h, where h = values z / (rho + values) and the
scalar rho is a root. It is the point that the paper's Propositions 8.2 to 8.4 find with two.
"""

import math
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.roots import ball_root, secular_root
from rgs_cvx.optim.stack import GroupStack, row_norms

# A group this close to its threshold stays at zero, so that mu = mu_max selects nothing.
THRESHOLD = 1 + 1e-13


class Update(NamedTuple):
    """The minimiser of each group, and the scalars that its derivative needs."""

    g: Array
    rho: Array
    shrink: Array
    on_ball: np.ndarray


def update_group(stack: GroupStack, row: int, z: Array, tau: float) -> tuple[Array, float]:
    """Update one group. ``tau`` is a guess at 1 / rho; the root is returned for the next call.

    Sweeps call this once per group, where it is several times faster than ``update_groups`` on
    a single row.
    """
    values, p, q = stack.values[row, : len(z)], float(stack.p[row]), float(stack.q[row])
    squares = values * z * z
    if math.sqrt(squares.sum()) <= p * THRESHOLD:
        return np.zeros_like(z), tau
    h = z
    if p > 0:
        tau = float(secular_root(squares, 1.0, values, stack.p[row], np.asarray(tau)))
        h = tau * values * z / (1 + tau * values)
    length = math.sqrt(h @ h)
    if length <= q * THRESHOLD:
        return np.zeros_like(z), tau
    g = (1 - q / length) * h
    radius = stack.radius[row : row + 1]
    if radius[0] < np.inf and math.sqrt(g @ (g / values)) > radius[0]:
        start = np.array([1 / tau if p > 0 else 0.0])
        rho = ball_root(z[None], values[None], np.array([q]), radius, start)
        g = _shrunk(z[None], values[None], np.array([q]), rho)[0][0]
    return g, tau


def update_groups(
    stack: GroupStack, z: Array, step: float = 1.0, guess: Array | None = None
) -> Update:
    """Update every group at once, with penalties multiplied by ``step``; ``guess`` is a rho."""
    values, p, q = stack.values, step * stack.p, step * stack.q
    squares = values * z * z
    live = (np.sqrt(squares.sum(axis=1)) > p * THRESHOLD) & (stack.radius > 0)
    rho = np.where(live, 0.0, np.inf)
    rows = live & (p > 0)
    if rows.any():
        start = np.zeros(len(z)) if guess is None else 1 / np.where(guess > 0, guess, np.inf)
        rho[rows] = 1 / secular_root(squares[rows], 1.0, values[rows], p[rows], start[rows])
    g, shrink = _shrunk(z, values, q, rho)
    on_ball = stack.hilbert_norms(g) > stack.radius
    if on_ball.any():
        parts = z[on_ball], values[on_ball], q[on_ball]
        rho[on_ball] = ball_root(*parts, stack.radius[on_ball], rho[on_ball])
        g[on_ball], shrink[on_ball] = _shrunk(*parts, rho[on_ball])
    return Update(g, rho, shrink, on_ball)


def _shrunk(z: Array, values: Array, q: Array, rho: Array) -> tuple[Array, Array]:
    h = values * z / (rho[:, None] + values)
    lengths = row_norms(h)
    shrink = np.divide(lengths - q, lengths, out=np.zeros_like(q), where=lengths > q * THRESHOLD)
    return shrink[:, None] * h, shrink


def summed_jacobian(stack: GroupStack, z: Array, update: Update) -> Array:
    """The n x n matrix sum U_v J_v U_v', where J_v is the derivative of g_v in z_v.

    J = shrink (diag(d) + rho c c' / c'h) + (1 - shrink) h h' / h'h, with
    d = values / (rho + values) and c = h / (rho + values). An active ball restricts J to the
    ball's tangent space.
    """
    rows = np.flatnonzero(update.shrink > 0)
    z, values = z[rows], stack.values[rows]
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
    total, low_rank = np.zeros((stack.n, stack.n)), np.empty((len(rows), 3, stack.n))
    for k, row in enumerate(rows):
        basis = stack.bases[row]
        low_rank[k] = directions[k, :, : len(basis)] @ basis
        factor = roots[k, : len(basis), None] * basis
        total += factor.T @ factor
    added, removed = low_rank[:, :2].reshape(-1, stack.n), low_rank[:, 2]
    return total + added.T @ added - removed.T @ removed

"""The exact minimiser over one group: the proximal map of its penalties and ball.

For coordinates z, it is g = (1 - q / ||h||)+ h, where h = values z / (rho + values) and the
scalar rho is a root. It is the point that the paper's Propositions 8.2 to 8.4 find with two.
"""

import math

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.roots import ball_root, secular_root
from rgs_cvx.optim.stack import GroupStack

# A group this close to its threshold stays at zero, so that mu = mu_max selects nothing.
THRESHOLD = 1 + 1e-13


def update_group(stack: GroupStack, row: int, z: Array, tau: float) -> tuple[Array, float]:
    """Update one group. ``tau`` is a guess at 1 / rho; the root is returned for the next call."""
    values, p, q = stack.values[row, : len(z)], float(stack.p[row]), float(stack.q[row])
    squares = values * z * z
    if math.sqrt(squares.sum()) <= p * THRESHOLD or not stack.radius[row]:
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
        h = values * z / (ball_root(z[None], values[None], np.array([q]), radius, start) + values)
        g = max(1 - q / math.sqrt(h @ h), 0.0) * h
    return g, tau

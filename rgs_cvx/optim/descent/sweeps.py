"""Coordinate descent, one group at a time: plain or with Anderson extrapolation."""

import math
from collections.abc import Iterator

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.roots import ball_root, secular_root
from rgs_cvx.optim.stack import GroupStack
from rgs_cvx.optim.standard import StandardForm

# Sweeps between extrapolations, and between checks of the gap, which cost time of their own.
HISTORY = 5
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


def sweeps(
    form: StandardForm, stack: GroupStack, g: Array, *, extrapolate: bool = True
) -> Iterator[tuple[Array, Array]]:
    """Yield the coordinates and the residual after each sweep over the groups, without end."""
    taus = [0.0] * len(g)
    history = [g]
    while True:
        g = g.copy()
        residual = form.project(form.y - stack.combine(g))
        for row, basis in enumerate(stack.bases):
            old = g[row, : len(basis)]
            new, taus[row] = update_group(stack, row, basis @ residual + old, taus[row])
            change = new - old
            if change.any():
                residual -= change @ basis
                old[:] = new
        yield g, form.project(residual)
        if not extrapolate:
            continue
        history.append(g)
        if len(history) > HISTORY:
            candidate = stack.into_balls(_extrapolate(np.array(history)))
            if form.objective(stack, candidate) < form.objective(stack, g):
                g = candidate
            history = [g]


def _extrapolate(history: Array) -> Array:
    """The affine combination of the iterates whose steps cancel best."""
    steps = np.diff(history, axis=0).reshape(len(history) - 1, -1)
    # Successive steps are nearly parallel; the cutoff keeps rounding out of the weights.
    weights = np.linalg.lstsq((steps[:-1] - steps[-1]).T, -steps[-1], rcond=1e-10)[0]
    return history[-1] + np.tensordot(weights, history[1:-1] - history[-1], axes=1)

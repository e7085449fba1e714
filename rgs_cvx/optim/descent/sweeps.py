"""Coordinate descent, one group at a time: plain or with Anderson extrapolation."""

from collections.abc import Iterator

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.descent.group_update import update_group
from rgs_cvx.optim.stack import GroupStack
from rgs_cvx.optim.standard import StandardForm

# Sweeps between extrapolations, and between checks of the gap, which cost time of their own.
HISTORY = 5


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

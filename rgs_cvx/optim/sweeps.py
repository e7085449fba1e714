"""Block coordinate descent with Anderson extrapolation."""

from collections.abc import Iterator

import numpy as np

from rgs_cvx.checks import Array
from rgs_cvx.optim.block_update import update_block
from rgs_cvx.optim.standard import Blocks, StandardForm

HISTORY = 5


def sweeps(form: StandardForm, blocks: Blocks, g: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the coordinates and the residual after each sweep over the groups, without end."""
    taus = [0.0] * len(g)
    history = [g]
    while True:
        g = g.copy()
        residual = form.project(form.y - blocks.combine(g))
        for row, vectors in enumerate(blocks.vectors):
            new, taus[row] = update_block(blocks, row, vectors @ residual + g[row], taus[row])
            change = new - g[row]
            if change.any():
                residual -= change @ vectors
                g[row] = new
        yield g, form.project(residual)
        history.append(g)
        if len(history) > HISTORY:
            candidate = blocks.into_balls(_extrapolate(np.array(history)))
            if form.objective(blocks, candidate) < form.objective(blocks, g):
                g = candidate
            history = [g]


def _extrapolate(history: Array) -> Array:
    """The affine combination of the iterates whose steps cancel best."""
    steps = np.diff(history, axis=0).reshape(len(history) - 1, -1)
    weights = np.linalg.lstsq((steps[:-1] - steps[-1]).T, -steps[-1], rcond=1e-10)[0]
    return history[-1] + np.tensordot(weights, history[1:-1] - history[-1], axes=1)

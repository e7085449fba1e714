"""The groups that descent works on: where they start, and how more are added."""

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.stack import GroupStack
from rgs_cvx.optim.standard import StandardForm


def starting_point(form: StandardForm, theta: Array | None) -> tuple[GroupStack, Array, Array]:
    """``theta`` in the eigenbases, or zero where that is better; and the residual there."""
    y = form.project(form.y)
    if theta is not None:
        stack = form.stack(np.flatnonzero(theta.any(axis=1) & form.penalised))
        with np.errstate(over="ignore", invalid="ignore"):
            given, vectors = stack.components(theta[stack.index] / form.scale)
            g = stack.into_balls(given)
            fitted = vectors.sum(axis=0) if g is given else stack.combine(g)
            residual = form.project(y - fitted)
            if residual @ residual + 2 * stack.penalty(g) <= y @ y:
                return stack, g, residual
    stack = form.stack(np.empty(0, dtype=np.intp))
    return stack, np.zeros_like(stack.values), y


def widened(
    form: StandardForm, stack: GroupStack, g: Array, entering: np.ndarray
) -> tuple[GroupStack, Array]:
    if not entering.size:
        return stack, g
    wider = form.stack(np.array(sorted({*stack.index.tolist(), *entering.tolist()})))
    padded = np.zeros_like(wider.values)
    padded[np.searchsorted(wider.index, stack.index), : g.shape[1]] = g
    return wider, padded

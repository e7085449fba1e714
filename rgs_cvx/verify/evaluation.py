"""An answer as the solvers see it, under the rank rule. It explains verdicts, and decides none."""

from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.stack import row_norms
from rgs_cvx.optim.standard import StandardForm


class Evaluation(NamedTuple):
    """A theta in standard units."""

    components: Array
    hilbert_norms: Array
    penalties: Array
    intercept: float
    residual: Array
    objective: float


def evaluate(form: StandardForm, theta: Array, intercept: float | None = None) -> Evaluation:
    """Evaluate a user's theta and intercept; None stands for the best intercept."""
    components, (norms, lengths) = np.zeros(theta.shape), np.zeros((2, len(theta)))
    used = np.flatnonzero(theta.any(axis=1))
    stack = form.stack(used)
    g, selected = stack.components(theta[used] / form.scale)
    components[used], norms[used], lengths[used] = selected, stack.hilbert_norms(g), row_norms(g)
    residual = form.y - selected.sum(axis=0)
    if intercept is None:
        intercept = form.mean + form.scale * float(residual.mean())
    residual -= (intercept - form.mean) / form.scale
    penalties = form.p * norms + form.q * lengths
    # Equation (17), in standard units.
    objective = float(residual @ residual / 2 + penalties.sum())
    return Evaluation(components, norms, penalties, intercept, residual, objective)

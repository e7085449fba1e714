"""An answer as the solvers see it, under the rank rule. It explains verdicts, and decides none."""

from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.stack import row_norms
from rgs_cvx.optim.standard import StandardForm


class Evaluation(NamedTuple):
    """An answer in standard units. The components and the residual are those at the runs."""

    components: Array
    hilbert_norms: Array
    penalties: Array
    residual: Array


def evaluate(form: StandardForm, intercept: float, theta: Array) -> Evaluation:
    components, norms = np.zeros((len(theta), form.n)), np.zeros(len(theta))
    stack = form.stack(used := np.flatnonzero(theta.any(axis=1)))
    g, at_sites = stack.components(theta[used] / form.scale)
    components[used], norms[used] = at_sites[:, : form.n], stack.hilbert_norms(g)
    level = (intercept - form.mean) / form.scale * form.constant[: form.n]
    lengths = row_norms(components * np.sqrt(form.shares))
    penalties = (form.p + form.ridge * norms) * norms + form.q * lengths
    return Evaluation(components, norms, penalties, form.y - components.sum(axis=0) - level)

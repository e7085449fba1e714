"""The sweeps of the paper's Section 5.1 with no acceleration, stopped on a duality gap."""

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.bounds.duality import bound_on_stack
from rgs_cvx.optim.descent.sweeps import HISTORY, sweeps
from rgs_cvx.optim.descent.working_set import starting_point, widened
from rgs_cvx.optim.solution import Attempt
from rgs_cvx.optim.standard import StandardForm


def plain_descent(form: StandardForm, theta: Array | None, tol: float, max_iter: int) -> Attempt:
    """Minimise exactly over each group in turn, until the gap is closed."""
    stack, g, _ = starting_point(form, theta)
    stack, g = widened(form, stack, g, np.flatnonzero(form.penalised))
    for n_iter, iterate in enumerate(sweeps(form, stack, g, extrapolate=False), 1):
        g, u = iterate
        if n_iter % HISTORY == 0 or n_iter == max_iter:
            dual = bound_on_stack(form, stack, u)
            gap = form.relative_gap(form.objective(stack, g), dual.bound)
            # Half the tolerance is left for rounding.
            if gap <= tol / 2 or n_iter == max_iter:
                break
    theta = form.to_theta(stack, stack.into_balls(g))
    return Attempt(theta, dual.witness(form.to_dual, {}), dual.bound, n_iter)

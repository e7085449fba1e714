"""Proximal-point steps, each solved by semismooth Newton on its n-dimensional dual.

It takes over where sweeps stall and the faster method of `newton` does not apply or gives up.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.optim.descent.group_update import Update, summed_jacobian, update_groups
from rgs_cvx.optim.stack import GroupStack
from rgs_cvx.optim.standard import StandardForm

# Longer steps need fewer rounds, each with a harder Newton solve. The gap judges the result.
FIRST_STEP = 10.0
STEP_GROWTH = 10.0
# Beyond this, rounding in the group update outweighs what a longer step gains.
LARGEST_STEP = 1e9
# Caps on the work of one step. If they leave it poor, it is tried again shorter.
MAX_NEWTON_STEPS = 30
MAX_BACKTRACKS = 30


class _DualPoint(NamedTuple):
    u: Array
    z: Array
    update: Update
    value: float
    gradient: Array


class _ProximalDual:
    """The dual of: objective(g) + ||g - anchor||^2 / (2 step), as a function to minimise."""

    def __init__(self, form: StandardForm, stack: GroupStack, anchor: Array, step: float) -> None:
        self.form, self.stack, self.anchor, self.step = form, stack, anchor, step

    def at(self, u: Array, guess: Array | None = None) -> _DualPoint:
        z = self.anchor + self.step * self.stack.coordinates(u)
        update = update_groups(self.stack, z, self.step, guess)
        residual = self.form.project(self.form.y - self.stack.combine(update.g))
        value = float(u @ (u / 2 - residual)) - self.stack.penalty(update.g)
        return _DualPoint(u, z, update, value - self.proximity(update.g), u - residual)

    def proximity(self, g: Array) -> float:
        return float(np.sum((g - self.anchor) ** 2)) / (2 * self.step)

    def newton_step(self, point: _DualPoint) -> _DualPoint | None:
        """The next point, or None if no step helps."""
        basis = self.form.free_basis
        hessian = self.step * summed_jacobian(self.stack, point.z, point.update)
        hessian -= basis @ (basis.T @ hessian)
        hessian -= (hessian @ basis) @ basis.T
        hessian[np.diag_indices_from(hessian)] += 1
        direction = self.form.project(np.linalg.solve(hessian, -point.gradient))
        slope = float(point.gradient @ direction)
        # The value is a sum of many rounded terms.
        rounding = 100 * EPS * abs(point.value)
        if slope >= 0:
            return None
        length = 1.0
        for _ in range(MAX_BACKTRACKS):
            trial = self.at(point.u + length * direction, point.update.rho)
            if -slope <= rounding:  # values no longer tell steps apart; gradients still do
                improved = trial.gradient @ trial.gradient < point.gradient @ point.gradient / 2
                return trial if improved else None
            rise = trial.value - point.value
            # Armijo's test, with its customary constant.
            if rise <= 1e-4 * length * slope + rounding:
                return trial
            # The minimum of a parabola, clipped so that the step neither stalls nor collapses.
            length *= float(np.clip(-slope * length / (2 * (rise - slope * length)), 0.1, 0.5))
        return None


def proximal_steps(
    form: StandardForm, stack: GroupStack, g: Array, u: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield the coordinates and a dual vector after each proximal step, without end."""
    step = FIRST_STEP
    while True:
        dual = _ProximalDual(form, stack, g, step)
        point = dual.at(u)
        for _ in range(MAX_NEWTON_STEPS):
            following = dual.newton_step(point)
            point = following or point
            error = float(point.gradient @ point.gradient) / 2
            # An inexact step serves once its error is well below its own length.
            if following is None or error <= 0.25 * dual.proximity(point.update.g):
                break
        # 1e-13 forgives a rise of the objective that is only rounding.
        if error <= dual.proximity(point.update.g) or form.objective(
            stack, point.update.g
        ) <= form.objective(stack, g) * (1 + 1e-13):
            g, u = point.update.g, point.u
            step = min(step * STEP_GROWTH, LARGEST_STEP)
        else:
            # Not the inverse of the growth, so that the same failing length does not come back.
            step /= STEP_GROWTH**0.5 * 2
        yield g, point.u

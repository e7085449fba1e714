"""What each requirement costs in fit."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError, SolverError
from rgs_cvx.constraints.exchange import if_met
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import best_constant, drawn_in

# From requirements and the violation to allow, the fit under them; None if it cannot be made.
Refit = Callable[[Sequence[Requirement], float], FitRecord | None]

# Violations below this share of sd(y) hardly move a prediction error, and are slow to remove.
TUNING_VIOLATION = 1e-2


def with_costs(
    fit: FitRecord,
    needs: Sequence[Requirement],
    runs: Training,
    refit: Refit,
    *,
    trust_prices: bool,
) -> FitRecord:
    """With the share of a constant's error at the runs that leaving out each would save.

    If the fit is one convex problem, limits without a price do not bind. Otherwise they may have
    bound in an earlier step, as when a shape leaves its input out of the selection.
    """
    loss, design, costs = runs.loss, runs.space.design, np.zeros(len(needs))
    y = drawn_in(loss, runs.y)

    def error(values: Array) -> float:
        return float(runs.weights @ loss._deviance(y, values))

    for k, (need, prices) in enumerate(zip(needs, fit.prices, strict=True)):
        if trust_prices and (prices.size or need.rules) and not prices.any():
            continue
        costs[k] = np.nan
        with suppress(InputError, SolverError):
            if free := refit([other for other in needs if other is not need], TUNING_VIOLATION):
                binds = np.nan_to_num(prices).any() or not if_met(free, [need], TUNING_VIOLATION)
                saved = error(fit.metamodel(design)) - error(free.metamodel(design))
                flat = error(0 * y + best_constant(loss, y, runs.weights)[1])
                costs[k] = saved / flat if binds else 0.0
    return replace(fit, costs=costs)

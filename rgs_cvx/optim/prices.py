"""The rates at which the optimum changes with the limits that are no sites."""

from typing import Any

import numpy as np

from rgs_cvx.optim.checker.claims import capped
from rgs_cvx.optim.problem import Problem, run_shares
from rgs_cvx.optim.solution import Solution

# A norm within this share of its limit has reached it.
REACHED = 1e-5
Prices = dict[tuple[str, Any], tuple[float, float]]


def norm_prices(problem: Problem, solution: Solution) -> Prices:
    """("radius" or "variance", group) or ("budget", ()) -> the limit and its rate, if it binds."""
    witness, norms, caps = solution._witness, solution.hilbert_norms, capped(problem)
    found: Prices = {}
    if witness is None or len(norms) != len(problem.groups):  # pooled groups have no such limits
        return {}
    if norms.sum() >= (1 - REACHED) * problem.budget:
        found["budget", ()] = problem.budget, -witness.price
    for v in np.flatnonzero(norms).tolist():
        theta, group, radius, held = solution.theta[v], problem.groups[v], problem.radius[v], 0.0
        if v in caps and v in witness.caps:
            (omega, limit), a = caps[v], witness.caps[v]
            held = float(a @ omega @ theta)
            if theta @ omega @ theta >= (1 - REACHED) * limit:
                found["variance", group] = limit, -held / (2 * limit)
        if norms[v] >= (1 - REACHED) * radius:
            # Along a component, the pull of the multipliers meets all that holds it back.
            values = problem.grams.matrix(v) @ theta
            held += problem.gamma[v] * np.sqrt(run_shares(problem) @ values[: problem.n] ** 2)
            held += (problem.mu[v] + witness.price + 2 * problem.ridge[v] * norms[v]) * norms[v]
            found["radius", group] = radius, min(float(held - witness.u @ values) / norms[v], 0.0)
    return found

"""Solutions over a grid of penalties."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from rgs_cvx.checks import PerGroup, penalty_grid, per_group
from rgs_cvx.optim.descent import solve_descent
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.solution import Solution


def solve_path(
    grams: Mapping[Any, ArrayLike],
    y: ArrayLike,
    mus: ArrayLike,
    gammas: ArrayLike = (0.0,),
    *,
    mu_weights: PerGroup | None = None,
    gamma_weights: PerGroup | None = None,
    radius: PerGroup | None = None,
    tol: float = 1e-8,
) -> list[Solution]:
    """Solve by descent at every pair (mu, gamma), with warm starts.

    Group v is penalised by ``mu * mu_weights[v]`` and ``gamma * gamma_weights[v]``. Solutions
    come in the order of ``mus`` and, within each mu, of ``gammas``. Each is certified on all
    the groups.
    """
    base = Problem(grams, y, 0.0, 0.0, radius)
    mu_grid, gamma_grid = penalty_grid(mus, "mus").tolist(), penalty_grid(gammas, "gammas").tolist()
    omega = per_group(mu_weights, base.groups, "mu_weights", absent=1.0)
    zeta = per_group(gamma_weights, base.groups, "gamma_weights", absent=1.0)
    solved: dict[tuple[float, float], Solution] = {}
    for gamma in set(gamma_grid):
        previous = None
        for mu in sorted(set(mu_grid), reverse=True):
            problem = base.replace(mu=mu * omega, gamma=gamma * zeta)
            previous = solve_descent(problem, tol, warm_start=previous)
            solved[mu, gamma] = replace(previous, mu=mu, gamma=gamma)
    return [solved[mu, gamma] for mu in mu_grid for gamma in gamma_grid]

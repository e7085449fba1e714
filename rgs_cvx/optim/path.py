"""Solutions over a grid of penalties."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import PerGroup, penalty_grid, per_group, positive_number
from rgs_cvx._util.errors import unknown_name
from rgs_cvx._util.memory import require_floats
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.oracle import Oracle
from rgs_cvx.optim.descent.solver import MAX_ITER, descend
from rgs_cvx.optim.descent.warm_starts import WarmStarts
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.solution import Solution, warn_of_gap
from rgs_cvx.optim.standard import StandardForm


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
    solver: str = "descent",
) -> list[Solution]:
    """Solve at every pair (mu, gamma).

    Group v is penalised by ``mu * mu_weights[v]`` and ``gamma * gamma_weights[v]``. Solutions
    come in the order of ``mus`` and, within each mu, of ``gammas``. Each is certified on all
    the groups. ``solver`` is "descent", with warm starts, or "conic", which compiles a model
    again only when its working set changes.
    """
    if solver not in SOLVERS:
        raise unknown_name("solver", solver, SOLVERS)
    tol = positive_number(tol, "tol")
    mu_grid, gamma_grid = penalty_grid(mus, "mus").tolist(), penalty_grid(gammas, "gammas").tolist()
    points = in_path_order({(mu, gamma) for mu in mu_grid for gamma in gamma_grid})
    with threads_for(np.size(y)):
        base = Problem(grams, y, 0.0, 0.0, radius)
        size = len(points) * len(base.groups) * base.n
        require_floats(size, f"The {len(points)} solutions", "Give fewer mus or gammas at a time")
        omega = per_group(mu_weights, base.groups, "mu_weights", absent=1.0)
        zeta = per_group(gamma_weights, base.groups, "gamma_weights", absent=1.0)
        problems = (base.replace(mu=mu * omega, gamma=gamma * zeta) for mu, gamma in points)
        solved = {}
        for (mu, gamma), solution in zip(points, SOLVERS[solver](problems, tol), strict=True):
            where = f"The {solver} solver, at mu = {mu:.3g} and gamma = {gamma:.3g},"
            warn_of_gap(where, solution.gap, tol, "Stronger penalties are easier to certify.")
            solved[mu, gamma] = replace(solution, mu=mu, gamma=gamma)
    return [solved[mu, gamma] for mu in mu_grid for gamma in gamma_grid]


def in_path_order(points: Iterable[tuple[float, ...]]) -> list[tuple[float, ...]]:
    """Pairs (mu, gamma) by decreasing gamma, then decreasing mu, which suits warm starts."""
    return sorted(points, key=lambda point: (-point[1], -point[0]))


def descent_path(problems: Iterable[Problem], tol: float) -> Iterator[Solution]:
    """Solve problems that differ only in their penalties, each starting from those before."""
    starts = WarmStarts()
    for problem in problems:
        mu, gamma = problem.mu.tobytes(), problem.gamma.tobytes()
        solution = descend(StandardForm(problem), starts.guess(mu, gamma), tol, MAX_ITER)
        starts.record(mu, solution)
        yield solution


def conic_path(problems: Iterable[Problem], tol: float) -> Iterator[Solution]:
    """The same by the oracle, whose working set carries over while gamma stays the same."""
    oracle, gamma = Oracle(Backend(), along_path=True), b""
    for problem in problems:
        if problem.gamma.tobytes() != gamma:
            oracle.index, gamma = oracle.index[:0], problem.gamma.tobytes()
        yield oracle.solve(StandardForm(problem), tol)


SOLVERS = {"descent": descent_path, "conic": conic_path}

"""Solutions over a grid of penalties."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice

from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Key, PerGroup, penalty_grid, per_group, positive_number, real_array
from rgs_cvx._util.errors import unknown_name
from rgs_cvx._util.memory import require_floats
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.oracle import Oracle
from rgs_cvx.optim.descent.solver import MAX_ITER, descend
from rgs_cvx.optim.descent.warm_starts import WarmStarts
from rgs_cvx.optim.outside import OutsideSolver, cure_for
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.solution import Attempt, Solution, make_solution, warn_of_gap
from rgs_cvx.optim.solve import solved
from rgs_cvx.optim.standard import StandardForm

# The solver reads eigenvectors and the checker reads the matrices. Taking turns after each fit,
# they would keep pushing each other's data out of the processor's cache.
CHECKED_TOGETHER = 10


def solve_path(
    grams: Mapping[Key, ArrayLike],
    y: ArrayLike,
    mus: ArrayLike,
    gammas: ArrayLike = (0.0,),
    *,
    mu_weights: PerGroup | None = None,
    gamma_weights: PerGroup | None = None,
    radius: PerGroup | None = None,
    tol: float = 1e-8,
    solver: str | Callable[..., object] = "descent",
) -> list[Solution]:
    r"""Minimise the paper's criterion at every pair (mu, gamma) of a grid.

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    Here :math:`\mu_v = \mu \omega_v` and :math:`\gamma_v = \gamma \zeta_v`. The solves share their
    work, and each is certified on all the groups.

    Parameters
    ----------
    grams : mapping
        Group -> its Gram matrix, of shape (n, n), as from `anova_grams`.
    y : array of shape (n,)
        The output of each run.
    mus : list of float
        The values of mu, usually fractions of `mu_max`.
    gammas : list of float, default (0,)
        The values of gamma.
    mu_weights, gamma_weights : float, or one per group, optional
        The :math:`\omega_v` and :math:`\zeta_v`, as from `penalty_weights`. By default 1.
    radius : float, or one per group, optional
        The balls, as in `Problem`.
    tol : float, default 1e-8
        The relative duality gap to reach: the answer is then proven to be within this share of the
        minimum.
    solver : {"descent", "conic"} or callable, default "descent"
        The method of `solve_descent`, started from earlier solutions, or that of `solve_conic`,
        which reuses its compiled model where it can. Or your own function from a `Problem` to
        ``(intercept, theta)``, whose answers are judged like ours. If it has the keyword
        ``warm_start``, that is its previous answer, and None at first.

    Returns
    -------
    list of Solution
        In the order of ``mus`` and, within each mu, of ``gammas``. Each has its grid values as
        ``mu`` and ``gamma``.

    Warns
    -----
    ConvergenceWarning
        If the gap is above ``tol``. The answer is still returned, with the gap that it reached.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Equation (17) and section 5.2.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> grams = rgs.anova_grams(X, inputs=(0, 1))
    >>> path = rgs.solve_path(grams, y, rgs.mu_max(grams, y) * np.array([1, 0.9, 0.1]))
    >>> [solution.support for solution in path]
    [(), ((0,),), ((0,), (2,))]
    """
    if not callable(solver) and solver not in SOLVERS:
        raise unknown_name("solver", solver, SOLVERS)
    tol = positive_number(tol, "tol")
    mu_grid, gamma_grid = penalty_grid(mus, "mus").tolist(), penalty_grid(gammas, "gammas").tolist()
    points = in_path_order({(mu, gamma) for mu in mu_grid for gamma in gamma_grid})
    with threads_for(real_array(y, "y").size):
        base = Problem(grams, y, 0.0, 0.0, radius)
        size = len(points) * len(base.groups) * base.n
        require_floats(size, f"The {len(points)} solutions", "Give fewer mus or gammas at a time")
        omega = per_group(mu_weights, base.groups, "mu_weights", absent=1.0)
        zeta = per_group(gamma_weights, base.groups, "gamma_weights", absent=1.0)
        problems = (base.replace(mu=mu * omega, gamma=gamma * zeta) for mu, gamma in points)
        if callable(solver):
            name, own = "Your", OutsideSolver(solver)
            path: Iterator[Solution] = (solved(problem, tol, own) for problem in problems)
        else:
            name, path = f"The {solver}", SOLVERS[solver](problems, tol)
        found = {}
        for (mu, gamma), solution in zip(points, path, strict=True):
            where = f"{name} solver, at mu = {mu:.3g} and gamma = {gamma:.3g},"
            warn_of_gap(where, solution.gap, tol, cure_for(solver), solution.rank_limited)
            found[mu, gamma] = replace(solution, mu=mu, gamma=gamma)
    return [found[mu, gamma] for mu in mu_grid for gamma in gamma_grid]


def in_path_order(points: Iterable[tuple[float, ...]]) -> list[tuple[float, ...]]:
    """Pairs (mu, gamma) by decreasing gamma, then decreasing mu, which suits warm starts."""
    return sorted(points, key=lambda point: (-point[1], -point[0]))


def descent_path(problems: Iterable[Problem], tol: float) -> Iterator[Solution]:
    """Solve problems that differ only in their penalties, each starting from those before."""
    attempts = _descents(problems, tol)
    while batch := list(islice(attempts, CHECKED_TOGETHER)):
        yield from (make_solution(form, attempt, tol) for form, attempt in batch)


def _descents(problems: Iterable[Problem], tol: float) -> Iterator[tuple[StandardForm, Attempt]]:
    starts = WarmStarts()
    for problem in problems:
        mu, gamma = problem.mu.tobytes(), problem.gamma.tobytes()
        form = StandardForm(problem)
        attempt = descend(form, starts.guess(mu, gamma), tol, MAX_ITER)
        starts.record(mu, attempt)
        yield form, attempt


def conic_path(problems: Iterable[Problem], tol: float) -> Iterator[Solution]:
    """The same by the oracle, whose working set carries over while gamma stays the same."""
    oracle, gamma = Oracle(Backend(), along_path=True), b""
    for problem in problems:
        if problem.gamma.tobytes() != gamma:
            oracle.rounds.index, gamma = oracle.rounds.index[:0], problem.gamma.tobytes()
        form = StandardForm(problem)
        yield make_solution(form, oracle.solve(form, tol), tol)


SOLVERS = {"descent": descent_path, "conic": conic_path}

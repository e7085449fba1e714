"""A bracket on the optimum and on an answer that is a theorem about the given doubles."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from rgs_cvx._util.checks import GroupKey
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.memory import require_floats
from rgs_cvx._util.threads import threads_for
from rgs_cvx.optim.checker import exact
from rgs_cvx.optim.problem import Problem, checked_intercept, checked_theta
from rgs_cvx.optim.solution import finished, proven_bound
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.verify.certificate import gap_and_feasibility
from rgs_cvx.verify.optimum import SHARPNESS, sharp_attempt, upper_bound

# Every entry becomes a Python integer. At these limits a proof takes minutes.
MAX_ROWS, MAX_ENTRIES = 1000, 30_000_000
# The room that those integers take, for each entry of the one matrix that is being worked on.
FLOATS_PER_ENTRY = 64


@dataclass(frozen=True)
class Proof:
    """What holds in exact arithmetic: ``lower <= min C <= C(answer) <= upper``.

    The middle inequality needs an answer that meets every constraint. The other two always hold,
    and so does ``min C <= upper``. For that, a point is moved exactly onto up to 40 limits that it
    breaks; if this gives no feasible point, ``upper`` is ``inf``.

    Attributes
    ----------
    lower, upper : float
        The ends of the bracket, rounded outwards.
    gap : float
        ``(upper - lower) / upper``, or ``inf`` for an answer that is not feasible. If some group
        has no penalty, the divisor is at least 1e-6 times the loss of a constant.
    feasible : bool
        As in `Certificate`.
    rank_limited : tuple of groups
        As in `Solution`. If there are any, ``lower`` is valid but may be far below the optimum.
    breach : float
        As in `Certificate`.
    """

    lower: float
    upper: float
    gap: float
    feasible: bool
    rank_limited: tuple[GroupKey, ...]
    breach: float = 0.0


def prove(problem: Problem, intercept: float, theta: ArrayLike) -> Proof:
    """Bracket the optimum, and the criterion at an answer, with no rounding error.

    The numbers in the problem and the answer are taken as the exact rationals that they are.
    Floating point only suggests a dual vector and a factor of each matrix. Everything that follows
    is computed with Python's integers, and square roots are rounded outwards.

    Parameters
    ----------
    problem : Problem
        The problem that was solved: up to 1000 rows, and 30 million matrix entries in all.
    intercept : float
        The constant of the answer.
    theta : array of shape (groups, n + m)
        Its coefficients, one row per group.

    Returns
    -------
    Proof
        The bracket and its relative width.

    Raises
    ------
    InputError
        If the problem is past those limits.

    Notes
    -----
    Rounding can leave a stored matrix with slightly negative eigenvalues. The squared Hilbert norm
    then counts them by their absolute values, and the bracket allows for that. For a group with a
    cap, a few roundings are also added to each eigenvalue, or rounding would decide what it allows.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> problem = rgs.Problem({"a": np.eye(4)}, [3, -3, 3, -3], mu=1)
    >>> proof = rgs.prove(problem, 0, [[2, -2, 2, -2]])
    >>> proof.lower <= 5 <= proof.upper, proof.gap < 1e-12
    (True, True)
    """
    answer = checked_intercept(intercept), checked_theta(problem, theta)
    require_provable(problem)
    with threads_for(problem.grams.n_rows):
        form = StandardForm(problem)
        attempt, found = sharp_attempt(form, answer[1]), exact.bracket(problem, *answer)
        lower = exact.lower_bound(problem, attempt.witness)
        upper = upper_bound(problem, answer, found, attempt.witness, exactly=True)
        if found.high_excesses.any():  # our own answer may be cheaper to repair
            theta, _, intercept, _ = finished(form, attempt, SHARPNESS)
            own = (intercept, theta), exact.bracket(problem, intercept, theta), attempt.witness
            upper = min(upper, upper_bound(problem, *own, exactly=True))
        rank_limited = proven_bound(form, attempt, SHARPNESS)[1]
    lower, gap, feasible, breach = gap_and_feasibility(problem, found, upper, lower)
    return Proof(lower, max(upper, found.high), gap, feasible, rank_limited, breach)


def require_provable(problem: Problem) -> None:
    """Refuse a problem that is too large for exact arithmetic."""
    n = problem.grams.n_rows
    if n > MAX_ROWS or len(problem.groups) * n**2 > MAX_ENTRIES:
        raise InputError(
            f"An exact proof is limited to {MAX_ROWS} rows and {MAX_ENTRIES:,} matrix entries, and "
            f"this problem has {len(problem.groups)} matrices of {n} rows. Use a smaller "
            "one, or the floating-point check."
        )
    size = problem.grams.floats_held() + FLOATS_PER_ENTRY * n**2
    require_floats(size, f"An exact proof on {n} rows", "Use the floating-point check")

"""The checker in floating point. What rounding leaves uncertain counts against the answer."""

import math

import numpy as np
from scipy.linalg import blas

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.optim.checker import matrices
from rgs_cvx.optim.checker.claims import Bracket, Witness
from rgs_cvx.optim.checker.matrices import power_of_two, rounding
from rgs_cvx.optim.grams import Grams
from rgs_cvx.optim.problem import Problem

# The square of a shorter vector loses digits to underflow.
SHORTEST = 1e-150
# The low value, the plain one and the high one.
SIDES = np.array([-1.0, 0.0, 1.0])


@np.errstate(all="ignore")  # the answer of a diverged solver overflows
def bracket(
    problem: Problem, intercept: float | None, theta: Array, accuracy: float
) -> tuple[Bracket, float, Array]:
    """The criterion (17) at an answer; its intercept, by default the best; its fitted values."""
    n, used, slack = problem.n, np.flatnonzero(theta.any(axis=1)), rounding(problem.n)
    rows = theta[used]
    scale = power_of_two(rows)
    x = rows / scale[:, None]
    Kx = matrices.images(problem.grams, used, x)
    found = scale * np.array(matrices.norms(problem.grams, used, x, Kx, accuracy))
    total, norms, (sizes, errors) = scale @ Kx, np.zeros((3, len(theta))), found[3:]
    norms[:, used] = found[:3]
    if intercept is None:
        mean = float(problem.y.sum()) / n
        intercept = mean + float((problem.y - mean - total).sum()) / n  # (19)
    shifted = problem.y - intercept
    misfit = blas.dnrm2(shifted - total)
    error = errors.sum() + rounding(len(used)) * (blas.dnrm2(shifted) + sizes.sum())
    low, objective, high = (
        (1 + slack * SIDES)
        * (
            np.maximum(misfit + SIDES * error, 0) ** 2 / n
            + np.maximum(sizes + SIDES[:, None] * errors, 0) @ problem.gamma[used] / n**0.5
            + found[:3] @ problem.mu[used]
        )
    ).tolist()
    if math.isnan(low + objective + high):
        low, objective, high = 0.0 if math.isnan(low) else low, math.inf, math.inf
    return Bracket(low, objective, high, *norms), intercept, intercept + total


@np.errstate(all="ignore")  # a penalty or a norm of 0 makes a limit infinite, as it should
def lower_bound(problem: Problem, witness: Witness, accuracy: float) -> float:
    """The best of D(t u) over a few t in [0, 1], where

    D(u) = (2 u'y - ||u||^2 - 2 sum r_v (||K_v^(1/2) (u - s_v)|| - p_v)+) / n

    is at most min C whenever u sums to 0 and each ||s_v|| <= q_v.
    """
    n, slack = problem.n, rounding(problem.n)
    u, y = witness.u - witness.u.sum() / n, problem.y - problem.y.sum() / n
    u -= u.sum() / n
    length = math.sqrt(u @ u)
    linear = float(u @ y) - slack * length * math.sqrt(y @ y)
    if not (linear > 0 and SHORTEST < length < math.inf):
        return 0.0
    # From here on u has length 1, and every limit is moved to the safe side by more than rounding.
    p = problem.mu * (n / 2 / length * (1 - 3 * slack))
    q = problem.gamma * (n**0.5 / 2 / length * (1 - 3 * slack))
    unit = Witness(u / length, witness.positions, witness.splits / length)
    split_lengths, reach = _conditions(problem.grams, unit, p, q, accuracy)

    by_gamma = np.where(split_lengths == 0, np.inf, q / split_lengths)
    # With s = t u nothing is left for mu to cover, so any t up to q meets a condition.
    met = np.fmax(np.minimum(by_gamma, np.where(reach == 0, np.inf, p / reach)), q)
    in_ball, radius = problem.radius < np.inf, problem.radius
    met[radius == 0] = np.inf
    largest = float(np.where(in_ball, np.fmax(by_gamma, met), met).min(initial=1.0))
    best = 0.0
    # A wide ball charges dearly for a slight excess, which may be cheaper to scale away.
    for t in [largest, *met[met < largest].tolist()]:
        over = met < t
        charge = length * float(radius[over] @ (t * reach[over] - p[over]))
        best = max(best, 2 * t * linear - ((t * length) ** 2 + 2 * charge) * (1 + 2 * slack))
    return best / n * (1 - slack)


def _conditions(
    grams: Grams, witness: Witness, p: Array, q: Array, accuracy: float
) -> tuple[Array, Array]:
    """Each ||s_v||, and an upper limit on each ||K_v^(1/2) (u - s_v)||, for a u of length 1.

    An s_v that is not given is a multiple of u. A group is looked at closely only if a rough
    limit does not prove its condition.
    """
    (u, index, s), (sizes, blur) = witness, matrices.ceilings(grams)
    split_lengths, reach = np.minimum(q, 1), np.zeros(len(p))
    unlisted = q < 1
    unlisted[index] = False
    if unlisted.any():
        others = np.flatnonzero(unlisted)
        reach[others] = (1 - q[others]) * np.sqrt(matrices.forms(grams, others, u) + blur[others])
        doubtful = np.flatnonzero(~(reach <= p))
        index, s = np.append(index, doubtful), np.vstack([s, np.outer(q[doubtful], u)])

    x = u - s
    Kx = matrices.images(grams, index, x)
    found = np.sqrt(np.vecdot(x, Kx) + blur[index] * np.vecdot(x, x))
    close = ~(found <= p[index])
    found[close] = matrices.norms(grams, index[close], x[close], Kx[close], accuracy).high
    split_lengths[index], reach[index] = np.sqrt(np.vecdot(s, s)), found
    # u sums to 0, and u - s is known, only to rounding.
    return split_lengths, reach + 4 * EPS * np.sqrt(sizes) * (1 + split_lengths)

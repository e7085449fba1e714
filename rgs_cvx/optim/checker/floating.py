"""The checker in floating point. What rounding leaves uncertain counts against the answer."""

import math

import numpy as np
from scipy.linalg import blas

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.optim.checker import matrices
from rgs_cvx.optim.checker.claims import Bracket, Witness, capped
from rgs_cvx.optim.checker.matrices import power_of_two, rounding
from rgs_cvx.optim.losses import loss_of
from rgs_cvx.optim.problem import Problem, origin_of, run_shares

# The square of a shorter vector loses digits to underflow.
SHORTEST = 1e-150
# The low value, the plain one and the high one.
SIDES = np.array([-1.0, 0.0, 1.0])[:, None]


@np.errstate(all="ignore")  # the answer of a diverged solver overflows
def bracket(
    problem: Problem, intercept: float | None, theta: Array, accuracy: float
) -> tuple[Bracket, float, Array]:
    """The criterion at an answer; its intercept, by default that of (19); its site values."""
    n, c, w = problem.n, problem.constant, run_shares(problem)
    used, slack = np.flatnonzero(theta.any(axis=1)), rounding(len(c))
    scale = power_of_two(theta[used])
    x = theta[used] / scale[:, None]
    Kx = matrices.images(problem.grams, used, x)
    hilbert, errors = matrices.norms(problem.grams, used, x, Kx, accuracy)
    norms = np.zeros((3, len(theta)))
    norms[:, used] = scale * hilbert
    for v in capped(problem):
        faint = matrices.cap_floor(problem.grams, v) ** 0.5 * blas.dnrm2(theta[v])
        norms[2, v] = math.hypot(norms[2, v], faint)

    total = scale @ Kx
    if intercept is None:
        mean = float(problem.y.sum()) / n
        intercept = mean + float((problem.y - mean - total).sum()) / n  # (19)
    level = intercept * c
    error = scale @ (errors + rounding(len(used)) * np.abs(Kx)) + EPS * np.abs(level) * (c != 1)
    loss = loss_of(problem.loss)
    # Where the loss allows it, the level is taken from y, which keeps more digits.
    y, z = (problem.y - level[:n], total[:n]) if loss._slides else (problem.y, (level + total)[:n])
    left, at, right = loss._value(y, z + SIDES * (error[:n] + 2 * EPS * loss._size(y, z)))
    # A convex loss falls no further on one side than it rises on the other.
    most = np.maximum(left, right)
    values = np.array([np.maximum(2 * at - most, 0), at, most]) @ w
    if problem.gamma.any():
        units = problem.grams.traces[used, None] + SHORTEST**2  # so that no square underflows
        size, doubt = (np.sqrt((rows[:, :n] / units) ** 2 @ w) for rows in (Kx, errors))
        values += np.maximum(size + SIDES * doubt, 0) @ (problem.gamma[used] * units[:, 0] * scale)
    values += (norms * (problem.mu + problem.ridge * norms)).sum(axis=1)
    low, objective, high = ((1 + slack * SIDES[:, 0]) * values).tolist()
    if math.isnan(low + objective + high):
        low, objective, high = 0.0 if math.isnan(low) else low, math.inf, math.inf

    excesses = _excesses(problem, theta, norms, level, total, error)
    return Bracket(low, objective, high, *norms, *excesses), intercept, level + total


def _excesses(
    problem: Problem, theta: Array, norms: Array, level: Array, total: Array, error: Array
) -> Array:
    """Their low and high values, where the sites have ``level + total`` to within ``error``."""
    if not (problem.lower.size or problem.caps or problem.budget < np.inf):
        return np.zeros((2, 1))
    level, total, error = (array[problem.n :] for array in (level, total, error))
    over = np.fmax(problem.lower - level - total, total - (problem.upper - level))
    widened = 1 + rounding(len(theta)) * SIDES[:, 0]
    caps = [
        matrices.norm(omega, theta[v]) * widened - limit**0.5
        for v, (omega, limit) in capped(problem).items()
    ]
    spent = np.fmax(norms.sum(axis=1) * widened - problem.budget, 0)
    limits = over + SIDES * (error + EPS * np.abs(total))
    return np.maximum(np.column_stack([limits, spent, *caps])[::2], 0)


@np.errstate(all="ignore")  # a penalty or a norm of 0 makes a limit infinite, as it should
def lower_bound(problem: Problem, witness: Witness, accuracy: float) -> float:
    """The best of D(t u) over a few t in [0, 1]."""
    n, w, loss = problem.n, run_shares(problem), loss_of(problem.loss)
    u, slack = _admissible(problem, witness.u), rounding(len(witness.u))
    if not SHORTEST < (length := math.sqrt(u @ u)) < math.inf:
        return 0.0
    price = max(witness.price, 0.0) if problem.budget < np.inf else 0.0
    # Every limit is moved to the safe side by more than rounding.
    p, q = (problem.mu + price) * (1 - 3 * slack), problem.gamma * (1 - 3 * slack)
    unit = Witness(u / length, witness.positions, witness.splits / length)
    # With s = t u nothing is left for mu to cover, so any t up to this meets a condition.
    whole = q / length / (math.inf if u[n:].any() else _split_lengths(unit.u[:n], w))
    splits, reach = _conditions(problem, unit, p / length, np.minimum(whole, 1), accuracy)
    reach, level = length * reach, origin_of(problem) * problem.constant

    y, ends = problem.y - level[:n], np.where(u[n:] > 0, problem.lower, problem.upper)
    ends = np.where(u[n:] == 0, 0.0, ends - level[n:])
    doubt = slack * (np.abs(u[n:]) @ np.abs(ends))
    linear = u[n:] @ ends - 2 * doubt - EPS * np.abs(u * level) @ (problem.constant != 1)
    for v, (omega, limit) in capped(problem).items():
        if v in witness.caps:
            x = u - length * np.pad(splits[v], (0, len(u) - n))
            reach[v] = matrices.capped_reach(problem.grams, v, x, omega, witness.caps[v])
            linear -= limit**0.5 * matrices.norm(omega, witness.caps[v])[2] * (1 + slack)

    split_lengths = length * _split_lengths(splits, w)
    by_gamma = np.where(split_lengths == 0, np.inf, q / split_lengths)
    met = np.fmax(np.minimum(by_gamma, np.where(reach == 0, np.inf, p / reach)), whole)
    radius, ridge = np.minimum(problem.radius, problem.budget), problem.ridge
    met[radius == 0] = np.inf
    can_pay = (radius < np.inf) | (ridge > 0)
    largest = float(np.where(can_pay, np.fmax(by_gamma, met), met).min(initial=1.0))
    pulls, best = np.divide(u[:n], w, out=np.zeros(n), where=w > 0), 0.0
    # A wide ball charges dearly for a slight excess, which may be cheaper to scale away.
    for t in {largest, *met[met < largest].tolist()}:
        over = met < t
        excess = t * reach[over] - p[over]
        norms = np.fmin(excess / (2 * ridge[over]), radius[over]).clip(0)
        charge = norms @ (excess - ridge[over] * norms) + (price and price * problem.budget)
        least, z, _ = loss._conjugate(y, t * pulls)
        gain = w @ least + t * (linear - 2 * slack * np.abs(u[:n]) @ loss._size(y, z))
        best = max(best, float(gain - slack * abs(gain) - charge * (1 + 2 * slack)))
    return best * (1 - slack)


def _admissible(problem: Problem, u: Array) -> Array:
    """``u`` within its range, and with c'u = 0. Shrinking an entry never leaves that range."""
    n, w, u = problem.n, run_shares(problem) * (1 - rounding(problem.n)), u.copy()
    low, high = loss_of(problem.loss)._pulls(problem.y)
    u[:n] = np.where(w > 0, np.clip(u[:n], w * low, w * high), 0.0)
    u[n:][np.isinf(np.where(u[n:] > 0, problem.lower, problem.upper))] = 0
    terms = problem.constant * u
    if np.isfinite(np.abs(terms).sum()):
        sides = [(math.fsum(np.abs(terms[side]).tolist()), side) for side in (terms > 0, terms < 0)]
        (light, _), (heavy, side) = sorted(sides, key=lambda pair: pair[0])
        u[side] *= light / (heavy or 1.0)
    return u


def _split_lengths(s: Array, w: Array) -> Array:
    return np.sqrt(np.where(s == 0, 0.0, s * s / w).sum(axis=-1))


def _conditions(
    problem: Problem, witness: Witness, p: Array, along: Array, accuracy: float
) -> tuple[Array, Array]:
    """Each s_v, and an upper limit on each ||K_v^(1/2) (u - s_v)||, for a u of length 1.

    An s_v that is not given is ``along`` times u. A group is looked at closely only if a rough
    limit does not prove its condition.
    """
    grams, n, u = problem.grams, problem.n, witness.u
    (sizes, blur), index = matrices.ceilings(grams), witness.positions
    splits, reach, unlisted = np.outer(along, u[:n]), np.zeros(len(p)), along < 1
    splits[index], unlisted[index] = witness.splits, False
    if (others := np.flatnonzero(unlisted & (problem.radius > 0))).size:
        forms = matrices.forms(grams, others, u)
        reach[others] = (1 - along[others]) * np.sqrt(forms + blur[others])
        index = np.append(index, np.flatnonzero(~(reach <= p)))

    x = np.tile(u, (len(index), 1))
    x[:, :n] -= splits[index]
    Kx = matrices.images(grams, index, x)
    found = np.sqrt(np.vecdot(x, Kx) + blur[index] * np.vecdot(x, x))
    close = ~(found <= p[index])
    found[close] = matrices.norms(grams, index[close], x[close], Kx[close], accuracy)[0][2]
    reach[index] = found
    # c'u is 0, and u - s is known, only to rounding.
    return splits, reach + 4 * EPS * np.sqrt(sizes) * (1 + np.sqrt(np.vecdot(splits, splits)))

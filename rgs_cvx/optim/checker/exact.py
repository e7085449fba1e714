"""The checker in exact arithmetic. Roots, exp, log and results are rounded outwards."""

import math
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.checker.claims import Bracket, Witness, capped
from rgs_cvx.optim.checker.matrices import cap_floor, cap_solution
from rgs_cvx.optim.checker.rational import (
    Exact,
    dot,
    fractions,
    integers,
    negative_part,
    orthogonalised,
    product,
    projection,
    range_basis,
    roots,
    rounded,
    solved,
)
from rgs_cvx.optim.losses import loss_of
from rgs_cvx.optim.problem import Problem

# Up to this many matrix entries in all, the exact checker takes a second or two.
ENTRIES_WORTH_TRYING = 500_000
# A repair solves one exact equation for each limit, at a cost of about their number to the fifth.
MOST_REPAIRED = 40


def is_quick(problem: Problem) -> bool:
    """Whether the exact checker may be tried without being asked for."""
    return len(problem.groups) * problem.grams.n_rows**2 <= ENTRIES_WORTH_TRYING


def finds_null_space(problem: Problem, positions: list[int]) -> bool:
    """Whether any of these matrices is seen to be exactly singular."""
    return any(problem.grams.remembered(range_basis, v) is not None for v in positions)


def bracket(problem: Problem, intercept: float | Fraction, theta: Array | Exact) -> Bracket:
    """The criterion at an answer."""
    n, (loss, w), caps = problem.n, _loss_and_weights(problem), capped(problem)
    z, penalties = Fraction(intercept) * fractions(problem.constant), np.zeros(2, dtype=object)
    norms, over_caps = (
        np.zeros((2, len(theta)), dtype=object),
        dict.fromkeys(caps, penalties.copy()),
    )
    for v in np.flatnonzero((theta != 0).any(axis=1)).tolist():
        K, x = problem.grams.matrix(v), fractions(theta[v])
        floor = Fraction(cap_floor(problem.grams, v) if v in caps else 0)
        component, *norms[:, v] = _image_and_norm(K, x, _negative(problem, v) + floor / 2)
        z += component
        mu, gamma, ridge = (Fraction(a[v]) for a in (problem.mu, problem.gamma, problem.ridge))
        penalties += gamma * np.array(roots(dot(w, component[:n] ** 2)))
        penalties += norms[:, v] * (mu + ridge * norms[:, v])
        if v in caps:
            omega, limit = caps[v]
            sizes = _image_and_norm(omega, x, negative_part(omega))[1:]
            over_caps[v] = np.array(sizes) - np.array(roots(Fraction(limit))[::-1])
    values = loss._exact_values(fractions(problem.y), z[:n]) @ w + penalties
    over = np.abs(_misses(problem, z[n:]))
    spent = norms.sum(axis=1) - Fraction(problem.budget) if problem.budget < math.inf else (0, 0)
    excesses = np.column_stack([[over, over], spent, *over_caps.values()])
    (low, high), (low_norms, high_norms), (least, most) = (
        [
            np.vectorize(rounded, "d")(ends[k], towards)
            for k, towards in enumerate([-np.inf, np.inf])
        ]
        for ends in (values, norms, np.maximum(excesses, 0))
    )
    return Bracket(
        float(low), float(low), float(high), low_norms, low_norms, high_norms, least, most
    )


def repaired(problem: Problem, intercept: float, theta: Array) -> tuple[Fraction, Exact]:
    """The answer, moved exactly onto each limit that it breaks, if those are few.

    The intercept and the groups that are in use move as little as they can.
    """
    n, used = problem.n, np.flatnonzero(theta.any(axis=1)).tolist()
    f0, moved, c = Fraction(intercept), fractions(theta), fractions(problem.constant)
    held = np.empty(0, dtype=np.intp)
    while problem.lower.size:
        rows = {v: problem.grams.matrix(v)[n:] for v in used}
        misses = _misses(problem, sum((product(rows[v], moved[v]) for v in used), f0 * c[n:]))
        broken = np.union1d(held, np.flatnonzero(misses))
        if not len(held) < len(broken) <= MOST_REPAIRED:
            break
        held, sites = broken, n + broken
        effects = (fractions(K[np.ix_(held, sites)]) for K in rows.values())
        change = solved(sum(effects, np.outer(c[sites], c[sites])), misses[held])
        f0 += dot(c[sites], change)
        moved[np.ix_(np.array(used, np.intp), sites)] += change
    return f0, moved


def lower_bound(problem: Problem, witness: Witness) -> float:
    """The bound of `floating.lower_bound`. It can also use an exact null space where mu = 0."""
    n, grams, (loss, w) = problem.n, problem.grams, _loss_and_weights(problem)
    given: list[Any] = [witness.u, witness.splits, witness.price, *witness.caps.values()]
    if not np.isfinite(np.concatenate([np.ravel(part) for part in given])).all():
        return 0.0
    radii, caps = np.minimum(problem.radius, problem.budget), capped(problem)
    unbounded = np.flatnonzero((problem.mu == 0) & (problem.ridge == 0) & np.isinf(radii)).tolist()
    ranges = {v: grams.remembered(range_basis, v) for v in unbounded if v not in caps}
    free = [basis or [] for v, basis in ranges.items() if not problem.gamma[v]]
    u = _admissible(problem, witness.u, [integers(problem.constant)[0], *chain(*free)])
    if not u.any():
        return 0.0
    inverse = np.array([1 / share if share else 0 for share in w], dtype=object)
    pulls, y, largest = u[:n] * inverse, fractions(problem.y), Fraction(1)
    for end in loss._pulls(y):
        beyond = np.abs(end) < np.sign(end) * pulls
        largest = min([largest, *(np.broadcast_to(end, n)[beyond] / pulls[beyond])])
    ends = np.where(u[n:] > 0, problem.lower, problem.upper)
    linear = dot(u[n:], fractions(np.where(u[n:] == 0, 0.0, ends)))
    price = Fraction(max(witness.price, 0.0) if problem.budget < math.inf else 0)

    def allowed(v: int, s: Exact) -> Fraction:
        """The largest t for which gamma answers for t s."""
        if s[n:].any() or s[:n][w == 0].any():
            return Fraction(0)
        square = dot(inverse, s[:n] ** 2)
        return Fraction(problem.gamma[v]) / roots(square)[1] if square else Fraction(1)

    splits, payers = dict(zip(witness.positions.tolist(), witness.splits, strict=True)), []
    for v in np.flatnonzero(radii > 0).tolist():
        K, p, whole = grams.matrix(v), Fraction(problem.mu[v]) + price, allowed(v, u)
        s = min(whole, 1) * u * (v not in ranges)
        s = fractions(np.pad(splits[v], (0, len(u) - n))) if v in splits else s
        if v in ranges:
            basis = ranges[v]
            s, reach = u if basis is None else s + projection(basis, u - s), Fraction(0)
        elif v in caps and v in witness.caps:
            omega, a = caps[v][0], fractions(witness.caps[v])
            pull, _, size = _image_and_norm(omega, a, negative_part(omega))
            linear -= roots(Fraction(caps[v][1]))[1] * size
            if (reach := _capped_reach(problem, v, product(K, u - s) - pull)) < 0:
                return 0.0
        else:
            reach = _image_and_norm(K, u - s, _negative(problem, v))[2]
        by_gamma = allowed(v, s)
        met = max(min(by_gamma, p / reach if reach else largest), whole)
        if radii[v] < math.inf or problem.ridge[v]:
            radius: Any = Fraction(radii[v]) if radii[v] < math.inf else math.inf
            payers.append((met, radius, Fraction(problem.ridge[v]), reach, p))
            met = max(met, by_gamma)
        largest = min(largest, met)

    def bound(t: Fraction) -> Fraction:
        total = dot(w, loss._exact_conjugate(y, t * pulls)) + t * linear
        for met, radius, ridge, reach, p in payers:
            if t > met and (excess := t * reach - p) > 0:
                norm = min(excess / (2 * ridge), radius) if ridge else radius
                total -= norm * (excess - ridge * norm)
        return total - (price and price * Fraction(problem.budget))

    scales = [largest, *(met for met, *_ in payers if met < largest)]
    return rounded(max(Fraction(0), *map(bound, scales)), -math.inf)


def _loss_and_weights(problem: Problem) -> tuple[Any, Exact]:
    loss, given = loss_of(problem.loss), problem.sample_weight
    weights = fractions(np.ones(problem.n) if given is None else given)
    return type(loss)(*map(Fraction, vars(loss).values())), weights / weights.sum()


def _misses(problem: Problem, values: Exact) -> Exact:
    """What each value at a limited site must gain to meet its limits."""
    each = zip(values, problem.lower.tolist(), problem.upper.tolist(), strict=True)
    return np.array([Fraction(min(max(z, low), high)) - z for z, low, high in each], dtype=object)


def _admissible(problem: Problem, given: Array, free: list[Exact]) -> Exact:
    """``given``, made orthogonal to ``free``. It is 0 at a site that cannot pull its way."""
    n, u = problem.n, fractions(given)
    counts = True if problem.sample_weight is None else problem.sample_weight > 0
    is_open = np.append(np.broadcast_to(counts, n), given[n:] != 0)
    low, high = (np.broadcast_to(end, n) for end in loss_of(problem.loss)._pulls(problem.y))
    may_rise = np.append(high > 0, problem.lower > -np.inf)
    may_fall = np.append(low < 0, problem.upper < np.inf)
    while True:
        u = u * is_open
        u -= projection(orthogonalised((vector * is_open for vector in free), len(u)) or [], u)
        if not (is_wrong := ~np.where(u > 0, may_rise, may_fall) & (u != 0)).any():
            return u
        is_open &= ~is_wrong


def _negative(problem: Problem, v: int) -> Fraction:
    return problem.grams.remembered(negative_part, v)


def _image_and_norm(K: Array, x: Exact, negative: Fraction) -> tuple[Exact, Fraction, Fraction]:
    """K x, and numbers at most and at least ||K^(1/2) x||."""
    image, seen = product(K, x), x[K.any(axis=1)]
    square = dot(x, image)
    return image, roots(square)[0], roots(square + 2 * negative * dot(seen, seen))[1]


def _capped_reach(problem: Problem, v: int, g: Exact) -> Fraction:
    """As `matrices.capped_reach`; negative if K is too far from definite for that."""
    K, floor = problem.grams.matrix(v), Fraction(cap_floor(problem.grams, v))
    p, negative = fractions(cap_solution(K, float(floor), g.astype(float))), _negative(problem, v)
    if floor <= negative:
        return Fraction(-1 if g.any() else 0)
    r = g - product(K, p) - floor * p
    return roots(dot(p, g + r) + dot(r, r) / (floor - negative))[1]

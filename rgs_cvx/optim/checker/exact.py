"""The checker in exact arithmetic. Square roots and results are rounded outwards."""

import math
from fractions import Fraction
from itertools import chain

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.checker.claims import Bracket, Witness
from rgs_cvx.optim.checker.rational import (
    Exact,
    dot,
    fractions,
    negative_part,
    orthogonalised,
    product,
    projection,
    range_basis,
    roots,
    rounded,
)
from rgs_cvx.optim.problem import Problem

# Up to this many matrix entries in all, the exact checker takes a second or two.
ENTRIES_WORTH_TRYING = 500_000


def is_quick(problem: Problem) -> bool:
    """Whether the exact checker may be tried without being asked for."""
    return len(problem.groups) * problem.n**2 <= ENTRIES_WORTH_TRYING


def finds_null_space(problem: Problem, positions: list[int]) -> bool:
    """Whether any of these matrices is seen to be exactly singular."""
    return any(problem.grams.remembered(range_basis, v) is not None for v in positions)


def bracket(problem: Problem, intercept: float, theta: Array) -> Bracket:
    """The criterion (17) at an answer."""
    residual = fractions(problem.y) - Fraction(intercept)
    penalties, norms = np.zeros(2, dtype=object), np.zeros((2, len(theta)))
    for v in np.flatnonzero(theta.any(axis=1)).tolist():
        component, *hilbert = _image_and_norm(problem, v, fractions(theta[v]))
        residual -= component
        empirical = roots(dot(component, component) / problem.n)
        penalties += Fraction(problem.mu[v]) * np.array(hilbert)
        penalties += Fraction(problem.gamma[v]) * np.array(empirical)
        norms[:, v] = rounded(hilbert[0], -math.inf), rounded(hilbert[1], math.inf)
    low, high = dot(residual, residual) / problem.n + penalties
    below = rounded(low, -math.inf)
    return Bracket(below, below, rounded(high, math.inf), norms[0], norms[0], norms[1])


def lower_bound(problem: Problem, witness: Witness) -> float:
    """The bound D of `floating.lower_bound`. It can also use an exact null space where mu = 0."""
    n, grams = problem.n, problem.grams
    if not all(np.isfinite(vector).all() for vector in (witness.u, witness.splits)):
        return 0.0
    unbounded = np.flatnonzero((problem.mu == 0) & np.isinf(problem.radius)).tolist()
    ranges = {v: grams.remembered(range_basis, v) for v in unbounded}
    free = (ranges[v] or [] for v in unbounded if not problem.gamma[v])
    constant = np.ones(n, dtype=int).astype(object)
    u = fractions(witness.u)
    u -= projection(orthogonalised(chain([constant], *free), n) or [], u)
    linear, square = dot(u, fractions(problem.y)), dot(u, u)
    if linear <= 0:
        return 0.0

    splits = dict(zip(witness.positions.tolist(), witness.splits, strict=True))
    largest, balls = Fraction(1), []
    for v in np.flatnonzero(problem.radius > 0).tolist():
        p = n * Fraction(problem.mu[v]) / 2
        q = roots(Fraction(n))[0] * Fraction(problem.gamma[v]) / 2
        whole = q / roots(square)[1]  # up to this t, s = t u meets the condition
        if v in ranges:
            basis = ranges[v]
            s, reach = u if basis is None else projection(basis, u), Fraction(0)
        else:
            s = fractions(splits[v]) if v in splits else min(whole, 1) * u
            reach = _image_and_norm(problem, v, u - s)[2]
        by_gamma = q / roots(dot(s, s))[1] if s.any() else largest
        met = max(min(by_gamma, p / reach if reach else largest), whole)
        if problem.radius[v] < math.inf:
            balls.append((met, Fraction(problem.radius[v]), reach, p))
            met = max(met, by_gamma)
        largest = min(largest, met)

    def bound(t: Fraction) -> Fraction:
        charges = sum(radius * (t * reach - p) for met, radius, reach, p in balls if t > met)
        return (2 * t * linear - t * t * square - 2 * charges) / n

    scales = [Fraction(0), largest, *(met for met, *_ in balls if met < largest)]
    return rounded(max(map(bound, scales)), -math.inf)


def _image_and_norm(problem: Problem, v: int, x: Exact) -> tuple[Exact, Fraction, Fraction]:
    """K_v x, and numbers at most and at least ||K_v^(1/2) x||."""
    image = product(problem.grams.matrix(v), x)
    doubt = 2 * problem.grams.remembered(negative_part, v) * dot(x, x)
    return image, roots(dot(x, image))[0], roots(dot(x, image) + doubt)[1]

"""Newton's method on the dual, for groups with mu > 0 and no ball.

The dual projects y onto the set where each group's dual norm N_v(u) is at most 1. A step
linearises those constraints and solves a small quadratic programme in their multipliers m >= 0,
so that groups enter and leave within the step. The component of a group is m_v grad(N_v^2 / 2).

With z = U' u, N^2 is the maximum over a scalar tau of sum(k z^2), where
k = values kappa / (p^2 + q^2 / tau) and kappa = 1 / (1 + tau values).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.optim.bounds.duality import Dual
from rgs_cvx.optim.descent.dual_step import STEP_FAILURES, dual_step
from rgs_cvx.optim.descent.sweeps import THRESHOLD
from rgs_cvx.optim.roots import balance_root
from rgs_cvx.optim.stack import GroupStack, row_norms
from rgs_cvx.optim.standard import StandardForm

# Sweeps take over where this method gives up, and the gap judges both. So the tuning constants in
# this file affect speed, and not what is proven.
MAX_STEPS = 60
# Steps in a row that fail to halve the gap before the method gives up.
PATIENCE = 6
# From afar the penalties are lowered by this factor at a time, whenever the norms are near.
CONTINUATION, NEAR = 3.0, 1.5
# Directions that add less than this to the Hessian, which is at least I, are left out of it.
NEGLIGIBLE_CURVATURE = 0.03
# The Hessian of the previous step serves as long as the steps shrink this fast.
REUSE_BELOW, REUSE_RATE = 1e-2, 0.1
# A zero group this far below the limit is left out of a step, or no longer watched at all.
NEAR_ENTERING, FAR_FROM_ENTERING = 0.02, 0.3
# 4 MB of scaled eigenvectors at a time.
FLOATS_PER_BATCH = 500_000


class Iterate(NamedTuple):
    """Coordinates and a dual vector. Once they have settled, the bound over the whole stack."""

    g: Array
    u: Array
    objective: float
    dual: Dual | None


class _Norms(NamedTuple):
    """The dual norms at one u. The Hessian of N^2 / 2 in z is diag(k) + c c'."""

    z: Array
    norms: Array
    tau: Array
    k: Array
    gradient: Array
    c: Array

    def rows(self, rows: Indices) -> "_Norms":
        return _Norms(*(field[rows] for field in self))


def applies_to(stack: GroupStack) -> bool:
    """Whether the dual constraints of these groups are smooth and of a safe size."""
    sizes = np.concatenate([stack.p, stack.q[stack.q > 0], stack.values[:, 0]])
    # Within this range, products of several squares stay inside the range of a double.
    return bool(np.isinf(stack.radius).all() and ((sizes > 1e-40) & (sizes < 1e40)).all())


def newton_steps(
    form: StandardForm, stack: GroupStack, g: Array, u: Array, tol: float, *, prune: bool
) -> Iterator[Iterate]:
    """Yield each iterate. It stops when settled or stuck.

    With ``prune``, groups that seem far from entering are no longer watched.
    """
    hilbert, empirical = stack.hilbert_norms(g), row_norms(g)
    ratio = np.divide(hilbert, empirical, out=stack.values[:, 0] ** -0.5, where=empirical > 0)
    # Rough roots are enough for a first step.
    at = _dual_norms(stack, u, stack.q / stack.p * ratio, 0.05)
    level = max(float(at.norms.max(initial=0.0)) / CONTINUATION, 1.0)
    m = (stack.p * hilbert + stack.q * empirical) / level
    y, factor, every, tracked = form.project(form.y), None, stack, np.arange(len(m))
    first_taus, error, narrowest, idle = at.tau, np.inf, np.inf, 0
    for step in range(MAX_STEPS):
        largest = float(at.norms.max(initial=0.0))
        if not np.isfinite(largest):
            return
        previous = error
        error = max(largest / level - 1, float((1 - at.norms[m > 0] / level).max(initial=0.0)))
        watched = (m > 0) | (at.norms > level * (1 - min(error, FAR_FROM_ENTERING)))
        if prune and level == 1 and not watched.all():
            rows = watched.nonzero()[0]
            stack, at, m, tracked = stack.rows(rows), at.rows(rows), m[rows], tracked[rows]
        near = (m > 0) | (at.norms > level * (1 - min(error, NEAR_ENTERING)))
        rows = near.nonzero()[0]
        moving, local = (stack, at) if near.all() else (stack.rows(rows), at.rows(rows))
        normals = moving.expand(local.gradient)
        current = m[:, None] * at.gradient
        residual = form.project(y - m[rows] @ normals)
        objective = float(residual @ residual) / 2 + stack.penalty(current)
        t = 1 / max(largest, 1.0)
        gap = form.relative_gap(objective, t * float(u @ (y - t / 2 * u)))
        # The gap sees only the square of this, while the fitted values are off by all of it.
        mismatch = float((residual - u) @ (residual - u)) / objective
        # The factor holds them to a tighter standard than the gap alone would.
        settled = max(gap, 50 * mismatch) <= tol and not (at.norms[m == 0] > THRESHOLD).any()
        if step or settled:
            g = np.zeros(g.shape)
            g[tracked] = current
            dual = _bound(every, tracked, at, u, y, first_taus) if settled else None
            yield Iterate(g, u, objective, dual)
        narrowest, idle = (gap, 0) if gap < narrowest / 2 or level > 1 else (narrowest, idle + 1)
        if settled or idle >= PATIENCE or not rows.size:
            return

        error = max(error, gap)
        if level > 1 and largest < NEAR * level:
            lowered = max(level / CONTINUATION, 1.0)
            m, level = m * level / lowered, lowered
        if factor is None or error > min(REUSE_BELOW, REUSE_RATE * previous):
            factor = _hessian_factor(moving, m[rows], local.k, local.c)
        slack = local.norms * (level - local.norms)
        try:
            change, m[rows] = dual_step(form, factor, normals, y - u, slack, m[rows])
        except STEP_FAILURES:
            return
        u = form.project(u + change)
        # The roots sharpen as the error falls. At 1e-9 the norms are exact to rounding.
        at = _dual_norms(stack, u, at.tau, min(0.01, max(error**2, 1e-9)))


def _bound(stack: GroupStack, known: Indices, at: _Norms, u: Array, y: Array, guess: Array) -> Dual:
    """The bound at u, with ``at`` for the ``known`` rows and a ``guess`` at the others' tau."""
    z, taus, others = np.empty(stack.values.shape), guess.copy(), np.ones(len(guess), dtype=bool)
    z[known], taus[known], others[known] = at.z, at.tau, False
    z[others] = stack.rows(others.nonzero()[0]).coordinates(u)
    return Dual.of(stack, u, y, z, taus)


def _dual_norms(stack: GroupStack, u: Array, tau: Array, accuracy: float) -> _Norms:
    """From a guess at tau. The norms are off by the square of ``accuracy``."""
    z, values, p, q = stack.coordinates(u), stack.values, stack.p, stack.q
    # The tiny term keeps a group with z = 0 from dividing 0 by 0.
    squares, mixed = values * z * z + 1e-200, q > 0
    if not mixed.any():
        k = values / (p * p)[:, None]
        return _Norms(z, np.sqrt(squares.sum(axis=1)) / p, tau, k, k * z, np.zeros_like(z))
    both = slice(None) if mixed.all() else mixed
    tau = tau.copy()
    odds = np.divide(p, q, out=np.zeros_like(p), where=mixed)
    tau[both] = balance_root(squares[both], values[both], odds[both], tau[both], accuracy)[0]
    kappa = 1 / (1 + tau[:, None] * values)
    weighted = tau * odds * odds
    share = np.where(mixed, weighted / (1 + weighted), 1.0)
    k = values * kappa * (share / (p * p))[:, None]
    gradient = k * z
    terms = gradient * z
    bend = np.vecdot(terms, kappa * (1 - kappa))
    c = gradient * (kappa - share[:, None]) / np.sqrt(np.where(bend > 0, bend, np.inf))[:, None]
    return _Norms(z, np.sqrt(terms.sum(axis=1)), tau, k, gradient, c)


def _hessian_factor(stack: GroupStack, m: Array, k: Array, c: Array) -> Array:
    """The Cholesky factor of I + sum m_v (U diag(k) U' + c c'), less its faint directions."""
    curvature, n = m[:, None] * k, stack.n
    real = np.arange(k.shape[1]) < np.array([len(basis) for basis in stack.bases])[:, None]
    kept = real & (curvature > NEGLIGIBLE_CURVATURE)
    counts, roots = kept.sum(axis=1), np.sqrt(curvature)
    hessian, bends = np.zeros((n, n), order="F"), np.sqrt(m)[:, None] * c
    for rows in _batches(counts, max(n, FLOATS_PER_BATCH // n)):
        stacked, start = np.empty((counts[rows].sum() + len(rows), n)), 0
        for row, count in zip(rows.tolist(), counts[rows].tolist(), strict=True):
            basis = stack.bases[row][:count]
            np.multiply(basis, roots[row, :count, None], out=stacked[start : start + count])
            np.dot(bends[row, :count], basis, out=stacked[start + count])
            start += count + 1
        hessian = blas.dsyrk(1.0, stacked.T, beta=1.0, c=hessian, lower=1, overwrite_c=1)
    hessian.flat[:: n + 1] += 1 + curvature[real & ~kept].sum() / n
    factor, failed = lapack.dpotrf(hessian, lower=1, overwrite_a=1, clean=0)
    return np.full_like(factor, np.nan) if failed else factor


def _batches(counts: Indices, size: int) -> list[Indices]:
    """The positions of the counts above 0, in runs whose counts sum to about ``size``."""
    rows = counts.nonzero()[0]
    if counts.sum() < size:
        return [rows] if rows.size else []
    batch = np.cumsum(counts[rows]) // size
    return [rows[batch == number] for number in set(batch.tolist())]

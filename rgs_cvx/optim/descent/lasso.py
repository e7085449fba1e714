"""The case gamma = 0 without balls, a group lasso, which needs no eigendecomposition.

The optimum is a ridge regression on a weighted sum of the matrices::

    theta_v = w_v u,   u = y - f0 - sum w_v K_v u

Its weights w >= 0 are those for which each ||K_v^(1/2) u|| is p_v, or less where w_v = 0. Newton's
method finds them, with one Cholesky factorisation of I + sum w_v K_v for each long step.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import blas, lapack

from rgs_cvx._util.checks import EPS, Array, Indices
from rgs_cvx.optim.bounds.screening import unproven_groups
from rgs_cvx.optim.checker.claims import Witness
from rgs_cvx.optim.descent.dual_step import STEP_FAILURES, dual_step
from rgs_cvx.optim.descent.sweeps import THRESHOLD
from rgs_cvx.optim.solution import Attempt
from rgs_cvx.optim.standard import StandardForm

# The general method takes over where this one gives up. So these affect speed, and nothing else.
MAX_STEPS, MAX_HALVINGS = 30, 4
# The working set grows by at least this many groups at a time.
STRIDE = 30
# Once the norms are this near their limits, the last factorisation serves for the other steps.
REUSE_BELOW = 1e-3


def is_lasso(form: StandardForm) -> bool:
    """Whether every group that can be selected has only its mu, and one of a safe size."""
    used = form.radius > 0
    sizes = np.append(form.p[used], form.traces[used & (form.traces > 0)])
    # Within this range, products of several squares stay inside the range of a double.
    is_safe = ((sizes > 1e-40) & (sizes < 1e40)).all()
    return bool(is_safe and not form.q[used].any() and np.isinf(form.radius[used]).all())


@np.errstate(all="ignore")  # a wild start overflows, and the general method then takes over
def solve_lasso(
    form: StandardForm, theta: Array | None, tol: float, max_iter: int
) -> tuple[Attempt | None, int]:
    """The answer if it reaches ``tol`` or the limit of rounding, and the steps that were taken."""
    grams, y = form.problem.grams, form.project(form.y)
    w, u, n_iter = np.zeros(len(form.p)), y, 0
    if theta is not None:
        for v in np.flatnonzero(theta.any(axis=1) & form.penalised).tolist():
            square = theta[v] @ blas.dsymv(1.0, grams.matrix(v).T, theta[v])
            w[v] = np.sqrt(max(square, 0.0)) / form.scale / form.p[v]
    # So few groups cost less to watch than to screen.
    watched = form.penalised & ((w > 0) | (len(w) <= STRIDE))
    bound, is_solved = float(y @ y) / 2, not watched.any()
    while True:
        grams.make_room(index := np.flatnonzero(watched))
        steps = _newton_steps(form, index, w[index], tol) if index.size else ()
        for iterate in islice(steps, min(MAX_STEPS, max_iter - n_iter)):
            (w[index], u, bound, is_solved), n_iter = iterate, n_iter + 1
        if not is_solved:
            return None, n_iter
        entering = unproven_groups(form, u, np.flatnonzero(w), max(STRIDE, len(index)))[0]
        if not entering.size:
            witness = Witness.bare(form.to_dual * u, form.n)
            return Attempt(form.scale * np.outer(w, u), witness, bound, n_iter), n_iter
        if watched[entering].all():  # only their spectra can settle these
            return None, n_iter
        watched[entering], is_solved = True, False


def _newton_steps(
    form: StandardForm, index: Indices, w: Array, tol: float
) -> Iterator[tuple[Array, Array, float, bool]]:
    """Yield the weights, u, its bound on these groups and whether they are solved."""
    matrices = [form.problem.grams.matrix(v) for v in index.tolist()]
    y, p, error, gap = form.project(form.y), form.p[index], np.inf, np.inf
    last, merit = w, np.inf
    while True:
        if is_far := error > REUSE_BELOW:
            # The weights minimise the convex y'u + w'p^2. A step that raises it is halved.
            for _ in range(MAX_HALVINGS):
                factor, u = _ridge(matrices, tried := w, y)
                if y @ u + w @ p**2 <= merit:
                    break
                w = (w + last) / 2
            last, w, merit = tried, tried, float(y @ u + tried @ p**2)
        images = np.array([blas.dsymv(1.0, K.T, u) for K in matrices])
        norms = np.sqrt(np.maximum(images @ u, 0))
        residual, t = form.project(y - w @ images), 1 / max((norms / p).max(), 1.0)
        objective = float(residual @ residual / 2 + w @ (p * norms))
        bound = float(t * u @ (y - t / 2 * u))
        previous, gap = gap, form.relative_gap(objective, bound)
        is_stuck = not (is_far or gap < previous / 2)
        # Rounding blurs the norms by up to this share. The other methods do no better there.
        blur = EPS * (u @ u) * (form.traces[index] / p**2)[w > 0].max(initial=0.0)
        is_solved = gap <= max(tol, blur * is_stuck) and all((norms <= THRESHOLD * p)[w == 0])
        yield w, u, bound, is_solved
        if is_solved or is_stuck:
            return
        error = float(np.abs(norms / p - 1)[(w > 0) | (norms > p)].max(initial=0.0))
        # This is the linearisation of 1 / norm, which is nearly linear in the weights.
        slack = norms**2 * (1 - norms / p)
        try:
            change, w = dual_step(form, factor, images, y - u, slack, w)
        except STEP_FAILURES:
            return
        u = form.project(u + change)


def _ridge(matrices: list[Array], w: Array, y: Array) -> tuple[Array, Array]:
    """The Cholesky factor of I + sum w_v K_v, and the residual of that ridge regression."""
    total = np.eye(len(y)).ravel()
    for v in np.flatnonzero(w).tolist():
        total = blas.daxpy(matrices[v].ravel(), total, a=w[v])
    factor, failed = lapack.dpotrf(total.reshape(len(y), -1).T, lower=1, overwrite_a=1, clean=0)
    ones, solved = lapack.dpotrs(factor, np.array([np.ones(len(y)), y]).T, lower=1)[0].T
    return factor, np.nan * y if failed else solved - ones * (solved.sum() / ones.sum())

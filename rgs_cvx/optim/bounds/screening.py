"""Proofs that groups satisfy their dual condition, without decomposing their matrices.

The condition asks for a vector s with ||s|| <= q and ||K^(1/2) (u - s)|| <= p. Any such s is a
proof, however it was found.
"""

from itertools import filterfalse, islice

import numpy as np

from rgs_cvx._util.checks import EPS, Array, Indices
from rgs_cvx.optim.bounds.duality import Gradients, bound_on_stack, dual_norms
from rgs_cvx.optim.standard import StandardForm

# Each step costs a product with K. A group left unproven is decomposed, so this affects speed only.
KRYLOV_STEPS = 8
# Eigendecompositions of less than this many n^3 in all are cheaper than avoiding them.
WORK_WORTH_AVOIDING = 3e8


def is_small(form: StandardForm, n_groups: int) -> bool:
    """Whether decomposing this many matrices is cheaper than trying to avoid it."""
    return n_groups * form.n**3 <= WORK_WORTH_AVOIDING


def unproven_groups(
    form: StandardForm, u: Array, skipped: Indices | None = None, most: int | None = None
) -> Indices:
    """The groups whose dual condition at ``u`` is not proven, the most doubtful first.

    Those ``skipped`` are left out. The search stops once it has found ``most``.
    """
    if skipped is not None and len(skipped) == np.count_nonzero(form.penalised):
        return skipped[:0]
    grams, length = form.problem.grams, float(np.linalg.norm(u))
    rounding = form.n * EPS * form.traces * length**2
    # First with s along u, which is exact where gamma = 0.
    left_over = np.maximum(1 - form.q / (length or 1.0), 0)
    reach = left_over * np.sqrt(grams.quadratic_forms(u) + rounding)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        figures = np.where(form.penalised & (reach > 0), reach / form.p, 0.0)
    if skipped is not None:
        figures[skipped] = 0
    doubtful = np.flatnonzero(figures > 1)
    doubtful = doubtful[np.argsort(-figures[doubtful], kind="stable")]
    if is_small(form, len(doubtful)):
        return doubtful[:most]

    def proven(v: int) -> bool:
        if not (form.p[v] > 0 and form.q[v] > 0):
            return False
        return _krylov_figure(grams.matrix(v), u, form.p[v], form.q[v], rounding[v]) <= 1

    return np.fromiter(islice(filterfalse(proven, doubtful.tolist()), most), dtype=np.intp)


def _krylov_figure(K: Array, u: Array, p: float, q: float, rounding: float) -> float:
    """An upper bound on the dual norm, with s in the span of u, K u, K^2 u and so on."""
    basis, images = np.empty((2, KRYLOV_STEPS, len(u)))
    basis[0], figure = u / np.linalg.norm(u), np.inf
    for size in range(1, KRYLOV_STEPS + 1):
        images[size - 1] = following = K @ basis[size - 1]
        for _ in range(2):
            following = following - (basis[:size] @ following) @ basis[:size]
        length = np.linalg.norm(following)
        # A shorter remainder has lost half its digits, and gives no reliable new direction.
        last = size == KRYLOV_STEPS or length <= 1e-8 * np.linalg.norm(images[0])
        # One early look saves the other steps where the proof is easy.
        if last or size == 3:
            # Within the span, K acts on the quadratic form as this small matrix does.
            values, vectors = np.linalg.eigh(basis[:size] @ images[:size].T)
            values = np.maximum(values, 0) + rounding / (u @ u)
            w = np.sqrt(values) * vectors[0] * np.linalg.norm(u)
            small = Gradients(w[None], values[None], *np.array([[p], [q], [np.inf]]))
            figure = float(dual_norms(small)[0])
        if last or figure <= 1:
            break
        basis[size] = following / length
    return figure


def lower_bound(form: StandardForm, u: Array) -> float:
    """A lower bound on the whole problem, from any vector ``u``."""
    return bound_on_stack(form, form.stack(unproven_groups(form, form.project(u))), u)

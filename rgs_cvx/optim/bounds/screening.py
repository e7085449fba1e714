"""Proofs that groups satisfy their dual condition, without decomposing their matrices.

The condition asks for a vector s with ||s|| <= q and ||K^(1/2) (u - s)|| <= p. Any such s is a
proof, however it was found.
"""

from itertools import filterfalse, islice

import numpy as np

from rgs_cvx._util.checks import ROUNDING_ALLOWANCE, Array, Indices
from rgs_cvx.optim.bounds.duality import Gradients, best_splits, bound_on_stack, split_shares
from rgs_cvx.optim.checker.claims import Witness
from rgs_cvx.optim.standard import StandardForm

# Each step costs a product with K. A group left unproven is decomposed, so this affects speed only.
KRYLOV_STEPS = 8
# Eigendecompositions of less than this many n^3 in all are cheaper than avoiding them.
WORK_WORTH_AVOIDING = 3e8


def is_small(form: StandardForm, n_groups: int) -> bool:
    """Whether decomposing this many matrices is cheaper than trying to avoid it."""
    return n_groups * form.n**3 <= WORK_WORTH_AVOIDING


def unproven_groups(
    form: StandardForm,
    u: Array,
    skipped: Indices | None = None,
    most: int | None = None,
    price: float = 0.0,
) -> tuple[Indices, dict[int, Array]]:
    """The groups whose dual condition at ``u`` is not proven, the most doubtful first.

    Those ``skipped`` are left out. The search stops once it has found ``most``. Also returned
    is the s of each group that needed more than a multiple of u. ``price`` is that of a budget.
    """
    if skipped is not None and len(skipped) == np.count_nonzero(form.penalised):
        return skipped[:0], {}
    grams, length = form.problem.grams, float(np.linalg.norm(u))
    # Negative eigenvalues, as large as a Problem accepts, can hide positive ones in u' K u.
    hidden = 2 * ROUNDING_ALLOWANCE * form.traces * length**2
    # First with s along u, which is exact where gamma = 0.
    as_split = np.sqrt(np.sum(u[: form.n] ** 2 / np.maximum(form.shares, 1e-300)))
    left_over = 1.0 if u[form.n :].any() else np.maximum(1 - form.q / (as_split or 1.0), 0)
    reach = left_over * np.sqrt(grams.quadratic_forms(u) + hidden)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        figures = np.where(form.penalised & (reach > 0), reach / (form.p + price), 0.0)
    if skipped is not None:
        figures[skipped] = 0
    doubtful = np.flatnonzero(figures > 1)
    doubtful = doubtful[np.argsort(-figures[doubtful], kind="stable")]
    if is_small(form, len(doubtful)) or not form.is_plain:
        return doubtful[:most], {}

    splits = {}

    def proven(v: int) -> bool:
        if form.p[v] > 0 and form.q[v] > 0:
            s = _krylov_split(grams.matrix(v), u, form.p[v], form.q[v], hidden[v])
            if s is not None:
                splits[v] = s
        return v in splits

    return np.fromiter(islice(filterfalse(proven, doubtful.tolist()), most), np.intp), splits


def _krylov_split(K: Array, u: Array, p: float, q: float, hidden: float) -> Array | None:
    """An s that proves the condition, if the span of u, K u, K^2 u and so on holds one."""
    basis, images = np.empty((2, KRYLOV_STEPS, len(u)))
    basis[0] = u / np.linalg.norm(u)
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
            values = np.maximum(values, 0) + hidden / (u @ u)
            z = vectors[0] * np.linalg.norm(u)
            small = Gradients(
                (np.sqrt(values) * z)[None], values[None], *np.array([[p], [q], [np.inf]])
            )
            norms, taus = best_splits(small)
            if norms[0] <= 1:
                return vectors @ (split_shares(taus, values)[0] * z) @ basis[:size]
        if last:
            break
        basis[size] = following / length
    return None


def lower_bound(form: StandardForm, u: Array) -> tuple[float, Witness]:
    """A lower bound on the whole problem from any vector ``u``, and its witness."""
    doubtful, splits = unproven_groups(form, form.project(u))
    dual = bound_on_stack(form, form.stack(doubtful), u)
    return dual.bound, dual.witness(form.to_dual, splits)

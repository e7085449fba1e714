"""One Newton step on the dual: a small quadratic programme in the multipliers of the groups."""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import nnls

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.standard import StandardForm

# Added to a unit diagonal: enough to outweigh rounding, too little to bend the step.
RIDGE = 1e-12
# What a step raises if rounding defeats it.
STEP_FAILURES = (np.linalg.LinAlgError, RuntimeError, ValueError)


def dual_step(
    form: StandardForm, factor: Array, normals: Array, pull: Array, slack: Array, m: Array
) -> tuple[Array, Array]:
    """Minimise d' H d / 2 - pull' d under normals @ d <= slack; also return the multipliers.

    ``factor`` is the lower Cholesky factor of H, and d is orthogonal to what is fitted at no cost.
    """
    free = form.free_basis.shape[1]
    stacked = np.concatenate([form.free_basis.T, normals, pull[None]])
    whitened = blas.dtrsm(1.0, factor, stacked.T, lower=1, overwrite_b=1)
    fixed, whitened = whitened[:, :free], whitened[:, free:]
    fixed = fixed / np.vdot(fixed, fixed) ** 0.5 if free == 1 else np.linalg.qr(fixed)[0]
    whitened = blas.dgemm(-1.0, fixed, fixed.T @ whitened, 1.0, whitened, overwrite_c=1)
    products = whitened.T @ whitened
    # The tiny term keeps a zero normal from dividing by 0.
    scale = np.sqrt(products.diagonal()[:-1]) + 1e-150
    schur = products[:-1, :-1] / scale / scale[:, None]
    # Groups that can stand in for one another make it singular; the ridge pulls towards m.
    schur.flat[:: len(m) + 1] += RIDGE
    target = (products[:-1, -1] - slack) / scale + RIDGE * m * scale
    root, m, failed = lapack.dposv(schur, target)
    if failed:
        raise np.linalg.LinAlgError
    if not m.min() >= 0:
        # More than SciPy's default of 3 len(m), since running out ends the Newton steps.
        m = nnls(np.triu(root), blas.dtrsv(root, target, trans=1), maxiter=10 * len(m) + 30)[0]
    m /= scale
    return blas.dtrsv(factor, whitened[:, -1] - whitened[:, :-1] @ m, lower=1, trans=1), m

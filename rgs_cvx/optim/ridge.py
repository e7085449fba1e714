"""Kernel ridge regression with an intercept: the second step of the ridge procedure."""

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import ROUNDING_LEVEL


def ridge_fits(gram: Array, y: Array, lambdas: Array) -> tuple[Array, Array]:
    """Minimise ``||y - f0 - K a||^2 / n + lambda a' K a`` for each lambda.

    With K the sum of the Gram matrices of a support, theta_v = a for every group in it.
    Returns the intercepts and the coefficients, one row per lambda.
    """
    means = gram.mean(axis=0)
    values, vectors = np.linalg.eigh(gram - means - means[:, None] + means.mean())
    # The ridge estimator of Proc. rdg (section 5.2), with the intercept centred out.
    shrunk = (y - y.mean()) @ vectors / (np.maximum(values, 0) + len(y) * lambdas[:, None])
    coefficients = shrunk @ vectors.T
    coefficients -= coefficients.mean(axis=1, keepdims=True)
    return y.mean() - coefficients @ means, coefficients


def ridge_gap(gram: Array, y: Array, penalty: float, coefficients: Array) -> tuple[float, float]:
    """The ridge criterion at ``coefficients``, and its relative duality gap.

    At the dual vector n lambda a, the gap is the squared distance from it to the residual.
    """
    fitted = gram @ coefficients
    residual = (y - y.mean()) - (fitted - fitted.mean())
    objective = float(np.mean(residual**2) + penalty * max(float(coefficients @ fitted), 0.0))
    gap = float(np.mean((residual - len(y) * penalty * coefficients) ** 2)) / objective
    return objective, max(gap, ROUNDING_LEVEL)

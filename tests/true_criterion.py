"""The criterion with no rounding to speak of, and with none of the package's code."""

from fractions import Fraction
from functools import lru_cache

import mpmath
import numpy as np

BITS = 250
exact = np.vectorize(Fraction, otypes=[object])


def real(value):
    return mpmath.mpf(value.numerator) / value.denominator


@lru_cache(maxsize=16)
def negative_eigenpairs(matrix_bytes, n):
    values, vectors = mpmath.eigsy(mpmath.matrix(np.frombuffer(matrix_bytes).reshape(n, n)))
    return [(value, vectors[:, k]) for k, value in enumerate(values) if value < 0]


@mpmath.workprec(BITS)
def true_values(problem, intercept, theta):
    """C and the Hilbert norms. Sums and products are rational, and the roots have 250 bits."""
    residual, penalty, norms = exact(problem.y) - Fraction(intercept), 0, []
    for v, K in enumerate(problem.grams.values()):
        coefficients = exact(theta[v])
        component = exact(K) @ coefficients
        residual -= component
        square = real(coefficients @ component)
        for value, vector in negative_eigenpairs(K.tobytes(), len(K)) if theta[v].any() else ():
            square -= 2 * value * mpmath.fdot(vector, theta[v].tolist()) ** 2
        norms.append(mpmath.sqrt(max(square, 0)))
        size = mpmath.sqrt(real(component @ component) / problem.n)
        penalty += float(problem.mu[v]) * norms[-1] + float(problem.gamma[v]) * size
    return real(residual @ residual) / problem.n + penalty, norms


def true_criterion(problem, intercept, theta):
    return true_values(problem, intercept, theta)[0]

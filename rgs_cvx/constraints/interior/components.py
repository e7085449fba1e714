"""The components that some multipliers and variances give, and their derivatives."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from rgs_cvx._util.checks import Array
from rgs_cvx.constraints.problem import ConstrainedProblem


class Response(NamedTuple):
    """The components at some alpha and variances, and their derivatives in the log variances."""

    b: dict[int, Array]
    values: Array  # their sum at each site
    by_variance: Array
    sizes: Array  # ||b||^2 / (2 eta), or its like for zeta
    curvature: Array


class Components:
    """``costs`` has p^2 / 2 for each eta and q^2 / 2 for each zeta. A ridge has neither."""

    def __init__(self, problem: ConstrainedProblem) -> None:
        self.problem, form = problem, problem.form
        self.etas: dict[int, int] = {}
        self.zetas: dict[int, int] = {}
        costs: list[float] = []
        self._plain: dict[int, tuple[int, Array]] = {}
        for v, features in problem.features.items():
            seen = int(np.count_nonzero(features.singular))
            if problem.priors is None:
                self.etas[v] = len(costs)
                costs.append(form.p[v] ** 2 / 2)
            if seen:
                self.zetas[v] = len(costs)
                costs.append(form.q[v] ** 2 / 2)
            rest = features.at_sites[:, seen:]
            self._plain[v] = seen, (rest @ rest.T).ravel()
        self.costs = np.array(costs)

    def typical_product(self) -> float:
        """A guess at the penalty of a component of unit variance."""
        problem, n = self.problem, self.problem.form.n
        traces = {v: np.sum(f.at_sites[:n] ** 2) / n for v, f in problem.features.items()}
        if problem.priors is not None:
            return 1.0
        sizes = [problem.form.p[v] / np.sqrt(trace) for v, trace in traces.items() if trace]
        return float(np.median(sizes)) if sizes else 1.0

    def _shrinkage(self, v: int, variances: Array) -> tuple[float, Array]:
        """eta, and k / eta."""
        priors, singular = self.problem.priors, self.problem.features[v].singular
        eta = variances[self.etas[v]] if priors is None else priors[v]
        return eta, 1 / (
            1 + singular**2 * (eta / variances[self.zetas[v]] if v in self.zetas else 0)
        )

    def at(self, alpha: Array, variances: Array) -> Response:
        b, values = {}, np.zeros(len(alpha))
        by_variance = np.empty((len(variances), len(alpha)))
        sizes, curvature = np.empty(len(variances)), np.zeros((len(variances),) * 2)
        for v, (A, singular, *_) in self.problem.features.items():
            eta, kept = self._shrinkage(v, variances)
            b[v] = eta * kept * (alpha @ A)
            values += (part := A @ b[v])
            if (i := self.etas.get(v)) is not None:
                sizes[i], by_variance[i] = b[v] @ b[v] / (2 * eta), part
            if (j := self.zetas.get(v)) is not None:
                lost = singular**2 * (eta / variances[j]) * kept
                by_variance[j - 1 : j + 1] = np.array([kept * b[v], lost * b[v]]) @ A.T
                sizes[j] = np.sum((singular * b[v]) ** 2) / (2 * variances[j])
                bend = (lost @ b[v] ** 2) / eta
                curvature[j - 1 : j + 1, j - 1 : j + 1] = [[bend, -bend], [-bend, bend]]
        return Response(b, values, by_variance, sizes, curvature)

    def kernel(self, variances: Array) -> Array:
        """The sum of A k A', which is the derivative of the values in alpha."""
        count = len(self.problem.targets)
        total, roots = np.zeros(count * count), []
        for v, (seen, plain) in self._plain.items():
            eta, kept = self._shrinkage(v, variances)
            total = blas.daxpy(plain, total, a=eta)
            if seen:
                roots.append(
                    self.problem.features[v].at_sites[:, :seen] * np.sqrt(eta * kept[:seen])
                )
        matrix = total.reshape(count, count).T
        if roots:
            return blas.dsyrk(1.0, np.hstack(roots).T, 1.0, matrix, trans=1, lower=1, overwrite_c=1)
        return matrix

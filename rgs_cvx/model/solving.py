"""From what is posed to the record of its judged answer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rgs_cvx.model.posing import Posing
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.training import ROUNDING_JITTER
from rgs_cvx.optim.losses import SQUARED, drawn_in
from rgs_cvx.optim.outside import OutsideSolver
from rgs_cvx.optim.path import descent_path
from rgs_cvx.optim.ridge import can_pool, pooled, shares_of
from rgs_cvx.optim.solve import Engine, solved


def fitted_path(posings: Sequence[Posing], tol: float, backend: Engine) -> Iterator[FitRecord]:
    """The fit to each. They differ only in their penalties, so descent starts from the last."""
    if backend or _is_variant(posings[0]):
        return (fitted(posing, tol, backend) for posing in posings)
    first = posings[0].problem()
    path = descent_path([first.replace(mu=p.mu, gamma=p.gamma) for p in posings], tol)
    return (FitRecord.of(p, found, found.theta) for p, found in zip(posings, path, strict=True))


def fitted(posing: Posing, tol: float, backend: Engine = None) -> FitRecord:
    """The judged fit. Its problem has any gross outliers `drawn_in`, as far as the fit allows."""
    near = drawn_in(posing.loss, posing.y)
    while True:
        fit = _fitted(replace(posing, y=near), tol, backend)
        assert fit.solution is not None
        near, posed = drawn_in(posing.loss, posing.y, fit.solution.fitted[: len(near)]), near
        if np.ptp(near) <= np.ptp(posed):
            break
    fit = replace(fit, sparse_step=SparseStep.of(posing))
    return fit.with_status() if _is_variant(posing) else fit


def _is_variant(posing: Posing) -> bool:
    return posing.loss != SQUARED or bool(np.ptp(posing.weights))


def _fitted(posing: Posing, tol: float, backend: Engine) -> FitRecord:
    """A ridge regression is solved on the sum of its kernels, which is cheaper to check."""
    problem = posing.problem()
    if isinstance(backend, OutsideSolver) and problem.ridge.any():
        backend = None  # it was written for the sparse problem
    if can_pool(problem):
        solution = solved(pooled(problem), tol, backend)
        return FitRecord.of(posing, solution, shares_of(problem)[:, None] * solution.theta)
    solution = solved(problem, tol, backend)
    fit = FitRecord.of(posing, solution, solution.theta)
    if solution.converged or posing.jitter or not (posing.functionals or posing.mirrors):
        return fit
    # Sites on one line make singular matrices, whose rounding can hide the gap.
    again = _fitted(replace(posing, jitter=ROUNDING_JITTER * problem.grams.n_rows), tol, backend)
    return again if (again.gap or 0.0) < solution.gap else fit

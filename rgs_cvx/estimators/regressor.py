"""The estimator at given penalties."""

from __future__ import annotations

from copy import copy
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.threads import threads_for
from rgs_cvx.constraints.cvxpy_model import CvxpyModel
from rgs_cvx.estimators.base import BaseRGS
from rgs_cvx.estimators.choices import choose_fitter, oracle_fitter
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.problem import Problem
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.tuning.max_groups import fit_at_most

DEFAULT_SHARE_OF_MU_MAX, LEAST_SHARE_OF_MU_MAX = 2.0**-6, 2.0**-16


class RGSRegressor(BaseRGS):
    """The ridge-group-sparse metamodel: the minimiser of the criterion C of `Problem`.

    Parameters
    ----------
    mu : number, or one per group
        The penalty on Hilbert norms. By default ``mu_max / 64``.
    gamma : number, or one per group
        The penalty on empirical norms.
    inputs, kernel, max_order, groups, blocks
        As in `anova_grams`.
    radius : number, or one per group
        Balls on the Hilbert norms.
    constraints : list
        Such as ``[Increasing(0), Bounds(lower=0)]``.
    solver : "auto", "descent", "conic", or the name of a CVXPY solver
        "auto" is descent, or the oracle if there are constraints.
    tol : float
        The relative duality gap to reach.
    max_groups : int
        Select at most this many groups, by raising mu as little as it takes. The default mu is
        then ``mu_max / 2^16``.

    Attributes
    ----------
    sobol_, sobol_empirical_ : SobolIndices
        Under the inputs' laws, and from the sample variances over the design.
    groups_, support_ : tuples of groups
        The candidates, and those selected.
    intercept_, theta_, objective_, gap_
        As in `Solution`. Under constraints the gap is that of the constrained problem.
    centres_ : array
        The points to which the columns of ``theta_`` belong: X, then those of constraints.
    violations_ : array
        The largest violation found of each constraint.
    mu_, gamma_ : arrays
        The penalties used, one per group.
    laws_, kernels_ : dicts
        Input name -> description of its law, and its kernel unless it is categorical.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> model = RGSRegressor(mu=0.01, inputs=(0, 1)).fit(X, 2 * X[:, 0] + X[:, 2])
    >>> model.support_, model.sobol_.first_order.round(1)
    (((0,), (2,)), array([0.8, 0. , 0.2]))
    """

    def __init__(
        self,
        mu: Any = None,
        gamma: Any = 0.0,
        *,
        inputs: Any = None,
        kernel: Any = "matern",
        max_order: int | None = None,
        groups: Any = None,
        radius: Any = None,
        constraints: Any = None,
        solver: str = "auto",
        tol: float = 1e-8,
        blocks: Any = None,
        max_groups: int | None = None,
    ) -> None:
        self.mu = mu
        self.gamma = gamma
        self.inputs = inputs
        self.kernel = kernel
        self.max_order = max_order
        self.groups = groups
        self.radius = radius
        self.constraints = constraints
        self.solver = solver
        self.tol = tol
        self.blocks = blocks
        self.max_groups = max_groups

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to inputs X of shape (n, d) and the output y of shape (n,)."""
        fitter = self._fitter(self._space(X), X, y, choose_fitter)
        with threads_for(len(fitter.training.y)):
            fit = fit_at_most(fitter, *self._penalties(fitter.training), self._max_groups())
            return self._finish(fitter, fit)

    def cvxpy_model(self, X: Any, y: Any) -> CvxpyModel[Self]:
        """The model on these data as CVXPY expressions, for another loss or more constraints."""
        if self.max_groups is not None:
            raise InputError("max_groups does not apply to a CVXPY model. Give mu instead.")
        estimator: Self = clone(self)
        fitter = estimator._fitter(self._space(X), X, y, oracle_fitter)
        training = fitter.training
        problem = Problem(training.grams, training.y, *self._penalties(training), training.radius)
        return CvxpyModel(fitter, problem, lambda fit: copy(estimator)._finish(fitter, fit))

    def _space(self, X: Any) -> AnovaSpace:
        return AnovaSpace.of(X, self.kernel, self.max_order, self.inputs, self.groups, self.blocks)

    def _finish(self, fitter: Fitter, fit: FitRecord) -> Self:
        self.mu_, self.gamma_ = fit.sparse_step.mu.copy(), fit.sparse_step.gamma.copy()
        self._adopt(fitter, fit)
        return self

    def _penalties(self, training: Training) -> tuple[Array, Array]:
        space, mu = training.space, self.mu
        if mu is None:
            top = training.mu_max(training.every_row, np.ones(len(space.groups)))
            mu = top * (LEAST_SHARE_OF_MU_MAX if self.max_groups else DEFAULT_SHARE_OF_MU_MAX)
        return space.per_group(mu, "mu"), space.per_group(self.gamma, "gamma")

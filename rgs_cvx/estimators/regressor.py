"""The estimator at given penalties."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from rgs_cvx._util.checks import Array, PerGroup
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.memory import require_conic
from rgs_cvx._util.threads import threads_for
from rgs_cvx.constraints.costs import with_costs
from rgs_cvx.constraints.cvxpy_model import CvxpyModel
from rgs_cvx.constraints.extension import warn_of_scale
from rgs_cvx.constraints.fitter import Fitter, SolverArgument, oracle_fitter
from rgs_cvx.constraints.kinds import Constraints
from rgs_cvx.constraints.own_terms import OwnTerms
from rgs_cvx.constraints.requirements import Requirement, swaps_of
from rgs_cvx.estimators.base import BaseRGS
from rgs_cvx.estimators.result import FitResult
from rgs_cvx.estimators.weighting import Weighting, weighted_law_findings
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.conic.oracle import FIRST_WORKING_SET
from rgs_cvx.optim.losses import Loss
from rgs_cvx.sensitivity.design.review import Review
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.blocks import Blocks
from rgs_cvx.space.columns import InputTable
from rgs_cvx.space.groups import NamedGroup
from rgs_cvx.space.inputs import InputsArgument
from rgs_cvx.space.kernels import KernelArgument

Settings = tuple[Array, Array, int | None]  # mu, gamma and max_groups

# The first is a middle course between sparsity and fit, for a user who tunes nothing. The second is
# a floor for max_groups, low enough that the count usually decides mu.
DEFAULT_SHARE_OF_MU_MAX, LEAST_SHARE_OF_MU_MAX = 2.0**-6, 2.0**-16


class RGSRegressor(BaseRGS):
    r"""The ridge-group-sparse metamodel at given penalties: the minimiser of the paper's criterion.

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    The metamodel is a constant plus one component for each group v of inputs, whose values at the
    runs are :math:`K_v \theta_v`. The penalties set most components to zero, and the variances of
    the others give the Sobol indices. `RGSRegressorCV` chooses the penalties for you.

    Parameters
    ----------
    mu : float, or one per group (sequence or mapping), optional
        The penalty on the Hilbert norms. A larger one gives fewer and smoother components. By
        default ``mu_max / 64``.
    gamma : float, or one per group, default 0
        The penalty on the empirical norms. A larger one removes the components that are small over
        the runs.
    inputs : law, list or mapping of laws, or SALib problem dict, optional
        The probability law of the inputs: one for all the columns, or one per column, in a list or
        by name. A law is a pair of bounds (uniform), a distribution of SciPy or OpenTURNS,
        a mapping from label to probability, "empirical" (the column's own values) or "categorical".
        By default, text and pandas ``category`` columns are categorical, and the others empirical.
    kernel : str, Kernel or callable, or a list or mapping of them, default "matern"
        The kernel of all the columns, or of each; see `Kernel` for the names. Columns left out of a
        mapping get "matern". A function ``k(x, z)`` has arguments in [0, 1], and works elementwise
        on arrays that broadcast together.
    max_order : int, optional
        The most inputs in a group. By default 3 for up to six inputs, and 2 for more.
    groups : list of groups, optional
        The candidate groups, in place of ``max_order``. Each lists its inputs by name or by
        position from 0.
    radius : float, or one per group, optional
        An upper limit on the Hilbert norm of each component. By default there is none.
    constraints : list, optional
        What the metamodel must satisfy, such as ``[Increasing(0), Bounds(lower=0)]``.
    solver : str or callable, default "auto"
        "descent", "conic" (Clarabel) or the name of a CVXPY solver. "auto" chooses as `solve` does.
        Your own function, as in `solve_path`, gets each sparse problem, and its answers are judged.
    tol : float, default 1e-8
        The relative duality gap to reach: the answer is then proven to be within this share of the
        minimum.
    blocks : mapping, optional
        Name -> columns that depend on one another. They become one input, at the place of the first
        of them, with the product of their kernels and the joint law of their rows.
    max_groups : int, optional
        Select at most this many groups, by raising mu as little as it takes. The default mu is then
        ``mu_max / 2^16``.
    loss : Huber, Quantile, Logistic or Poisson, optional
        In place of the squared residual. The gap is then that of the criterion with this loss.

    Attributes
    ----------
    sobol_ : SobolIndices
        The Sobol indices under the laws of the inputs, from equation (7).
    sobol_response_ : SobolIndices
        Under `Logistic` or `Poisson`, the indices of the probability or the expected count, where
        ``sobol_`` has those of the link. They are sampled when first asked for. Else ``sobol_``.
    sobol_empirical_ : SobolIndices
        The indices from the sample variances of the components over the runs, equation (8).
    groups_, support_ : tuple of groups
        The candidate groups, and those selected.
    intercept_ : float
        The constant of the metamodel.
    theta_ : array of shape (groups, centres)
        The coefficients: a row for each of ``groups_``, and a column for each row of ``centres_``.
    centres_ : array of shape (centres, d)
        The points that carry a kernel function: the rows of X, then any that constraints added.
    violations_ : array
        The largest violation found of each constraint, in the order of ``constraints``.
    violation_bounds_ : array
        A proven upper limit on each of those, over the whole range of the inputs, or ``inf``.
    prices_ : tuple of arrays
        For each constraint, the rate at which ``objective_`` changes with each of its limits: at
        least 0 at a lower limit, at most 0 at an upper one, and 0 if it does not bind.
    price_points_ : tuple of arrays
        For a shape or `Bounds`, the point at which each of those limits was imposed. Else no rows.
    costs_ : array
        For each constraint, how much better the runs are fitted without it, as a share of their
        variance or deviance. It is 0 if the constraint does not bind.
    laws_ : dict
        Input name -> its law in words.
    kernels_ : dict
        Column name -> its kernel, for the columns that are not categorical.
    coordinates_ : dict
        Column name -> what that kernel sees: "units", "log", "score" (normal score) or "cdf".
    output_name_ : str or None
        The name of y, if it had one.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : array of str
        The names of those columns. It is set only if X had names.
    mu_, gamma_ : arrays of shape (groups,)
        The penalties that were used.
    objective_ : float
        The criterion at the fit.
    problem_ : Problem or None
        The problem that the fit solved, with a site for each point or difference that a constraint
        needed. It is built when it is asked for. None wherever ``gap_`` is.
    solution_ : Solution or None
        The answer to it, with its multipliers.
    findings_ : tuple of Finding
        What in the runs limits the meaning of the indices, the worst first.
    rank_limited_ : tuple of groups
        As in `Solution`: the groups with mu = 0 for which the fit depends on the rank rule.
    gap_ : float or None
        The relative duality gap; under constraints, that of the constrained problem. None if
        `CvxpyModel.solve` was given a loss or constraints, or a `Custom` that is not affine binds.
    status_ : str or None
        The solver's status after `CvxpyModel.solve` with terms of your own, or after a fit with
        weights, another loss, or constraints other than balls that had to be imposed. Else None.
    result_ : object
        What ``save`` writes: these attributes as one frozen value, without their underscores.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Equations (4), (6) and (17).

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> model = rgs.RGSRegressor(mu=0.005, inputs=(0, 1)).fit(X, y)
    >>> model.support_, model.sobol_.first_order.round(1)
    (((0,), (2,)), array([0.8, 0. , 0.2]))
    """

    mu_: Array
    gamma_: Array

    def __init__(
        self,
        mu: PerGroup | None = None,
        gamma: PerGroup = 0.0,
        *,
        inputs: InputsArgument = None,
        kernel: KernelArgument = "matern",
        max_order: int | None = None,
        groups: Iterable[NamedGroup] | None = None,
        radius: PerGroup | None = None,
        constraints: Constraints | None = None,
        solver: SolverArgument = "auto",
        tol: float = 1e-8,
        blocks: Blocks | None = None,
        max_groups: int | None = None,
        loss: Loss | None = None,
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
        self.loss = loss

    def fit(self, X: InputTable, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the metamodel and compute its Sobol indices.

        Parameters
        ----------
        X : array or DataFrame of shape (n, d)
            The inputs, one run a row.
        y : array of shape (n,)
            The output of each run.
        sample_weight : array of shape (n,), optional
            How much each run counts, in the loss, in the empirical norms and in empirical laws.
            Only the ratios matter. A run of weight 0 is left out.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        InputError
            If the data or a setting cannot be used, or the job is past a size limit.
        InfeasibleError
            If no function satisfies the constraints.

        Warns
        -----
        ConvergenceWarning
            If a gap is above ``tol``, or a constraint is still violated or is not proven.
        DataWarning
            For each of ``findings_``.
        """
        weighting = Weighting.of(sample_weight, X, y)
        X = weighting.rows(X, "X")
        review = self._review(self._space(X, weighting.weights), X, y, weighting)
        fitter = self._fitter(review)
        with threads_for(len(fitter.training.y)):
            settings = *self._penalties(fitter.training), self._max_groups()
            return self._finish(fitter, fitter.fit_at_most(*settings), review, settings)

    def cvxpy_model(self, X: InputTable, y: ArrayLike) -> CvxpyModel[Self]:
        """Write the model as CVXPY expressions, for another loss or more constraints.

        Parameters
        ----------
        X : array or DataFrame of shape (n, d)
            The inputs, one run a row.
        y : array of shape (n,)
            The output of each run.

        Returns
        -------
        CvxpyModel
            The expressions. Its ``solve`` returns a fitted copy, and this estimator is not changed.

        Raises
        ------
        InputError
            If ``max_groups`` or ``loss`` is set, or ``solver`` is "descent" or a function.
        """
        if self.max_groups is not None:
            raise InputError("max_groups does not apply to a CVXPY model. Give mu instead.")
        if self.loss is not None:
            raise InputError("A CVXPY model takes its loss in solve. Leave out the argument loss.")
        estimator: Self = clone(self)
        review = estimator._review(self._space(X), X, y, Weighting())
        fitter = estimator._fitter(review, oracle_fitter)
        training = fitter.training
        require_conic(min(len(training.space.groups), FIRST_WORKING_SET), len(training.y))
        settings = *self._penalties(training), None

        def solved(terms: dict[str, OwnTerms]) -> Any:
            if terms:
                warn_of_scale(training.spread)
            own = [Requirement(name, training.spread, own=part) for name, part in terms.items()]
            whole = replace(fitter, requirements=[*fitter.requirements, *own], imposed=own)
            fit = whole.fit_at_most(*settings).of_first(len(fitter.requirements))
            return copy(estimator)._finish(fitter, fit, review, None if own else settings)

        return CvxpyModel(training, solved)

    def _space(self, X: InputTable, weights: Array | None = None) -> AnovaSpace:
        given = self.kernel, self.max_order, self.inputs, self.groups, self.blocks
        return AnovaSpace.of(X, *given, weights=weights, swaps=swaps_of(self.constraints))

    def _finish(
        self, fitter: Fitter, fit: FitRecord, review: Review, settings: Settings | None
    ) -> Self:
        """Without ``settings``, the fit has terms of the user's and is not made again."""

        def refit(needs: Sequence[Requirement], loosest: float) -> FitRecord | None:
            freer = replace(fitter, requirements=needs)
            return settings and freer.fit_at_most(*settings, loosest)

        fit = with_costs(fit, fitter.requirements, fitter.training, refit, trust_prices=True)
        penalties = fit.sparse_step.mu.copy(), fit.sparse_step.gamma.copy()
        result = FitResult.of(fit.unpooled(self.tol), review, *penalties)
        findings = review.findings(fit.metamodel, result.sobol)
        findings += weighted_law_findings(review.space.inputs)
        self._conclude(result.with_findings(findings), fitter)
        return self

    def _penalties(self, training: Training) -> tuple[Array, Array]:
        space, mu = training.space, self.mu
        if mu is None:
            top = training.mu_max(training.every_row, np.ones(len(space.groups)))
            mu = top * (LEAST_SHARE_OF_MU_MAX if self.max_groups else DEFAULT_SHARE_OF_MU_MAX)
        return space.per_group(mu, "mu"), space.per_group(self.gamma, "gamma")

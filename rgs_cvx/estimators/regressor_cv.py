"""The estimator that tunes its own penalties."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Self

from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array, PerGroup, flag, probability, whole_number
from rgs_cvx._util.errors import ConvergenceWarning, InputError
from rgs_cvx._util.threads import threads_for
from rgs_cvx.constraints.fitter import SolverArgument
from rgs_cvx.constraints.kinds import Constraints
from rgs_cvx.constraints.requirements import swaps_of
from rgs_cvx.estimators.assessment import Assessment, IntervalRequest
from rgs_cvx.estimators.base import BaseRGS, read_output
from rgs_cvx.estimators.weighting import Weighting
from rgs_cvx.gp.covariance import tempered
from rgs_cvx.optim.losses import Loss, Quantile, loss_of, require_in_range
from rgs_cvx.optim.outside import cure_for
from rgs_cvx.optim.solution import warn_of_gap
from rgs_cvx.sensitivity.design.review import Review
from rgs_cvx.sensitivity.intervals import SobolIntervals
from rgs_cvx.space.anova import AUTO, AnovaSpace
from rgs_cvx.space.blocks import Blocks
from rgs_cvx.space.columns import InputTable
from rgs_cvx.space.groups import Group, NamedGroup
from rgs_cvx.space.inputs import InputsArgument
from rgs_cvx.space.kernels import KernelArgument
from rgs_cvx.space.matching import require_same_rows
from rgs_cvx.tuning.adaptive import procedure as adaptive
from rgs_cvx.tuning.folds import (
    MIN_TUNING_ROWS,
    MORE_FOLDS,
    Folds,
    Seed,
    assign_folds,
    given_folds,
    is_splitter,
    leave_too_few,
)
from rgs_cvx.tuning.interface import Targets
from rgs_cvx.tuning.paper import search as paper
from rgs_cvx.tuning.plan import GRID_OPTIONS, Options, Plan, make_plan
from rgs_cvx.tuning.runner import make_runner


class RGSRegressorCV(BaseRGS):
    """The ridge-group-sparse metamodel, with its penalties tuned from the data.

    Start here to get Sobol indices from a table of runs, and check ``q2_`` before you trust them.

    The default procedure is ours. Its metamodel is a ridge regression, often on the predictions of
    a Gaussian process, and the paper's criterion only screens the inputs or groups, with gamma = 0.
    For the paper's own method, give ``procedure="paper"``.

    Parameters
    ----------
    procedure : {"auto", "paper", "adaptive", "gs", "ridge"}, default "auto"
        "adaptive" learns kernels and weights by marginal likelihood, then selects groups and refits
        them by ridge regression. "gs" returns the sparse fit that predicts best on a grid of
        penalties, and "ridge" the best ridge refit of the groups that such fits select. "paper" is
        "ridge", or "gs" with ``radius``, constraints, ``sample_weight`` or ``loss``. "auto" is
        "adaptive", or "paper" with grids, penalty weights, ``kernel="mixed"`` or `Quantile`.
    mus, gammas, lambdas : lists of float, optional
        Grids of the two penalties and of the ridge penalty, used as they are. The defaults follow
        the scale of the data, and extend when the best value is at an edge.
    mu_weights, gamma_weights : float, or one per group, optional
        Group v is penalised by ``mu * mu_weights[v]`` and ``gamma * gamma_weights[v]``.
    cv : int, scikit-learn splitter or list of splits, default 5
        The number of folds, or (train, test) splits that hold out each row exactly once. Under
        "adaptive" the number is multiplied by 4 if the folds leave too few runs to find the model.
    inputs : law, list or mapping of laws, or SALib problem dict, optional
        The probability law of the inputs: one for all the columns, or one per column, in a list or
        by name. A law is a pair of bounds (uniform), a distribution of SciPy or OpenTURNS,
        a mapping from label to probability, "empirical" (the column's own values) or "categorical".
        By default, text and pandas ``category`` columns are categorical, and the others empirical.
    kernel : str, Kernel or callable, or a list or mapping of them, default "auto"
        As in `anova_grams`, with two more names. "auto" is learned by the adaptive procedure, and
        is "matern" otherwise; it applies also to columns left out of a mapping. "mixed" chooses
        among "matern", "gaussian" and "brownian" by prediction error.
    max_order : int, optional
        The most inputs in a group. By default 3 for up to 30 inputs under the adaptive procedure
        (six under the others), and 2 for more.
    groups : list of groups, optional
        The candidate groups, in place of ``max_order``. Each lists its inputs by name or by
        position from 0.
    radius : float, or one per group, optional
        An upper limit on the Hilbert norm of each component, under the kernels in ``kernels_``,
        which "adaptive" learns unless you give them. By default there is none.
    constraints : list, optional
        What the metamodel must satisfy, such as ``[Increasing(0), Bounds(lower=0)]``.
    solver : str or callable, default "auto"
        "descent", "conic" (Clarabel) or the name of a CVXPY solver. "auto" chooses as `solve` does.
        Your own function, as in `solve_path`, gets each sparse problem, and its answers are judged.
    tol : float, default 1e-8
        The relative duality gap to reach: the answer is then proven to be within this share of the
        minimum.
    random_state : int, Generator, RandomState or None, default 0
        Draws the folds, and the subsamples behind the selection frequencies.
    n_jobs : int, optional
        The number of processes, as in joblib; -1 uses every core.
    verbose : bool, default False
        Show progress on standard error.
    weights : {"unit", "order", "rates"}, optional
        A scheme of `penalty_weights`, which multiplies ``mu_weights`` and ``gamma_weights``.
    blocks : mapping, optional
        Name -> columns that depend on one another. They become one input, at the place of the first
        of them, with the product of their kernels and the joint law of their rows.
    max_groups : int, optional
        Select at most this many groups.
    interval_level : float, optional
        Also compute ``intervals_``, at this level, such as 0.9.
    n_subsamples : int, default 20
        The number of refits behind the selection frequencies of the intervals.
    guided : bool, default True
        Let "adaptive" use a guide if one predicts better: a Gaussian process with a transform of y,
        or with a direction across the inputs. The refit then copies the guide. The indices are
        those of y either way. ``notes_`` says why, if none can be sought.
    loss : Huber, Quantile, Logistic or Poisson, optional
        In place of the squared residual. The gap is then that of the criterion with this loss.
        Under `Huber`, ``q2_`` leaves out the outliers; under `Quantile`, it is the share of that
        loss that is saved; under the other two, the share of the deviance.
    max_centres : int or None, default 1000
        On more rows than this, "adaptive" fits all of them with low-rank matrices, and the
        metamodel has at most this many centres. Time and memory then grow about linearly. None
        keeps the matrices exact, and so does a conic solver.

    Attributes
    ----------
    q2_ : float
        The share of the output's variance that is predicted on rows that took no part in fitting or
        tuning. 1 is perfect, and predicting the mean scores 0.
    free_q2_ : float or None
        The same without the constraints. None unless "adaptive" had constraints.
    q2_method_ : str
        How those rows were held out.
    held_out_ : array of shape (rows, 2)
        The observed and the predicted outputs behind ``q2_``.
    findings_ : tuple of Finding
        What in the runs limits the meaning of the indices, the worst first.
    n_distinct_ : int
        The number of different points among the runs. Inputs that only number replicates, such as
        a seed, do not count.
    noise_share_ : float or None
        The share of the output's variance that lies between replicates. None if there are none.
    intervals_ : SobolIntervals or None
        The intervals, if ``interval_level`` was given.
    sobol_ : SobolIndices
        The Sobol indices under the laws of the inputs, from equation (7). Under the default
        procedure and groups, a complete factorial gets the exact indices of its levels.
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
        The points that carry a kernel function: the rows of X, then any that constraints or a
        guide added. Past ``max_centres``, they are some of the rows.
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
    procedure_ : str
        The procedure that ran.
    plan_ : object
        What the fit set out to do, given the data and the options. Print it. It is None for a model
        from a file of format 6 or earlier.
    notes_ : tuple of str
        What was left out of the options or the plan, and why; and whether much of the variance lies
        where there are no runs.
    output_transform_ : str or None
        The guide's transform of y, as a rounded formula, if it has one.
    ridges_ : tuple of dict
        For the guide's direction, if it has one, input name -> its weight in that direction, per
        standard deviation of its coordinate. The largest is 1.
    guide_outputs_ : array or None
        The guide's predictions at ``centres_``, to which the refit was made; those that constraints
        added come last, and have none. None without a guide.
    mu_, gamma_ : float
        The chosen penalties, before weights.
    lambda_ : float or None
        The chosen ridge penalty. None for "gs".
    mu_weights_, lambda_weights_ : dict
        Group -> its multiple of ``mu_`` in the sparse fit, and of ``lambda_`` in the refit. The
        second is None for "gs".
    cv_results_ : dict of arrays
        "mu", "gamma", "lambda" (except for "gs") and "mse" of every candidate. The least "mse" is
        flattered by the choice; ``q2_`` is not.
    objective_, gap_ : float
        The criterion and the relative duality gap of the problem that the metamodel solves: the
        sparse fit for "gs", and otherwise the ridge refit.
    problem_ : Problem
        That problem, built when it is asked for. Under a guide its y is ``guide_outputs_``. Past
        ``max_centres`` it is a reduced problem with the same optimum.
    solution_ : Solution
        The answer to it, with its multipliers.
    selection_gap_ : float or None
        The gap of the sparse fit that chose the support, or under a guide its inputs. None for
        "gs".
    approximation_ : str or None
        Past ``max_centres``, a sentence on the low-rank problems to which those gaps refer. None
        if the matrices are exact.
    rank_limited_ : tuple of groups
        As in `Solution`, for the sparse fit. It is empty unless mu is 0 for some group.
    jitter_ : float
        The share of its mean diagonal that "adaptive" added to the diagonal of each input's matrix
        in the sparse fit, so that its gap could be proven. It is 0 unless there is almost no noise.
        In a low-rank fit it is always added, and to each group's matrix.
    status_ : str or None
        As in `RGSRegressor`, for the problem that the metamodel solves.
    result_ : object
        What ``save`` writes: these attributes as one frozen value, without their underscores. Those
        that `RGSRegressor` lacks are in its ``tuning``.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Section 5.2, for "gs" and "ridge".

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> model = rgs.RGSRegressorCV(inputs=(0, 1)).fit(X, y)
    >>> model.sobol_.total.round(1), model.q2_ > 0.99
    (array([0.8, 0. , 0.2]), True)
    """

    plan_: Plan | None
    procedure_: str
    notes_: tuple[str, ...]
    q2_: float
    free_q2_: float | None
    q2_method_: str
    held_out_: Array
    cv_results_: dict[str, Array]
    mu_: float
    gamma_: float
    lambda_: float | None
    mu_weights_: dict[Group, float]
    lambda_weights_: dict[Group, float] | None
    selection_gap_: float | None
    jitter_: float
    approximation_: str | None
    output_transform_: str | None
    ridges_: tuple[dict[str, float], ...]
    guide_outputs_: Array | None
    n_distinct_: int
    noise_share_: float | None
    intervals_: SobolIntervals | None

    def __init__(
        self,
        *,
        procedure: str = "auto",
        mus: ArrayLike | None = None,
        gammas: ArrayLike | None = None,
        lambdas: ArrayLike | None = None,
        mu_weights: PerGroup | None = None,
        gamma_weights: PerGroup | None = None,
        cv: Folds = 5,
        inputs: InputsArgument = None,
        kernel: KernelArgument = AUTO,
        max_order: int | None = None,
        groups: Iterable[NamedGroup] | None = None,
        radius: PerGroup | None = None,
        constraints: Constraints | None = None,
        solver: SolverArgument = "auto",
        tol: float = 1e-8,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
        weights: str | None = None,
        blocks: Blocks | None = None,
        max_groups: int | None = None,
        interval_level: float | None = None,
        n_subsamples: int = 20,
        guided: bool = True,
        loss: Loss | None = None,
        max_centres: int | None = 1000,
    ) -> None:
        self.procedure = procedure
        self.mus = mus
        self.gammas = gammas
        self.lambdas = lambdas
        self.mu_weights = mu_weights
        self.gamma_weights = gamma_weights
        self.cv = cv
        self.inputs = inputs
        self.kernel = kernel
        self.max_order = max_order
        self.groups = groups
        self.radius = radius
        self.constraints = constraints
        self.solver = solver
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weights = weights
        self.blocks = blocks
        self.max_groups = max_groups
        self.interval_level = interval_level
        self.n_subsamples = n_subsamples
        self.guided = guided
        self.loss = loss
        self.max_centres = max_centres

    def fit(
        self,
        X: InputTable,
        y: ArrayLike,
        *,
        X_test: InputTable | None = None,
        y_test: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Tune and fit the metamodel, and compute its Sobol indices.

        Parameters
        ----------
        X : array or DataFrame of shape (n, d)
            The inputs, one run a row.
        y : array of shape (n,)
            The output of each run.
        X_test, y_test : arrays of shapes (m, d) and (m,), optional
            A test set. It takes the place of the folds of X, as in the paper.
        groups : array of shape (n,), optional
            A label for each run, as in scikit-learn. Runs with the same label are held out
            together. By default, so are runs that share more input values than chance explains.
        sample_weight : array of shape (n,), optional
            How much each run counts, in the loss, in the empirical norms and in empirical laws.
            Only the ratios matter. A run of weight 0 is left out. The default procedure takes the
            noise variance of a run to be in inverse proportion to its weight.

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
        if (X_test is None) != (y_test is None):
            raise InputError("A test set needs both X_test and y_test. Give both, or neither.")
        if X_test is not None and groups is not None:
            raise InputError("`groups` shape the folds, which a test set replaces. Give only one.")
        weighting = Weighting.of(sample_weight, X, y)
        X = weighting.rows(X, "X")
        options, level = self._options(has_weights=weighting.weights is not None), self._level()
        review = self._review(self._space(X, options, weighting.weights), X, y, weighting, groups)
        review.even_out_swept_laws()
        fitter = self._fitter(review)
        if not any(need.needs_every_group for need in fitter.requirements):
            fitter = replace(fitter, training=fitter.training.without(review.redundant_groups()))
        aliased, factorial = bool(fitter.training.redundant), bool(review.exact_variances)
        plan = make_plan(options, review.space, aliased=aliased, factorial=factorial)
        procedure = adaptive if plan.procedure == "adaptive" else paper
        floats = procedure.floats(plan, options, review.space)
        run = make_runner(review.space, floats, self.n_jobs, self.verbose)
        weights = tempered(fitter.training.weights) if X_test is None else 1.0

        def scored_on(split: int) -> Targets:
            found = self._targets(review, plan, weighting, X_test, y_test, split)
            return replace(found, weights=weights, loss=options.loss)

        request = (
            IntervalRequest(level, self.n_subsamples, self.random_state, run) if level else None
        )
        with threads_for(len(review.y)):
            tuned = procedure.tune(plan, options, fitter, targets := scored_on(1), run)
            may_split = X_test is None and not is_splitter(self.cv)
            if (
                may_split
                and leave_too_few(targets.q2(tuned.held_out), tuned.own_error)
                and (finer := scored_on(MORE_FOLDS)).folds.max() > targets.folds.max()
            ):
                tuned = procedure.tune(plan, options, fitter, targets := finer, run)
            assessment = Assessment(plan, tuned, fitter, review, targets)
            result = assessment.result(options.max_groups, getattr(y_test, "index", None), request)
        self._conclude(result, fitter)
        cure = cure_for(self.solver) if callable(self.solver) else "See gap_ for the final fit."
        warn_of_gap(
            "A fit made for tuning", tuned.worst_gap, self.tol, cure, tuned.fit.rank_limited
        )
        for miss in tuned.misses[:1]:
            warnings.warn(f"In a fit made for tuning: {miss}", ConvergenceWarning, stacklevel=2)
        return self

    def _targets(
        self,
        review: Review,
        plan: Plan,
        weighting: Weighting,
        X_test: InputTable | None,
        y_test: ArrayLike | None,
        split: int,
    ) -> Targets:
        space, cv, is_test_set = review.space, self.cv, X_test is not None
        points = space.design if X_test is None else space.inputs.points(X_test)
        y = read_output(y_test, len(points), "The test set's y") if is_test_set else review.y
        require_same_rows({"X_test": X_test, "y_test": y_test})
        require_in_range(review.loss, y, "The test set's y")
        if len(y) < MIN_TUNING_ROWS:
            if not plan.exact or is_test_set:
                raise InputError(
                    f"Too few rows to tune on: n_samples={len(y)}. Give at least "
                    f"{MIN_TUNING_ROWS}, or a complete factorial."
                )
            cv = cv if is_splitter(cv) else len(y)
        if is_splitter(cv):
            folds = (given_folds if is_test_set else weighting.folds)(points, y, cv, review.groups)
            return Targets(points, y, folds, is_test_set, review.groups)
        clusters = None if is_test_set else review.clusters
        names = space.inputs.columns
        # The paper's procedures keep the folds that they have always had.
        by_name = sorted(range(len(names)), key=names.__getitem__ if space.inputs.named else None)
        ordered = points[:, space.column_order if plan.procedure == "adaptive" else by_name]
        folds = assign_folds(ordered, y, cv, self.random_state, clusters, split)
        return Targets(points, y, folds, is_test_set, clusters)

    def _options(self, *, has_weights: bool) -> Options:
        centres = self.max_centres
        return Options(
            procedure=self.procedure,
            **{name: getattr(self, name) for name in GRID_OPTIONS},
            max_groups=self._max_groups(),
            max_centres=None
            if centres is None
            else whole_number(centres, "max_centres", MIN_TUNING_ROWS),
            guided=flag(self.guided, "guided"),
            loss=loss_of(self.loss),
            mixed_kernels=isinstance(self.kernel, str) and self.kernel == "mixed",
            has_radius=self.radius is not None,
            has_constraints=bool(self.constraints),
            has_weights=has_weights,
            has_candidates=self.groups is not None or self.max_order is not None,
            names_oracle=not (callable(self.solver) or self.solver in ("auto", "descent")),
        )

    def _level(self) -> float | None:
        if self.interval_level is None:
            return None
        if isinstance(self.loss, Quantile):
            raise InputError(
                "Intervals rest on the errors around a mean, which a quantile does not have. Leave "
                "out loss or interval_level."
            )
        whole_number(self.n_subsamples, "n_subsamples", 1)
        return probability(self.interval_level, "interval_level")

    def _space(self, X: InputTable, options: Options, weights: Array | None) -> AnovaSpace:
        kernel, (most, centres) = AUTO if options.mixed_kernels else self.kernel, options.sizes()
        given = self.max_order, self.inputs, self.groups, self.blocks
        return AnovaSpace.of(X, kernel, *given, most, weights, centres, swaps_of(self.constraints))

"""The estimator that tunes its own penalties."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from rgs_cvx._util.checks import Array, real_number, whole_number
from rgs_cvx._util.errors import DataWarning, InputError
from rgs_cvx._util.threads import threads_for
from rgs_cvx.estimators.base import BaseRGS, read_output
from rgs_cvx.estimators.choices import choose_fitter, choose_procedure
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.optim.solution import warn_of_gap
from rgs_cvx.sensitivity.posterior import index_draws
from rgs_cvx.sensitivity.uncertainty import make_intervals, subsample_supports
from rgs_cvx.space.anova import AUTO, AnovaSpace
from rgs_cvx.tuning.folds import assign_folds
from rgs_cvx.tuning.interface import Options, Procedure, Targets, Tuned
from rgs_cvx.tuning.runner import make_runner

# Below this, most of the output's variance lies outside what the indices share out.
LOW_Q2 = 0.5


class RGSRegressorCV(BaseRGS):
    """The ridge-group-sparse metamodel, with everything tuned from the data.

    Parameters
    ----------
    procedure : "auto", "adaptive", "gs" or "ridge"
        "adaptive" learns kernels and weights by marginal likelihood, then selects and refits.
        The paper's "gs" returns the best sparse fit, and its "ridge" the best ridge refit of a
        selected support. "auto" is "adaptive"; with grids or weights it is "ridge", and with
        balls or constraints "gs".
    kernel : as in `anova_grams`, "auto" or "mixed"
        "auto" is learned by "adaptive", and is Matern otherwise. "mixed" chooses among Matern,
        Gaussian and Brownian by prediction error.
    weights : "unit", "order" or "rates"
        See `penalty_weights`. They multiply ``mu_weights`` and ``gamma_weights``.
    max_groups : int
        Select at most this many groups.
    interval_level : float
        Also compute ``intervals_``, at this level.
    n_subsamples : int
        The number of refits behind the selection frequencies.
    mus, gammas, lambdas : lists of numbers
        Grids to use as they are. The defaults are scale-free, and extend when the best value
        is at an edge.
    mu_weights, gamma_weights : one number per group
        Group v is penalised by ``mu * mu_weights[v]`` and ``gamma * gamma_weights[v]``.
    cv : number of folds, or a scikit-learn splitter that holds out each row once
    inputs, max_order, groups, blocks, radius, constraints, solver, tol
        As in `RGSRegressor`.
    random_state : int, RandomState or None
        Draws the folds and the samples behind the intervals.
    n_jobs : int
    verbose : bool
        Show progress on standard error.

    Attributes
    ----------
    q2_, q2_method_
        The share of variance predicted on rows that took no part in fitting or in tuning,
        and how those rows were held out.
    held_out_ : array of shape (rows, 2)
        The observed and the predicted outputs behind ``q2_``.
    intervals_ : SobolIntervals or None
    mu_weights_, lambda_weights_ : dicts
        Group -> its multiple of ``mu_`` in the sparse fit, and of ``lambda_`` in the refit.
    procedure_, mu_, gamma_, lambda_
        What was chosen. ``lambda_`` is None for "gs".
    cv_results_ : dict of arrays
        "mu", "gamma", "lambda" (ridge only) and "mse" of every candidate. The least "mse" is
        flattered by the choice; ``q2_`` is not.
    objective_, gap_
        Of the problem that the returned function solves: unless it is "gs", the ridge refit.
    selection_gap_
        The gap of the sparse fit that chose the support; None for "gs".
    sobol_, sobol_empirical_, groups_, support_, intercept_, theta_, centres_, laws_, kernels_
        As in `RGSRegressor`.
    """

    def __init__(
        self,
        *,
        procedure: str = "auto",
        mus: Any = None,
        gammas: Any = None,
        lambdas: Any = None,
        mu_weights: Any = None,
        gamma_weights: Any = None,
        cv: Any = 5,
        inputs: Any = None,
        kernel: Any = AUTO,
        max_order: int | None = None,
        groups: Any = None,
        radius: Any = None,
        constraints: Any = None,
        solver: str = "auto",
        tol: float = 1e-8,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
        weights: str | None = None,
        blocks: Any = None,
        max_groups: int | None = None,
        interval_level: float | None = None,
        n_subsamples: int = 20,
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

    def fit(self, X: Any, y: Any, *, X_test: Any = None, y_test: Any = None) -> Self:
        """Fit to X and y. A test set, if one is given, takes the place of the folds."""
        if (X_test is None) != (y_test is None):
            raise InputError("A test set needs both X_test and y_test. Give both, or neither.")
        procedure, level = choose_procedure(self.procedure, self._options()), self._level()
        fitter = self._fitter(self._space(X, procedure), X, y, choose_fitter)
        training, is_test_set = fitter.training, X_test is not None
        points = training.space.inputs.points(X_test) if is_test_set else training.space.design
        observed = read_output(y_test, len(points)) if is_test_set else training.y
        folds = assign_folds(points, observed, self.cv, self.random_state)
        run = make_runner(training.space, self.n_jobs, self.verbose)
        with threads_for(len(training.y)):
            tuned = procedure.tune(fitter, Targets(points, observed, folds, is_test_set), run)
            nested = f"nested {folds.max() + 1}-fold cross-validation"
            self.procedure_ = procedure.name
            self.q2_method_ = tuned.test_set_use if is_test_set else nested
            self._adopt_tuning(fitter, tuned, observed)
            self.intervals_ = None
            if level:
                rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
                posterior = index_draws(training, rng)
                supports = subsample_supports(training, tuned.reselect, run, self.n_subsamples, rng)
                self.intervals_ = make_intervals(self.sobol_, posterior, supports, level)
        self.sobol_ = replace(self.sobol_, q2=self.q2_, intervals=self.intervals_)
        return self

    def _adopt_tuning(self, fitter: Fitter, tuned: Tuned, observed: Array) -> None:
        self.cv_results_, self.selection_gap_ = tuned.results, tuned.selection_gap
        self.mu_, self.gamma_ = tuned.chosen["mu"], tuned.chosen["gamma"]
        self.lambda_ = tuned.chosen.get("lambda")
        self.mu_weights_, self.lambda_weights_ = tuned.mu_weights, tuned.lambda_weights
        self.held_out_ = np.column_stack([observed, tuned.held_out])
        self.q2_ = 1 - float(np.mean((observed - tuned.held_out) ** 2) / observed.var())
        self._adopt(fitter, tuned.fit)
        warn_of_gap(
            "A fit made for tuning", tuned.worst_gap, self.tol, "See gap_ for the final fit."
        )
        if self.q2_ < LOW_Q2:
            warnings.warn(
                f"Q2 is {self.q2_:.2f}, too low to trust the indices: they describe a metamodel "
                "that predicts little of the output. More rows or another kernel may help.",
                DataWarning,
                stacklevel=3,
            )

    def _options(self) -> Options:
        return Options(
            mus=self.mus,
            gammas=self.gammas,
            lambdas=self.lambdas,
            mu_weights=self.mu_weights,
            gamma_weights=self.gamma_weights,
            weights=self.weights,
            max_groups=self._max_groups(),
            mixed_kernels=isinstance(self.kernel, str) and self.kernel == "mixed",
            has_balls=self.radius is not None,
            has_constraints=bool(self.constraints),
        )

    def _level(self) -> float | None:
        if self.interval_level is None:
            return None
        whole_number(self.n_subsamples, "n_subsamples", 1)
        if not 0 < (level := real_number(self.interval_level, "interval_level")) < 1:
            raise InputError(f"interval_level is {level:g}. Give a probability, such as 0.9.")
        return level

    def _space(self, X: Any, procedure: Procedure) -> AnovaSpace:
        kernel = AUTO if procedure.options.mixed_kernels else self.kernel
        most = procedure.most_inputs_at_order_three
        return AnovaSpace.of(X, kernel, self.max_order, self.inputs, self.groups, self.blocks, most)

"""The estimator that tunes its own penalties."""

import warnings
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from rgs_cvx.checks import Array, real_number, whole_number
from rgs_cvx.errors import DataWarning, InputError, unknown_name
from rgs_cvx.metamodel import grids
from rgs_cvx.metamodel.adaptive.posterior import index_draws
from rgs_cvx.metamodel.adaptive.procedure import Adaptive
from rgs_cvx.metamodel.base import BaseRGS, read_output
from rgs_cvx.metamodel.fitter import Fitter
from rgs_cvx.metamodel.folds import assign_folds, held_out_searches, nested_searches
from rgs_cvx.metamodel.intervals import make_intervals, reselection, subsample_supports
from rgs_cvx.metamodel.procedures import PROCEDURES, Runner, Trials
from rgs_cvx.metamodel.tuning import Tuned, make_runner, tune
from rgs_cvx.optim.solution import warn_of_gap
from rgs_cvx.optim.weights import penalty_weights
from rgs_cvx.space.anova import AUTO, AnovaSpace
from rgs_cvx.threads import threads_for

LOW_Q2 = 0.5
MIXED_KERNELS = ("matern", "gaussian", "brownian")
GRID_SETTINGS = ("mus", "gammas", "lambdas", "mu_weights", "gamma_weights", "weights")
# The adaptive procedure ranks groups before it builds any, so it can afford many more.
MOST_INPUTS_AT_ORDER_THREE = 30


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
        name, level = self._procedure_name(), self._level()
        fitter = self._fitter(X, y)
        space, tested = fitter.space, X_test is not None
        targets = space.inputs.points(X_test) if tested else space.design
        observed = read_output(y_test, len(targets)) if tested else fitter.y
        folds = assign_folds(targets, observed, self.cv, self.random_state)
        method = f"nested {folds.max() + 1}-fold cross-validation"
        run = make_runner(space, self.n_jobs, self.verbose)
        adaptive, every_row = Adaptive(fitter, self._max_groups()), tuple(range(len(fitter.y)))
        learned = cache(partial(adaptive.learned, every_row))
        with threads_for(len(fitter.y)):
            if name == "adaptive":
                tuned = adaptive.tuned(learned(), run, None if tested else folds, targets, observed)
                on_test_set = "test set, not used in the fit"
            else:
                tuned = self._tune(name, fitter, run, folds, targets, observed)
                parts = folds.max() + 1
                on_test_set = f"test set in {parts} parts, each scored after tuning on the others"
            self.procedure_, self.q2_method_ = name, on_test_set if tested else method
            self._adopt_tuning(fitter, tuned, observed)
            self.intervals_ = None
            if level:
                rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
                posterior = index_draws(space, fitter.y, learned(), rng)
                refit = adaptive.adaptive if name == "adaptive" else reselection(fitter, tuned.fit)
                supports = subsample_supports(fitter, refit, run, self.n_subsamples, rng)
                self.intervals_ = make_intervals(self.sobol_, posterior, supports, level)
        self.sobol_ = replace(self.sobol_, q2=self.q2_, intervals=self.intervals_)
        return self

    def _adopt_tuning(self, fitter: Fitter, tuned: Tuned, observed: Array) -> None:
        self.cv_results_, self.mu_weights_ = tuned.results, tuned.mu_weights
        self.mu_, self.gamma_ = tuned.chosen["mu"], tuned.chosen["gamma"]
        self.lambda_, self.selection_gap_ = tuned.chosen.get("lambda"), tuned.selection_gap
        self.lambda_weights_ = None
        if self.lambda_ is not None:
            weights = tuned.ridge_weights or dict.fromkeys(tuned.fit.model.theta, 1.0)
            self.lambda_weights_ = {group: 1 / weight for group, weight in weights.items()}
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

    def _procedure_name(self) -> str:
        known = ["auto", "adaptive", *PROCEDURES]
        if not isinstance(self.procedure, str) or self.procedure not in known:
            raise unknown_name("procedure", self.procedure, known)
        restricted = self.radius is not None or bool(self.constraints)
        for_grids = [name for name in GRID_SETTINGS if getattr(self, name) is not None]
        for_grids += ["kernel='mixed'"] * self._is_mixed()
        name = self.procedure
        if name == "auto":
            name = "gs" if restricted else "ridge" if for_grids else "adaptive"
        if name != "gs" and restricted:
            raise InputError("A ridge refit cannot keep balls or constraints. Use procedure='gs'.")
        if name == "gs" and self.lambdas is not None:
            raise InputError("The procedure 'gs' has no lambda. Leave lambdas out.")
        if name == "adaptive" and for_grids:
            raise InputError(
                f"The adaptive procedure learns its own kernels and penalties. Leave out "
                f"{for_grids[0]}, or use procedure='ridge' or 'gs'."
            )
        return name

    def _level(self) -> float | None:
        if self.interval_level is None:
            return None
        whole_number(self.n_subsamples, "n_subsamples", 1)
        if not 0 < (level := real_number(self.interval_level, "interval_level")) < 1:
            raise InputError(f"interval_level is {level:g}. Give a probability, such as 0.9.")
        return level

    def _is_mixed(self) -> bool:
        return isinstance(self.kernel, str) and self.kernel == "mixed"

    def _space(self, X: Any) -> AnovaSpace:
        arguments = X, AUTO if self._is_mixed() else self.kernel, self.max_order, self.inputs
        if self._procedure_name() == "adaptive":
            return AnovaSpace.of(*arguments, self.groups, self.blocks, MOST_INPUTS_AT_ORDER_THREE)
        return AnovaSpace.of(*arguments, self.groups, self.blocks)

    def _tune(
        self, name: str, fitter: Fitter, run: Runner, folds: np.ndarray, targets: Array, y: Array
    ) -> Tuned:
        space, fitters = fitter.space, [fitter]
        if self._is_mixed():
            choices = (dict.fromkeys(space.open_kernels, kernel) for kernel in MIXED_KERNELS)
            fitters = [fitter.on(space.changed(kernels)) for kernels in choices]
        on_design = targets is space.design
        searches = nested_searches(folds) if on_design else held_out_searches(len(fitter.y), folds)
        return tune(
            [PROCEDURES[name](self._trials(name, f, targets), run) for f in fitters], searches, y
        )

    def _trials(self, name: str, fitter: Fitter, targets: Array) -> Trials:
        mu, gamma = grids.STARTING["constrained" if self.constraints else name]
        chosen = (
            mu.unless_given(self.mus, "mus"),
            gamma.unless_given(self.gammas, "gammas"),
            grids.LAMBDA.unless_given(self.lambdas, "lambdas"),
        )
        if 0 in chosen[2].ladder:
            raise InputError("lambdas contains 0. Give values above 0.")
        space = fitter.space
        omega, zeta = penalty_weights(
            fitter.grams, "unit" if self.weights is None else self.weights
        )
        omega *= self._per_group(space, self.mu_weights, "mu_weights", absent=1.0)
        zeta *= self._per_group(space, self.gamma_weights, "gamma_weights", absent=1.0)
        cross = fitter.grams if targets is space.design else space.products(targets)
        return Trials(fitter, targets, cross, omega, zeta, chosen, self._max_groups())

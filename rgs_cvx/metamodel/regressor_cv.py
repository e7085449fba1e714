"""The estimator that tunes its own penalties."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

from rgs_cvx.checks import Array
from rgs_cvx.errors import DataWarning, InputError, unknown_name
from rgs_cvx.metamodel import grids
from rgs_cvx.metamodel.base import BaseRGS, read_output
from rgs_cvx.metamodel.fitter import Fitter
from rgs_cvx.metamodel.folds import assign_folds, held_out_searches, nested_searches
from rgs_cvx.metamodel.procedures import PROCEDURES, Trials
from rgs_cvx.metamodel.tuning import make_runner, tune
from rgs_cvx.optim.solution import warn_of_gap
from rgs_cvx.space.groups import Group
from rgs_cvx.threads import threads_for

LOW_Q2 = 0.5


class RGSRegressorCV(BaseRGS):
    """The ridge-group-sparse metamodel, tuned on a test set or by cross-validation.

    Parameters
    ----------
    procedure : "auto", "gs" or "ridge"
        "gs" returns the best sparse fit. "ridge" returns the best ridge refit of a selected
        support. "auto" is "ridge" unless there are balls or constraints.
    mus, gammas, lambdas : lists of numbers
        Grids to use as they are. The defaults are scale-free, and extend when the best value
        is at an edge.
    mu_weights, gamma_weights : one number per group
        Group v is penalised by ``mu * mu_weights[v]`` and ``gamma * gamma_weights[v]``.
    cv : number of folds, or a scikit-learn splitter that holds out each row once
    inputs, kernel, max_order, groups, radius, constraints, solver, tol
        As in `RGSRegressor`.
    random_state : int, RandomState or None
        Draws the folds.
    n_jobs : int
    verbose : bool
        Show progress on standard error.

    Attributes
    ----------
    q2_, q2_method_
        The share of variance predicted on rows that took no part in fitting or in tuning,
        and how those rows were held out.
    procedure_, mu_, gamma_, lambda_
        What was chosen. ``lambda_`` is None for "gs".
    cv_results_ : dict of arrays
        "mu", "gamma", "lambda" (ridge only) and "mse" of every candidate. The least "mse" is
        flattered by the choice; ``q2_`` is not.
    objective_, gap_
        Of the problem that the returned function solves: for "ridge", the ridge refit.
    selection_gap_
        For "ridge", the gap of the sparse fit that chose the support; otherwise None.
    sobol_, sobol_empirical_, groups_, support_, intercept_, theta_, centres_, laws_, violations_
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
        kernel: Any = "matern",
        max_order: int | None = None,
        groups: Any = None,
        radius: Any = None,
        constraints: Any = None,
        solver: str = "auto",
        tol: float = 1e-8,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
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

    def fit(self, X: Any, y: Any, *, X_test: Any = None, y_test: Any = None) -> Self:
        """Fit to X and y, tuning on the test set if one is given and by folds otherwise."""
        if (X_test is None) != (y_test is None):
            raise InputError("A test set needs both X_test and y_test. Give both, or neither.")
        name = self._procedure_name()
        fitter = self._fitter(X, y)
        space = fitter.space
        targets = space.design if X_test is None else space.inputs.points(X_test)
        observed = fitter.y if y_test is None else read_output(y_test, len(targets))
        folds = assign_folds(targets, observed, self.cv, self.random_state)
        cross: Mapping[Group, Array]
        if X_test is None:
            searches, cross = nested_searches(folds), fitter.grams
            method = f"nested {folds.max() + 1}-fold cross-validation"
        else:
            searches = held_out_searches(len(fitter.y), folds)
            cross = space.products(targets)
            method = f"test set in {folds.max() + 1} parts, each scored after tuning on the others"

        run = make_runner(space, self.n_jobs, self.verbose)
        procedure = PROCEDURES[name](self._trials(fitter, targets, cross), run)
        with threads_for(len(fitter.y)):
            tuned = tune(procedure, searches, observed)

        self.procedure_, self.cv_results_ = name, tuned.results
        self.mu_, self.gamma_ = tuned.chosen["mu"], tuned.chosen["gamma"]
        self.lambda_, self.selection_gap_ = tuned.chosen.get("lambda"), tuned.selection_gap
        self.q2_, self.q2_method_ = tuned.q2, method
        self._adopt(fitter, tuned.fit)
        warn_of_gap(
            "A fit made for tuning", tuned.worst_gap, self.tol, "See gap_ for the final fit."
        )
        if self.q2_ < LOW_Q2:
            warnings.warn(
                f"Q2 is {self.q2_:.2f}, too low to trust the indices: they describe a metamodel "
                "that predicts little of the output. More rows or another kernel may help.",
                DataWarning,
                stacklevel=2,
            )
        return self

    def _procedure_name(self) -> str:
        if self.procedure not in ("auto", *PROCEDURES):
            raise unknown_name("procedure", self.procedure, ["auto", *PROCEDURES])
        restricted = self.radius is not None or bool(self.constraints)
        name = {"auto": "gs" if restricted else "ridge"}.get(self.procedure, self.procedure)
        if name == "ridge" and restricted:
            raise InputError("A ridge refit cannot keep balls or constraints. Use procedure='gs'.")
        if name == "gs" and self.lambdas is not None:
            raise InputError("The procedure 'gs' has no lambda. Leave lambdas out.")
        return name

    def _trials(self, fitter: Fitter, targets: Array, cross: Mapping[Group, Array]) -> Trials:
        mu, gamma = (
            (grids.COARSE_MU, grids.COARSE_GAMMA) if self.constraints else (grids.MU, grids.GAMMA)
        )
        chosen = (
            mu.unless_given(self.mus, "mus"),
            gamma.unless_given(self.gammas, "gammas"),
            grids.LAMBDA.unless_given(self.lambdas, "lambdas"),
        )
        if 0 in chosen[2].ladder:
            raise InputError("lambdas contains 0. Give values above 0.")
        omega = self._per_group(fitter.space, self.mu_weights, "mu_weights", absent=1.0)
        zeta = self._per_group(fitter.space, self.gamma_weights, "gamma_weights", absent=1.0)
        return Trials(fitter, targets, cross, omega, zeta, chosen)

"""What the two estimators share: reading the data, and everything after the fit."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import check_is_fitted

from rgs_cvx._util.checks import (
    Array,
    GroupKey,
    PerGroup,
    finite_array,
    flag,
    output_vector,
    positive_number,
    real_array,
    whole_number,
)
from rgs_cvx._util.errors import ConvergenceWarning, DataWarning, InputError
from rgs_cvx._util.memory import chunks
from rgs_cvx._util.plain import plain
from rgs_cvx.constraints.extension import warn_of_scale
from rgs_cvx.constraints.fitter import Fitter, SolverArgument, make_fitter
from rgs_cvx.constraints.kinds import Constraints
from rgs_cvx.constraints.requirements import resolve
from rgs_cvx.estimators.reposing import reposed
from rgs_cvx.estimators.result import FitResult
from rgs_cvx.estimators.weighting import Weighting
from rgs_cvx.model.metamodel import ROWS_WORTH_TABLES
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.links import link_of
from rgs_cvx.optim.losses import Loss, loss_of, require_in_range, saved_share
from rgs_cvx.optim.outside import cure_for
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.solution import Solution, warn_of_gap
from rgs_cvx.sensitivity.design.findings import Finding
from rgs_cvx.sensitivity.design.review import Review
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.prediction_error import EffectError, PredictionError, ScoredRuns
from rgs_cvx.sensitivity.response import response_indices
from rgs_cvx.sensitivity.scatter import Scatter
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.blocks import Blocks
from rgs_cvx.space.columns import InputTable, column_labels
from rgs_cvx.space.groups import Group, NamedGroup
from rgs_cvx.space.inputs import InputsArgument
from rgs_cvx.space.kernels import KernelArgument, KernelFunction
from rgs_cvx.space.matching import require_same_rows
from rgs_cvx.tuning.folds import group_codes


def read_output(y: ArrayLike | None, n_rows: int, name: str = "y") -> Array:
    """The output as a checked vector; a single column is accepted."""
    if y is None:
        raise InputError("The estimator requires y to be passed, but the target y is None.")
    values = real_array(y, name)
    if values.shape == (n_rows, 1):
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. Pass y.ravel().",
            DataConversionWarning,
            stacklevel=4,
        )
        values = values[:, 0]
    return output_vector(values, n_rows, name)


class BaseRGS(RegressorMixin, BaseEstimator):
    """Base class of `RGSRegressor` and `RGSRegressorCV`."""

    kernel: KernelArgument
    max_order: int | None
    groups: Iterable[NamedGroup] | None
    inputs: InputsArgument
    blocks: Blocks | None
    radius: PerGroup | None
    constraints: Constraints | None
    loss: Loss | None
    solver: SolverArgument
    tol: float
    max_groups: int | None
    # A fit sets these, and an attribute for each field of the result.
    result_: FitResult
    theta_: Array
    n_features_in_: int
    feature_names_in_: np.ndarray
    output_name_: str | None
    groups_: tuple[Group, ...]
    support_: tuple[Group, ...]
    laws_: dict[str, str]
    kernels_: dict[str, KernelFunction]
    coordinates_: dict[str, str]
    centres_: np.ndarray
    intercept_: float
    objective_: float
    gap_: float | None
    status_: str | None
    rank_limited_: tuple[GroupKey, ...]
    violations_: Array
    violation_bounds_: Array
    prices_: tuple[Array, ...]
    price_points_: tuple[np.ndarray, ...]
    costs_: Array
    sobol_: SobolIndices
    sobol_empirical_: SobolIndices
    findings_: tuple[Finding, ...]
    # These are made when they are first asked for.
    _error: PredictionError | None = None
    _effect_error: EffectError | None = None
    _response: SobolIndices | None = None
    _noise: Scatter | None = None

    def _max_groups(self) -> int | None:
        return None if self.max_groups is None else whole_number(self.max_groups, "max_groups", 1)

    def _review(
        self,
        space: AnovaSpace,
        X: InputTable,
        y: ArrayLike,
        weighting: Weighting,
        groups: ArrayLike | None = None,
    ) -> Review:
        """``X`` has only the runs that count, and the others are as they were given."""
        y, groups = weighting.rows(y, "y"), weighting.rows(groups, "groups")
        output = read_output(y, len(space.design))
        codes = None if groups is None else group_codes(groups, len(output))
        require_same_rows({"X": X, "y": y, "groups": groups})
        (name,) = column_labels(y) or [getattr(y, "name", None)]
        index, name = getattr(y, "index", None), name if isinstance(name, str) else None
        rows = index if hasattr(index, "tolist") else weighting.positions
        require_in_range(loss := loss_of(self.loss), output, name or "y", rows)
        return Review(space, output, index, codes, weighting.positions, name, loss)

    def _fitter(
        self,
        review: Review,
        make: Callable[..., Fitter] = make_fitter,
    ) -> Fitter:
        space, loss = review.space, review.loss
        radius = space.per_group(self.radius, "radius", absent=np.inf)
        training = Training(space, review.y, radius, weights=space.inputs.weights, loss=loss)
        tol = positive_number(self.tol, "tol")
        return make(self.solver, training, tol, resolve(self.constraints, training))

    def _conclude(self, result: FitResult, fitter: Fitter) -> None:
        """Show the result, and warn of its findings and of every missed tolerance."""
        show_result(self, result)
        for finding in result.findings:
            warnings.warn(str(finding), DataWarning, stacklevel=3)
        if result.gap is not None:
            warn_of_gap("The fit", result.gap, self.tol, cure_for(self.solver), result.rank_limited)
        if result.gap is None and any(need.own for need in fitter.requirements):
            warn_of_scale(fitter.training.spread)
        for message in fitter.misses(result.record):
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    @property
    def problem_(self) -> Problem | None:
        """The problem that the final fit solved. Its matrices are built anew on each call."""
        return self._solved().problem()

    @property
    def solution_(self) -> Solution | None:
        """The answer to `problem_`."""
        return self._solved().solution

    @property
    def sobol_response_(self) -> SobolIndices:
        """The indices of what `predict` returns: ``sobol_``, unless the loss has a link."""
        check_is_fitted(self)
        if not (loss := self._link())._scale:
            return self.sobol_
        if self._response is None:
            model = self.result_.record.metamodel
            self._response = response_indices(model, self.sobol_, loss._mean, loss._response)
        return self._response

    @property
    def noise_inputs_(self) -> tuple[str, ...]:
        """The columns with which the scatter of the runs clearly varies, the strongest first."""
        check_is_fitted(self)
        return noise_of(self).names

    def _link(self) -> Loss:
        """That of the fit, whatever the argument ``loss`` has been set to since."""
        return link_of(self.result_.sobol.scale)

    def _solved(self) -> FitRecord:
        check_is_fitted(self)
        record = self.result_.record
        if record.solution is None and record.gap is not None:  # it was loaded
            self.result_ = replace(self.result_, record=reposed(record, vars(self)))
        return self.result_.record

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def _points(self, X: InputTable) -> Array:
        check_is_fitted(self)
        return self.result_.record.metamodel.space.inputs.points(X, type(self).__name__)

    @overload
    def predict(self, X: InputTable, return_std: Literal[False] = False) -> Array: ...

    @overload
    def predict(self, X: InputTable, return_std: Literal[True]) -> tuple[Array, Array]: ...

    def predict(self, X: InputTable, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Evaluate the metamodel.

        Parameters
        ----------
        X : array or DataFrame of shape (m, d)
            The points, with the same columns as in ``fit``.
        return_std : bool, default False
            Also say how far a new run may lie from each prediction. The first such call learns a
            Gaussian process from the runs, which takes up to as long as a default fit.

        Returns
        -------
        mean : array of shape (m,)
            The predicted output. Under `Logistic` it is a probability, and under `Poisson` an
            expected count.
        std : array of shape (m,)
            With ``return_std``: the standard deviation of a new run around it, noise included.
            It follows the noise along any ``noise_inputs_``.
            That run is no outlier, and has the geometric mean of any weights.
            About 90% of new runs lie within 1.645 of these. It is refused under those two losses.

        Warns
        -----
        DataWarning
            If a value lies outside the law of its input.
        """
        check_is_fitted(self)
        model = self.result_.record.metamodel
        columns = (inputs := model.space.inputs).checked_columns(X, type(self).__name__)
        if flag(return_std, "return_std") and self._error is None:
            require_normal_errors(self)
            self._error = PredictionError.of(_scored_runs(self), noise_of(self))
        mean, std = np.empty(len(columns[0])), np.empty(len(columns[0]) * return_std)
        for rows in chunks(len(mean), len(columns), least=ROWS_WORTH_TABLES):
            points = inputs.to_unit([column[rows] for column in columns])
            mean[rows] = self._link()._mean(model(points))
            if return_std and self._error:
                std[rows] = self._error(points, mean[rows])
        return (mean, std) if return_std else mean

    def score(self, X: InputTable, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute R², the share of the variance of y that is predicted.

        Under `Logistic` and `Poisson` it is the share of the deviance.

        Parameters
        ----------
        X : array or DataFrame of shape (m, d)
            The points, with the same columns as in ``fit``.
        y : array of shape (m,)
            The output at each point.
        sample_weight : array of shape (m,), optional
            The weight of each point.

        Returns
        -------
        float
            1 is perfect, and predicting the mean scores 0.
        """
        require_same_rows({"X": X, "y": y, "sample_weight": sample_weight})
        check_is_fitted(self)
        if not (loss := self._link())._scale:
            return super().score(X, plain(y), plain(sample_weight))
        weighting = Weighting.of(sample_weight, X, y)
        z = self.result_.record.metamodel(self._points(weighting.rows(X, "X")))
        output = finite_array(weighting.rows(y, "y"), "y").ravel()
        if output.shape != z.shape:
            raise InputError(f"y has {output.size} values. Give one for each of the {z.size} rows.")
        require_in_range(loss, output, "y", weighting.positions)
        weights = np.ones(len(z)) if weighting.weights is None else weighting.weights
        return saved_share(loss, output, z, weights)

    def predict_components(self, X: InputTable) -> dict[Group, Array]:
        """Evaluate each selected component of the metamodel.

        Parameters
        ----------
        X : array or DataFrame of shape (m, d)
            The points, with the same columns as in ``fit``.

        Returns
        -------
        dict
            Group -> array of shape (m,), for the groups of ``support_``. With ``intercept_`` they
            sum to `predict`, or under a link to its log odds or its logarithm.
        """
        points = self._points(X)
        return self.result_.record.metamodel.components(points)


def record_of(estimator: BaseRGS) -> FitRecord:
    return estimator.result_.record


def show_result(estimator: BaseRGS, result: FitResult) -> None:
    """Make ``estimator`` a fitted one."""
    estimator.__dict__.pop("feature_names_in_", None)
    estimator.__dict__.update(result.attributes())
    estimator.result_, estimator.theta_ = result, result.record.metamodel.dense_theta()
    estimator._error = estimator._effect_error = estimator._response = estimator._noise = None


def effect_error_of(estimator: BaseRGS) -> EffectError:
    if estimator._effect_error is None:
        estimator._effect_error = EffectError.of(_scored_runs(estimator))
    return estimator._effect_error


def noise_of(estimator: BaseRGS) -> Scatter:
    if estimator._noise is None:
        tuning, link = estimator.result_.tuning, estimator._link()
        # What a false constraint costs is no noise.
        q2 = max(tuning.q2, tuning.free_q2 or -np.inf) if tuning else None
        known = tuning.noise_share if tuning else None
        # The exact indices of a factorial without replicates are shares of y itself.
        known = (known or 0.0) if estimator.sobol_.is_exact else known
        loss = link if link._scale else loss_of(estimator.loss)
        estimator._noise = Scatter.of(record_of(estimator), loss, q2, known)
    return estimator._noise


def require_normal_errors(estimator: BaseRGS) -> None:
    if estimator.sobol_.scale:
        raise InputError(
            f"return_std and bands describe normal errors, and under {estimator._link()} a run "
            "is an outcome or a count. Leave them out: the prediction gives the law of that run."
        )


def _scored_runs(estimator: BaseRGS) -> ScoredRuns:
    tuning = None if estimator.sobol_.scale else estimator.result_.tuning
    held_out = tuning.held_out[:, 1] if tuning and tuning.q2_method.startswith("nested") else None
    return ScoredRuns.of(record_of(estimator), loss_of(estimator.loss), held_out)

"""What the two estimators share: reading the data, and everything after the fit."""

import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Literal, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import check_is_fitted

from rgs_cvx._util.checks import (
    Array,
    PerGroup,
    flag,
    output_vector,
    positive_number,
    real_array,
    whole_number,
)
from rgs_cvx._util.errors import ConvergenceWarning, DataWarning, InputError
from rgs_cvx._util.plain import plain
from rgs_cvx.constraints.kinds import Constraints
from rgs_cvx.constraints.requirements import Requirement, resolve
from rgs_cvx.estimators.reposing import reposed
from rgs_cvx.estimators.weighting import Weighting, weighted_law_findings
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import Huber, Quantile, loss_of
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.solution import ROUNDING_IS_THE_LIMIT, Solution, warn_of_gap
from rgs_cvx.sensitivity.design.findings import Finding, worst_first
from rgs_cvx.sensitivity.design.review import Review
from rgs_cvx.sensitivity.effect_error import EffectError
from rgs_cvx.sensitivity.indices import empirical_indices, exact_indices
from rgs_cvx.sensitivity.prediction_error import PredictionError
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.blocks import Blocks
from rgs_cvx.space.columns import InputTable, column_labels
from rgs_cvx.space.groups import Group, NamedGroup
from rgs_cvx.space.inputs import InputsArgument
from rgs_cvx.space.kernels import KernelArgument, same_category
from rgs_cvx.space.matching import require_same_rows
from rgs_cvx.tuning.folds import group_codes

AnyFitter = TypeVar("AnyFitter", bound=Fitter)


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
    loss: Huber | Quantile | None
    solver: str
    tol: float
    max_groups: int | None
    theta_: Array
    _record: FitRecord
    # These are made when they are first asked for.
    _error: PredictionError | None = None
    _effect_error: EffectError | None = None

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
        self.n_features_in_ = len(space.inputs.columns)
        self.__dict__.pop("feature_names_in_", None)
        if space.inputs.named:
            self.feature_names_in_ = np.array(space.inputs.columns, dtype=object)
        (name,) = column_labels(y) or [getattr(y, "name", None)]
        self.output_name_ = name if isinstance(name, str) else None
        return Review(space, output, getattr(y, "index", None), codes, weighting.positions)

    def _fitter(
        self,
        review: Review,
        choose: Callable[[str, Training, float, Sequence[Requirement]], AnyFitter],
        redundant: Collection[Group] = (),
    ) -> AnyFitter:
        space = review.space
        radius = space.per_group(self.radius, "radius", absent=np.inf)
        training = Training(
            space,
            review.y,
            radius,
            redundant=redundant,
            weights=space.inputs.weights,
            loss=loss_of(self.loss),
        )
        tol = positive_number(self.tol, "tol")
        return choose(self.solver, training, tol, resolve(self.constraints, space, training.spread))

    def _adopt(self, fit: FitRecord) -> None:
        """Set the fitted attributes."""
        attach_record(self, fit := fit.unpooled(self.tol))
        metamodel, space = fit.metamodel, fit.metamodel.space
        self.groups_, self.support_ = space.groups, fit.support
        self.laws_ = space.inputs.described_laws()
        kernels = zip(space.inputs.columns, space.column_kernels(), strict=True)
        self.kernels_ = {name: kernel for name, kernel in kernels if kernel is not same_category}
        self.coordinates_ = space.column_coordinates()
        self.intercept_ = metamodel.intercept
        self.objective_, self.gap_ = fit.objective, fit.gap
        self.rank_limited_ = fit.rank_limited
        self.sobol_, self.sobol_empirical_ = exact_indices(metamodel), empirical_indices(metamodel)
        self.violations_, self.violation_bounds_ = fit.violations, fit.violation_bounds
        self.status_ = fit.status
        self.centres_ = space.inputs.from_unit(metamodel.centres)

    def _conclude(self, fitter: Fitter, findings: Iterable[Finding]) -> None:
        """Keep the findings, and warn of them and of every missed tolerance."""
        fit = self._record
        self.findings_ = worst_first(
            [*findings, *weighted_law_findings(fit.metamodel.space.inputs)]
        )
        self.sobol_ = replace(self.sobol_, caveats=tuple(f.message for f in self.findings_))
        for finding in self.findings_:
            warnings.warn(str(finding), DataWarning, stacklevel=3)
        if fit.gap is not None:
            warn_of_gap("The fit", fit.gap, fitter.tol, ROUNDING_IS_THE_LIMIT, fit.rank_limited)
        for message in fitter.misses(fit):
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    @property
    def problem_(self) -> Problem | None:
        """The problem that the final fit solved. Its matrices are built anew on each call."""
        return self._solved().problem()

    @property
    def solution_(self) -> Solution | None:
        """The answer to `problem_`."""
        return self._solved().solution

    def _solved(self) -> FitRecord:
        check_is_fitted(self)
        if self._record.solution is None and self._record.gap is not None:  # it was loaded
            self._record = reposed(self._record, vars(self))
        return self._record

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_record")

    def _points(self, X: InputTable) -> Array:
        check_is_fitted(self)
        return self._record.metamodel.space.inputs.points(X, type(self).__name__)

    def _held_out_runs(self) -> Array | None:
        """Each run, predicted by a model that did not see it, if the fit made such models."""
        return None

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
            The predicted output.
        std : array of shape (m,)
            With ``return_std``: the standard deviation of a new run around it, noise included.
            About 90% of new runs lie within 1.645 of these.

        Warns
        -----
        DataWarning
            If a value lies outside the law of its input.
        """
        points = self._points(X)
        mean = self._record.metamodel(points)
        if not flag(return_std, "return_std"):
            return mean
        if self._error is None:
            self._error = PredictionError.of(self._record, self._held_out_runs())
        return mean, self._error(points, mean)

    def score(self, X: InputTable, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute R², the share of the variance of y that is predicted.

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
        return super().score(X, plain(y), plain(sample_weight))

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
            sum to `predict`.
        """
        points = self._points(X)
        return self._record.metamodel.components(points)


def record_of(estimator: BaseRGS) -> FitRecord:
    """The record of a fitted estimator. Other folders read a fit through this alone."""
    return estimator._record


def attach_record(estimator: BaseRGS, record: FitRecord) -> None:
    """Make ``estimator`` predict as ``record`` does."""
    estimator._record, estimator.theta_ = record, record.metamodel.dense_theta()
    estimator._error = estimator._effect_error = None


def effect_error_of(estimator: BaseRGS) -> EffectError:
    if estimator._effect_error is None:
        estimator._effect_error = EffectError(estimator._record, estimator._held_out_runs())
    return estimator._effect_error

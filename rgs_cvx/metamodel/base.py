"""What the two estimators share: reading the data, and everything after the fit."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from rgs_cvx.checks import Array, output_vector, per_group, real_array, whole_number
from rgs_cvx.errors import ConvergenceWarning, DataWarning, InputError
from rgs_cvx.metamodel.design_checks import warn_about_design
from rgs_cvx.metamodel.fitter import Fit, Fitter, SparseStep, choose_backend
from rgs_cvx.metamodel.requirements import resolve
from rgs_cvx.metamodel.sobol import empirical_indices, exact_indices
from rgs_cvx.optim.solution import warn_of_gap
from rgs_cvx.optim.variant import FEASIBILITY
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group, as_group, with_group_keys
from rgs_cvx.space.kernels import same_category


def read_output(y: Any, n_rows: int) -> Array:
    """The output as a checked vector; a single column is accepted."""
    if y is None:
        raise InputError("The estimator requires y to be passed, but the target y is None.")
    values = real_array(y, "y")
    if values.shape == (n_rows, 1):
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. Pass y.ravel().",
            DataConversionWarning,
            stacklevel=4,
        )
        values = values[:, 0]
    return output_vector(values, n_rows)


class BaseRGS(RegressorMixin, BaseEstimator):
    """Base class of `RGSRegressor` and `RGSRegressorCV`."""

    kernel: Any
    max_order: int | None
    groups: Any
    inputs: Any
    blocks: Any
    radius: Any
    constraints: Any
    solver: str
    tol: float
    max_groups: int | None

    def _max_groups(self) -> int | None:
        return None if self.max_groups is None else whole_number(self.max_groups, "max_groups", 1)

    def _space(self, X: Any) -> AnovaSpace:
        return AnovaSpace.of(X, self.kernel, self.max_order, self.inputs, self.groups, self.blocks)

    def _fitter(self, X: Any, y: Any, *, custom: bool = False) -> Fitter:
        space = self._space(X)
        output = read_output(y, len(space.design))
        validate_data(self, X, skip_check_array=True)
        name = getattr(y, "name", None)
        self.output_name_ = name if isinstance(name, str) else None
        read_radius = partial(self._per_group, space, name="radius", absent=np.inf)
        requirements = resolve(self.constraints, space, read_radius)
        backend = choose_backend(self.solver, custom or bool(requirements))
        fitter = Fitter(space, output, read_radius(self.radius), requirements, backend, self.tol)
        warn_about_design(space)
        return fitter

    def _per_group(
        self, space: AnovaSpace, value: Any, name: str, absent: float | None = None
    ) -> Array:
        names = space.inputs.names
        values = per_group(with_group_keys(value, names), space.groups, name, absent=absent)
        listed = space.groups if self.groups is None else [as_group(g, names) for g in self.groups]
        if tuple(listed) != space.groups and not isinstance(value, Mapping) and np.ndim(value):
            raise InputError(
                f"groups is not ordered by size and then lexically, so a sequence for {name} is "
                "ambiguous. Give a mapping from group to value, or sort the groups."
            )
        return values

    def _adopt(self, fitter: Fitter, fit: Fit) -> None:
        """Set the fitted attributes."""
        self._model = model = fit.model
        groups = model.space.groups if fit.candidates is None else fit.candidates
        radius = dict(zip(fitter.space.groups, fitter.radius.tolist(), strict=True))
        balls = np.array([radius[group] for group in groups])
        self._sparse = SparseStep(fitter.y, groups, fit.mu, fit.gamma, balls)
        self.groups_ = model.space.groups
        self.laws_ = model.space.inputs.described_laws()
        kernels = zip(model.space.inputs.columns, model.space.column_kernels(), strict=True)
        self.kernels_ = {name: kernel for name, kernel in kernels if kernel is not same_category}
        self.support_ = tuple(model.theta)
        self.intercept_ = model.intercept
        self.theta_ = model.dense_theta()
        self.objective_, self.gap_ = fit.objective, fit.gap
        self.sobol_, self.sobol_empirical_ = exact_indices(model), empirical_indices(model)
        self.violations_, self.status_ = fit.violations, fit.status
        self.centres_ = model.space.inputs.from_unit(model.centres)
        _warn_about_fit(fitter, fit)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _points(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._model.space.inputs.points(X, type(self).__name__)

    def predict(self, X: Any) -> Array:
        """The metamodel at each row of X."""
        points = self._points(X)
        return self._model(points)

    def predict_components(self, X: Any) -> dict[Group, Array]:
        """Each selected component at each row of X. With ``intercept_`` they sum to `predict`."""
        points = self._points(X)
        return self._model.components(points)


def _warn_about_fit(fitter: Fitter, fit: Fit) -> None:
    if fit.gap is not None:
        warn_of_gap("The fit", fit.gap, fitter.tol, "Stronger penalties are easier to certify.")
    scale = float(fitter.y.std())
    misses = [
        f"{need.name} is still violated by {violation / scale:.2e} of sd(y), above its "
        f"tolerance {need.tol:.2e}. A smoother kernel or a larger mu needs fewer points."
        for need, violation in zip(fitter.requirements, fit.violations, strict=True)
        if need.rules and violation > need.tol * scale
    ]
    # Known values are checked again on the function itself, not on the solver's coordinates.
    pairs = zip(fitter.requirements, fit.violations, strict=True)
    infeasibility = max(
        [fit.infeasibility, *(error / scale for need, error in pairs if need.values)]
    )
    if infeasibility > FEASIBILITY:
        misses.append(
            f"The constraints hold only to {infeasibility:.2e} where they are imposed. "
            "They may be close to infeasible."
        )
    if fit.gap is None and fit.status != "optimal":
        misses.append(f"The conic solver ended with the status {fit.status!r}; no gap is known.")
    for message in misses:
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    if not fit.model.theta:
        warnings.warn(
            "Nothing is selected: the metamodel is constant and every index is reported as 0. "
            "Weaker penalties or more rows may reveal an effect.",
            DataWarning,
            stacklevel=4,
        )

"""The open door: the criterion as CVXPY expressions, for a user's own loss and constraints.

The user's expressions are built on placeholders. Only `solve` knows every point at which f was
asked for, so only then are the kernel centres fixed and the placeholders tied to them.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.errors import DataWarning, InputError
from rgs_cvx.constraints.custom_terms import CustomTerms, Placeholder
from rgs_cvx.constraints.fitter import Fitter
from rgs_cvx.model.posing import Posing
from rgs_cvx.model.record import FitRecord
from rgs_cvx.space.columns import InputTable
from rgs_cvx.space.groups import NamedGroup

Fitted = TypeVar("Fitted")

PLACEHOLDER = "rgs_cvx_"
# Of sd(y). A user's terms are not standardised, and the solver's tolerances are partly absolute.
SAFE_SCALES = (1e-4, 1e6)


class CvxpyModel(Generic[Fitted]):
    """The model of an `RGSRegressor` as CVXPY expressions, in the units of X and y.

    Get one from `RGSRegressor.cvxpy_model`. Build a loss or constraints from its expressions, and
    pass them to `solve`.

    Attributes
    ----------
    groups : tuple of groups
        The candidate groups.
    intercept : scalar expression
        The constant of the metamodel.
    fitted, residual : expressions of shape (n,)
        The metamodel at the runs, and y minus that.
    loss : scalar expression
        The mean squared residual, which is the default loss.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> model = rgs.RGSRegressor(mu=0.01, max_order=1, inputs=(0, 1)).cvxpy_model(X, y)
    >>> fit = model.solve(constraints=[model.f([[1, 1, 1]]) <= 2.5])
    >>> fit.predict([[1, 1, 1]]).round(2)
    array([2.5])
    """

    def __init__(
        self, fitter: Fitter, posing: Posing, finish: Callable[[FitRecord], Fitted]
    ) -> None:
        self._fitter, self._posing, self._finish = fitter, posing, finish
        self._space, self._n = posing.space, len(posing.y)
        self._mean, self._scale = float(posing.y.mean()), float(posing.y.std())
        self._placeholders: list[Placeholder] = []
        self.groups = self._space.groups
        self.intercept = self._mean + self._new((), "intercept")
        self.fitted = self._mean + self._new(self._n, "f")
        self.residual = posing.y - self.fitted
        self.loss = cp.sum_squares(self.residual) / self._n

    def _new(
        self, shape: int | tuple[()], kind: str, group: int = 0, points: Array | None = None
    ) -> cp.Expression:
        variable = cp.Variable(shape, name=PLACEHOLDER + kind)
        self._placeholders.append(Placeholder(variable, kind, group, points))
        return self._scale * variable

    def f(self, X: InputTable) -> cp.Expression:
        """Express the metamodel at some points.

        Parameters
        ----------
        X : array or DataFrame of shape (m, d)
            The points. They become kernel centres if the expression is used.

        Returns
        -------
        expression of shape (m,)
            The values, an affine expression.
        """
        points = self._space.inputs.points(X)
        return self._mean + self._new(len(points), "f", points=points)

    def component(self, group: NamedGroup, X: InputTable | None = None) -> cp.Expression:
        """Express one component at some points.

        Parameters
        ----------
        group : int, str or tuple of them
            The inputs of a candidate group, by name or by position from 0.
        X : array or DataFrame of shape (m, d), optional
            The points. By default, the runs.

        Returns
        -------
        expression of shape (m,)
            The values, an affine expression.
        """
        points = None if X is None else self._space.inputs.points(X)
        size = self._n if points is None else len(points)
        return self._new(size, "component", self._space.position(group), points)

    def hilbert_norm(self, group: NamedGroup) -> cp.Expression:
        """Express the Hilbert norm of one component, which mu penalises.

        Parameters
        ----------
        group : int, str or tuple of them
            The inputs of a candidate group, by name or by position from 0.

        Returns
        -------
        scalar expression
            The norm, a convex expression.
        """
        return cp.abs(self._new((), "hilbert", self._space.position(group)))

    def empirical_norm(self, group: NamedGroup) -> cp.Expression:
        """Express the root mean square of one component over the runs, which gamma penalises.

        Parameters
        ----------
        group : int, str or tuple of them
            The inputs of a candidate group, by name or by position from 0.

        Returns
        -------
        scalar expression
            The norm, a convex expression.
        """
        return cp.norm(self.component(group)) / np.sqrt(self._n)

    def solve(
        self, loss: cp.Expression | None = None, constraints: Sequence[cp.Constraint] = ()
    ) -> Fitted:
        """Minimise a loss plus both penalties.

        Parameters
        ----------
        loss : scalar expression, optional
            A convex loss, in place of the mean squared residual.
        constraints : list of CVXPY constraints, optional
            Convex constraints. The estimator's own still apply.

        Returns
        -------
        RGSRegressor
            A fitted copy of the estimator. With a loss or constraints of your own there is no
            proven gap: ``gap_`` is None, and ``status_`` is the solver's status.

        Raises
        ------
        InputError
            If a term is not convex by CVXPY's rules, or the loss has no minimum.
        InfeasibleError
            If no function satisfies the constraints.

        Warns
        -----
        DataWarning
            If y is so far from unit scale that the solver's status cannot be trusted.
        """
        loss = None if loss is self.loss else loss
        if loss is not None and not (
            isinstance(loss, cp.Expression) and loss.is_scalar() and loss.is_convex()
        ):
            raise InputError("loss must be a scalar CVXPY expression that is convex by DCP rules.")
        if not isinstance(constraints, Sequence):
            raise InputError("constraints must be a list of CVXPY constraints.")
        for position, constraint in enumerate(constraints):
            if not (isinstance(constraint, cp.Constraint) and constraint.is_dcp()):
                raise InputError(
                    f"constraints[{position}] is not a CVXPY constraint that is convex by DCP "
                    "rules. Those of rgs_cvx go in the estimator's own constraints argument."
                )
        custom = None
        if loss is not None or constraints:
            if not SAFE_SCALES[0] <= self._scale <= SAFE_SCALES[1]:
                warnings.warn(
                    f"sd(y) is {self._scale:.1e}. Your own terms reach the solver in those units, "
                    "where it can be wrong and still report 'optimal'. Rescale y to near 1.",
                    DataWarning,
                    stacklevel=2,
                )
            custom = CustomTerms(
                self._posing.y, self._used([loss, *constraints]), loss, constraints
            )
        fitter = replace(self._fitter, custom=custom)
        return self._finish(next(fitter.solve([self._posing], 0.0)))

    def _used(self, parts: Sequence[cp.Expression | cp.Constraint | None]) -> list[Placeholder]:
        variables = [v for part in parts if part is not None for v in part.variables()]
        if any(v.attributes["boolean"] or v.attributes["integer"] for v in variables):
            raise InputError("Integer and boolean variables are not convex. Use continuous ones.")
        own = {placeholder.variable.id for placeholder in self._placeholders}
        if any(v.name().startswith(PLACEHOLDER) and v.id not in own for v in variables):
            raise InputError("An expression comes from another cvxpy_model. Use those of this one.")
        used = {variable.id for variable in variables}
        return [p for p in self._placeholders if p.variable.id in used]

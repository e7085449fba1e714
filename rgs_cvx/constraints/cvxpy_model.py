"""The open door: the criterion as CVXPY expressions, for a user's own loss and constraints.

The user's expressions are built on placeholders. Only `solve` knows every point at which f was
asked for, so only then are the kernel centres fixed and the placeholders tied to them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import cp
from rgs_cvx._util.errors import InputError
from rgs_cvx.constraints.own_terms import OwnTerms, Placeholder
from rgs_cvx.model.functionals import MEAN, Functional, Probe
from rgs_cvx.model.sites import Sites
from rgs_cvx.model.training import Training
from rgs_cvx.space.columns import InputKey, InputTable, column_position
from rgs_cvx.space.groups import Group, NamedGroup

Fitted = TypeVar("Fitted")

PLACEHOLDER = "rgs_cvx_"


class CvxpyModel(Generic[Fitted]):
    """The model of an `RGSRegressor` as CVXPY expressions, in the units of X and y.

    Get one from `RGSRegressor.cvxpy_model`. Build a loss or constraints from its expressions, and
    pass them to `solve`. The function of a `Custom` gets one too.

    Attributes
    ----------
    groups : tuple of groups
        The candidate groups.
    intercept : scalar expression
        The constant of the metamodel.
    fitted : expression of shape (n,)
        The metamodel at the runs.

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
        self, runs: Training, solver: Callable[[dict[str, OwnTerms]], Fitted] | None = None
    ) -> None:
        self._runs, self._space, self._solver = runs, runs.space, solver
        self._placeholders: list[Placeholder] = []
        self.groups = self._space.groups
        self.intercept = self._new([MEAN], is_scalar=True)
        self.fitted = self._at(None)

    @cached_property
    def residual(self) -> cp.Expression:
        """y minus the metamodel at the runs."""
        if scale := self._runs.loss._scale:
            raise InputError(f"There is no residual, since f is the {scale}. Use fitted.")
        return self._runs.y - self.fitted

    @cached_property
    def loss(self) -> cp.Expression:
        """The mean squared residual, which is the default loss."""
        return cp.sum_squares(self._weighted(self.residual))

    def _weighted(self, values: cp.Expression) -> cp.Expression:
        return cp.multiply(np.sqrt(self._runs.weights / self._runs.weights.sum()), values)

    def _new(
        self,
        functionals: Sequence[Functional],
        group: Group | None = None,
        runs: Array | None = None,
        *,
        is_scalar: bool = False,
    ) -> cp.Expression:
        name = f"{PLACEHOLDER}{len(self._placeholders)}"
        variable = cp.Variable(() if is_scalar else len(functionals), name=name)
        sizes = Sites(self._space, self._space.design[:1], functionals or [MEAN]).sizes
        self._placeholders.append(Placeholder(variable, functionals, sizes, group, runs))
        return variable

    def _at(
        self, X: InputTable | None, axis: int | None = None, group: Group | None = None
    ) -> cp.Expression:
        points = self._space.design if X is None else self._space.inputs.points(X)
        functionals = [Functional([Probe(row[None], axis=axis, group=group)]) for row in points]
        return self._new(functionals, group, points if X is None and axis is None else None)

    def _group(self, group: NamedGroup) -> Group:
        return self.groups[self._space.position(group)]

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
        return self._at(X)

    def derivative(self, X: InputTable, input: InputKey) -> cp.Expression:
        """Express the exact derivative of the metamodel along one input, at some points.

        Parameters
        ----------
        X : array or DataFrame of shape (m, d)
            The points. Each adds four kernel centres if the expression is used.
        input : int or str
            The input, by name or by position from 0.

        Returns
        -------
        expression of shape (m,)
            The slopes, in units of y per unit of that input: an affine expression.

        Raises
        ------
        InputError
            If the input is categorical or in a block, if its kernel is "brownian" or a function of
            your own, or if the kernel's coordinate has a kink at a point.
        """
        return self._at(X, column_position(input, self._space.inputs.names))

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
        return self._at(X, group=self._group(group))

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
        return cp.abs(self._new([], self._group(group), is_scalar=True))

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
        return cp.norm(self._weighted(self.component(group)))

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
            proven gap: ``gap_`` is None, and ``status_`` is the solver's status. Your expressions
            then have their ``value``, and your constraints their ``dual_value``, in your units.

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
        if self._solver is None:
            raise InputError("The function of Custom cannot call solve. Return the constraints.")
        if loss is not None and not (
            isinstance(loss, cp.Expression) and loss.is_scalar() and loss.is_convex()
        ):
            raise InputError("loss must be a scalar CVXPY expression that is convex by DCP rules.")
        terms = {
            f"constraints[{position}] of solve": self._terms([constraint])
            for position, constraint in enumerate(self._terms(constraints).constraints)
        }
        if loss is not None and loss is not self.loss:
            terms["the loss"] = OwnTerms(self._used([loss]), loss=loss)
        return self._solver(terms)

    def _terms(self, constraints: Any, name: str = "constraints") -> OwnTerms:
        if not isinstance(constraints, Sequence):
            raise InputError(f"{name} must be a list of CVXPY constraints.")
        for position, constraint in enumerate(constraints):
            if not (isinstance(constraint, cp.Constraint) and constraint.is_dcp()):
                raise InputError(
                    f"{name}[{position}] is not a CVXPY constraint that is convex by DCP "
                    "rules. Those of rgs_cvx go in the estimator's own constraints argument."
                )
        return OwnTerms(self._used(constraints), constraints)

    def _used(self, parts: Sequence[Any]) -> list[Placeholder]:
        variables = [v for part in parts for v in part.variables()]
        if any(v.attributes["boolean"] or v.attributes["integer"] for v in variables):
            raise InputError("Integer and boolean variables are not convex. Use continuous ones.")
        if any(parameter.value is None for part in parts for parameter in part.parameters()):
            raise InputError("A CVXPY parameter has no value. Set it first.")
        own = {placeholder.variable.id for placeholder in self._placeholders}
        if any(v.name().startswith(PLACEHOLDER) and v.id not in own for v in variables):
            raise InputError("An expression comes from another cvxpy_model. Use those of this one.")
        used = {variable.id for variable in variables}
        return [p for p in self._placeholders if p.variable.id in used]

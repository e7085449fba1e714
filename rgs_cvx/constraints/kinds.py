"""The constraints that the estimators accept. Inputs are given by name or 0-based position."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import PerGroup, finite_array, positive_number, real_number
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.columns import InputKey, InputTable, split_columns
from rgs_cvx.space.groups import NamedGroup
from rgs_cvx.space.matching import require_same_rows

# A share of sd(y) too small to see in a plot. A tighter one takes more cuts and more solves.
DEFAULT_TOLERANCE = 5e-4


class Constraint:
    """Base class of the constraints."""


Constraints: TypeAlias = Sequence[Constraint]


@dataclass(frozen=True)
class Searched(Constraint):
    """A constraint over the whole range of the inputs.

    It is imposed wherever a search finds it violated by more than ``tol`` times sd(y).
    """

    tol: float = field(default=DEFAULT_TOLERANCE, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        positive_number(self.tol, "tol")


@dataclass(frozen=True)
class Shape(Searched):
    """A constraint along one input, whatever the values of the others."""

    input: InputKey


class Increasing(Shape):
    """The metamodel does not decrease along one input, whatever the others are.

    Its violation is the largest drop along that input.

    Parameters
    ----------
    input : int or str
        The input, by name or by position from 0. It cannot be categorical, or in a block.
    tol : float, default 5e-4
        The violation to allow, as a share of the standard deviation of y. The constraint is imposed
        wherever a larger one is found. ``violation_bounds_`` then proves a limit, of at most twice
        this unless you are warned.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.linspace(0, 1, 12)[:, None]
    >>> model = rgs.RGSRegressor(inputs=(0, 1), constraints=[rgs.Increasing(0)])
    >>> top, end = model.fit(X, np.sin(2.5 * X[:, 0])).predict([[0.6], [1.0]])
    >>> bool(end > top - 1e-3)  # although the data fall from 1 to 0.6
    True
    """


class Decreasing(Shape):
    """The metamodel does not increase along one input, whatever the others are.

    Its violation is the largest rise along that input.

    Parameters
    ----------
    input : int or str
        The input, by name or by position from 0. It cannot be categorical, or in a block.
    tol : float, default 5e-4
        The violation to allow, as a share of the standard deviation of y. The constraint is imposed
        wherever a larger one is found. ``violation_bounds_`` then proves a limit, of at most twice
        this unless you are warned.
    """


class Convex(Shape):
    """The metamodel is convex in one input of finite range, whatever the others are.

    Its violation is the greatest height above a chord.

    Parameters
    ----------
    input : int or str
        The input, by name or by position from 0. It cannot be categorical, or in a block.
    tol : float, default 5e-4
        The violation to allow, as a share of the standard deviation of y. The constraint is imposed
        wherever a larger one is found. ``violation_bounds_`` then proves a limit, of at most twice
        this unless you are warned.
    """


class Concave(Shape):
    """The metamodel is concave in one input of finite range, whatever the others are.

    Its violation is the greatest depth below a chord.

    Parameters
    ----------
    input : int or str
        The input, by name or by position from 0. It cannot be categorical, or in a block.
    tol : float, default 5e-4
        The violation to allow, as a share of the standard deviation of y. The constraint is imposed
        wherever a larger one is found. ``violation_bounds_`` then proves a limit, of at most twice
        this unless you are warned.
    """


@dataclass(frozen=True)
class Bounds(Searched):
    """The metamodel stays within limits over the whole range of the inputs.

    The range of a block is its distinct rows.

    Parameters
    ----------
    lower, upper : float, optional
        The limits, in the units of y. Give one or both.
    tol : float, default 5e-4
        The violation to allow, as a share of the standard deviation of y. The constraint is imposed
        wherever a larger one is found. ``violation_bounds_`` then proves a limit, of at most twice
        this unless you are warned.
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower in (None, -np.inf) and self.upper in (None, np.inf):
            raise InputError("Bounds has no limit. Give lower, upper or both.")
        low = -np.inf if self.lower in (None, -np.inf) else real_number(self.lower, "lower")
        high = np.inf if self.upper in (None, np.inf) else real_number(self.upper, "upper")
        if low > high:
            raise InputError(f"{self} has lower above upper. Swap them.")


@dataclass(frozen=True, eq=False, repr=False)
class KnownValues(Constraint):
    """The metamodel passes through given points.

    Parameters
    ----------
    X : array or DataFrame of shape (m, d)
        The points, with the same columns as the runs. They need not be runs.
    y : array of shape (m,)
        The value at each point.
    """

    X: InputTable
    y: ArrayLike

    def __post_init__(self) -> None:
        values = np.atleast_1d(finite_array(self.y, "The y of KnownValues"))
        is_table = isinstance(self.X, Mapping) or np.ndim(self.X) == 2
        if not is_table or values.shape != split_columns(self.X)[0][0].shape:
            raise InputError("KnownValues needs X of shape (m, d) and one value of y for each row.")
        require_same_rows({"the X of KnownValues": self.X, "its y": self.y})
        object.__setattr__(self, "y", values)

    def __repr__(self) -> str:
        return f"KnownValues(y={np.array2string(np.asarray(self.y), threshold=4, separator=', ')})"


@dataclass(frozen=True)
class ForceOut(Constraint):
    """A group is not selected: its component is zero.

    Parameters
    ----------
    group : int, str or tuple of them
        The inputs of a candidate group, by name or by position from 0.
    """

    group: NamedGroup


@dataclass(frozen=True)
class ForceIn(Constraint):
    """A group is selected.

    "Not zero" is no convex constraint. If the group would be left out, its mu and gamma are lowered
    to half of the level at which it enters, and that problem is solved instead.

    Parameters
    ----------
    group : int, str or tuple of them
        The inputs of a candidate group, by name or by position from 0.
    """

    group: NamedGroup


@dataclass(frozen=True)
class Ball(Constraint):
    """The Hilbert norm of each component is at most a radius.

    Parameters
    ----------
    radius : float, or one per group (sequence or mapping), default 1
        The limit, in the units of y. The paper's equation (5) has 1. Groups left out of a mapping
        have no limit.
    """

    radius: PerGroup = 1.0


@dataclass(frozen=True)
class NormBudget(Constraint):
    """The Hilbert norms of the components sum to at most a total.

    Parameters
    ----------
    total : float
        The limit, in the units of y.
    """

    total: float

    def __post_init__(self) -> None:
        positive_number(self.total, "total", or_zero=True)


@dataclass(frozen=True)
class VarianceCap(Constraint):
    """The variance of one component, under the laws of the inputs, is limited.

    The fit is the best among the functions built on its kernel centres. Unlike with the other
    constraints, more centres could give a better one.

    Parameters
    ----------
    group : int, str or tuple of them
        The inputs of a candidate group, by name or by position from 0.
    variance : float
        The limit, in squared units of y.
    """

    group: NamedGroup
    variance: float

    def __post_init__(self) -> None:
        positive_number(self.variance, "variance", or_zero=True)

"""The constraints that the estimators accept. Inputs are given by name or 0-based position."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array, PerGroup, finite_array, positive_number, real_array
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
        limits_of(self, 1)


@dataclass(frozen=True)
class Mean(Constraint):
    """The mean of the metamodel, under the laws of the inputs, stays within limits.

    That mean is ``intercept_``.

    Parameters
    ----------
    lower, upper : float, optional
        The limits, in the units of y. Give one or both. They may be equal.
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        limits_of(self, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Linear(Constraint):
    """Linear combinations of values stay within limits: ``lower <= weights @ f(X) <= upper``.

    Parameters
    ----------
    X : array or DataFrame of shape (m, d)
        The points, with the same columns as the runs. They need not be runs.
    weights : array of shape (m,) or (k, m)
        One combination, or one in each row.
    lower, upper : float or array of shape (k,), optional
        The limits, infinite for a row that has none. Give one or both. They may be equal.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.linspace(0, 1, 12)[:, None]
    >>> ends_match = rgs.Linear([[0.0], [1.0]], [1, -1], lower=0, upper=0)
    >>> model = rgs.RGSRegressor(inputs=(0, 1), constraints=[ends_match])
    >>> start, end = model.fit(X, np.sin(2.5 * X[:, 0])).predict([[0.0], [1.0]])
    >>> bool(abs(end - start) < 1e-7)
    True
    """

    X: InputTable
    weights: ArrayLike
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None

    def __post_init__(self) -> None:
        weights = finite_array(self.weights, "The weights of Linear")
        if weights.ndim not in (1, 2) or not weights.size or weights.shape[-1] != _count(self.X):
            raise InputError(
                "Linear needs X of shape (m, d), and weights of shape (m,) or (k, m): one for each "
                "row of X."
            )
        if weights.ndim == 1:
            require_same_rows({"the X of Linear": self.X, "its weights": self.weights})
        object.__setattr__(self, "weights", weights)
        limits_of(self, len(np.atleast_2d(weights)))

    def __repr__(self) -> str:
        given = {"weights": self.weights, "lower": self.lower, "upper": self.upper}
        return f"Linear({', '.join(f'{k}={_short(v)}' for k, v in given.items() if v is not None)})"


def limits_of(constraint: Bounds | Mean | Linear, count: int) -> tuple[Array, Array]:
    """A lower and an upper limit for each of its rows, infinite where there is none."""
    name, found = type(constraint).__name__, []
    for side, none in (("lower", -np.inf), ("upper", np.inf)):
        given = getattr(constraint, side)
        limits = real_array(none if given is None else given, f"The {side} of {name}")
        if limits.shape not in [(), *[(count,)] * (name == "Linear")]:
            each = f", or one for each of its {count} rows" * (name == "Linear")
            raise InputError(f"The {side} of {name} has shape {limits.shape}. Give a number{each}.")
        if not (np.isfinite(limits) | (limits == none)).all():
            raise InputError(f"The {side} of {name} is {given}. Give a finite number, or None.")
        found.append(np.broadcast_to(limits, count))
    if np.isinf(found).all():
        raise InputError(f"{name} has no limit. Give lower, upper or both.")
    if (found[0] > found[1]).any():
        raise InputError(f"{constraint} has lower above upper. Swap them.")
    return found[0], found[1]


def _count(X: InputTable) -> int | None:
    """Its rows, if it is a table."""
    return len(split_columns(X)[0][0]) if isinstance(X, Mapping) or np.ndim(X) == 2 else None


def _short(values: ArrayLike) -> str:
    text = np.array2string(np.asarray(values), threshold=4, edgeitems=1, separator=", ")
    return " ".join(text.split())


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
        if values.shape != (_count(self.X),):
            raise InputError("KnownValues needs X of shape (m, d) and one value of y for each row.")
        require_same_rows({"the X of KnownValues": self.X, "its y": self.y})
        object.__setattr__(self, "y", values)

    def __repr__(self) -> str:
        return f"KnownValues(y={np.array2string(np.asarray(self.y), threshold=4, separator=', ')})"


@dataclass(frozen=True)
class Symmetric(Constraint):
    """The metamodel does not change when two inputs are swapped, so they get equal indices.

    It holds at every point. Each run is also fitted with the two swapped, which doubles the rows of
    the problem. The two need one law and one kernel. Laws that come from the runs are pooled.

    Parameters
    ----------
    first, second : int or str
        The inputs, by name or by position from 0. Neither can be in a block.
    """

    first: InputKey
    second: InputKey


@dataclass(frozen=True, repr=False)
class Custom(Constraint):
    """Your own CVXPY constraints, as an object that can be tuned and repeated.

    If they are all affine, and have no variable of your own, the fit keeps its proven gap.

    Parameters
    ----------
    function : callable
        Takes a `CvxpyModel`, and returns a list of CVXPY constraints on its expressions. It is
        called again for each fold, with the runs of that fold. A saved model does not keep it.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.linspace(0, 1, 12)[:, None]
    >>> flat_start = rgs.Custom(lambda model: [model.derivative([[0.0]], 0) == 0])
    >>> model = rgs.RGSRegressor(inputs=(0, 1), constraints=[flat_start]).fit(X, X[:, 0])
    >>> bool(model.gap_ < 1e-8), model.prices_[0].shape
    (True, (1,))
    """

    function: Callable[[Any], Sequence[Any]]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"Custom was given {self.function!r}. Give a function that takes the model and "
                "returns a list of CVXPY constraints."
            )

    @property
    def _name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __repr__(self) -> str:
        return f"Custom({self._name})"


class NotSaved:
    """In a loaded model, it stands for the function of a `Custom`."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, _: Any) -> Sequence[Any]:
        raise InputError(
            f"This model was loaded from a file, which holds no code for Custom({self.__name__}). "
            "To fit it again, give its constraints anew with set_params."
        )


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

"""The constraints that the estimators accept. Inputs are given by name or 0-based position."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rgs_cvx._util.checks import finite_array, positive_number, real_number
from rgs_cvx._util.errors import InputError

DEFAULT_TOLERANCE = 5e-4


class Constraint:
    """Base class of the constraints."""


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

    input: int | str


class Increasing(Shape):
    """f does not decrease along ``input``. A violation is the largest drop along it."""


class Decreasing(Shape):
    """f does not increase along ``input``. A violation is the largest rise along it."""


class Convex(Shape):
    """f is convex in ``input``, which has a finite range. A violation is a height above a chord."""


class Concave(Shape):
    """f is concave in ``input``, which has a finite range. A violation is a depth below a chord."""


@dataclass(frozen=True)
class Bounds(Searched):
    """lower <= f <= upper over the range of the inputs. Either may be left out."""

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
    """f(X[i]) = y[i], for points X of shape (m, d)."""

    X: Any
    y: Any

    def __post_init__(self) -> None:
        values = np.atleast_1d(finite_array(self.y, "The y of KnownValues"))
        if np.ndim(self.X) != 2 or values.shape != (len(self.X),):
            raise InputError("KnownValues needs X of shape (m, d) and one value of y for each row.")
        object.__setattr__(self, "y", values)

    def __repr__(self) -> str:
        return f"KnownValues(y={np.array2string(self.y, threshold=4, separator=', ')})"


@dataclass(frozen=True)
class ForceOut(Constraint):
    """The component of ``group`` is zero."""

    group: Any


@dataclass(frozen=True)
class ForceIn(Constraint):
    """``group`` is in the support.

    "Not zero" is no convex constraint. If the group would be left out, its mu and gamma are
    lowered to half of the level at which it enters, and that problem is solved instead.
    """

    group: Any


@dataclass(frozen=True)
class Ball(Constraint):
    """Each Hilbert norm is at most ``radius``: a number, or one per group. The paper has 1."""

    radius: Any = 1.0


@dataclass(frozen=True)
class NormBudget(Constraint):
    """The Hilbert norms of the components sum to at most ``total``."""

    total: float

    def __post_init__(self) -> None:
        positive_number(self.total, "total", or_zero=True)


@dataclass(frozen=True)
class VarianceCap(Constraint):
    """The variance of the component of ``group``, under the laws, is at most ``variance``.

    It has no finite representer, so the fit is optimal over the span of the kernel centres.
    """

    group: Any
    variance: float

    def __post_init__(self) -> None:
        positive_number(self.variance, "variance", or_zero=True)

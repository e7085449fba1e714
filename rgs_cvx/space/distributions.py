"""The distributions of SciPy and OpenTURNS, seen through one interface.

They are recognised by their methods, so neither OpenTURNS nor a recent SciPy has to be installed.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.copying import mend_scipy

mend_scipy()

# Each kernel is evaluated between every value and every run. More values are as good as continuous.
MAX_ATOMS = 20_000


class FrozenDistribution(Protocol):
    """A ``scipy.stats`` distribution with its parameters set, such as ``norm(0, 1)``."""

    dist: Any  # its family, whose methods depend on whether it is discrete
    args: tuple[float, ...]
    kwds: dict[str, float]

    def support(self) -> tuple[float, float]: ...

    def cdf(self, x: ArrayLike, /) -> Array: ...

    def ppf(self, q: ArrayLike, /) -> Array: ...


class ScipyDistribution(Protocol):
    """Any distribution of ``scipy.stats``, of the old style or the new."""

    def support(self) -> Any: ...


class OpenturnsDistribution(Protocol):
    def getDimension(self) -> int: ...


AnyDistribution: TypeAlias = ScipyDistribution | OpenturnsDistribution


@dataclass(frozen=True)
class Distribution:
    """What a law needs to know of a distribution of one variable."""

    source: Any
    description: str
    low: float
    high: float
    cdf: Callable[[Array], Array]
    quantile: Callable[[Array], Array]
    uniform: bool = False
    pmf: Callable[[Array], Array] | None = None  # if it is discrete
    # Its values and their masses, unless the values are one apart.
    table: tuple[Array, Array] | None = None
    # Where its density is known to jump.
    breaks: Sequence[float] | Array = ()
    # The same without its location and scale, so that a law far from 0 loses no digits.
    standard: "Distribution | None" = None


def is_frozen(entry: object) -> TypeGuard[FrozenDistribution]:
    """Whether ``entry`` is a frozen ``scipy.stats`` distribution of one variable."""
    return hasattr(entry, "dist") and hasattr(entry, "ppf") and hasattr(entry, "support")


def is_tabulated(entry: object) -> bool:
    """Whether ``entry`` is a SciPy family that data define, and so needs no freezing."""
    return isinstance(entry, stats.rv_histogram) or (
        isinstance(entry, stats.rv_discrete) and hasattr(entry, "xk")
    )


def is_new_style(entry: object) -> bool:
    """Whether ``entry`` is a SciPy distribution such as ``Normal(mu=0, sigma=1)``."""
    return not isinstance(entry, type) and hasattr(entry, "icdf") and hasattr(entry, "ccdf")


def is_openturns(entry: object) -> bool:
    """Whether ``entry`` is an OpenTURNS distribution, of any dimension."""
    return not isinstance(entry, type) and hasattr(entry, "hasIndependentCopula")


def is_distribution(entry: object) -> bool:
    return any(test(entry) for test in (is_frozen, is_tabulated, is_new_style, is_openturns))


def marginals(joint: Any) -> list[Any]:
    """The laws of the variables of an OpenTURNS distribution."""
    if not joint.hasIndependentCopula():
        raise InputError(
            "The joint distribution in `inputs` has a dependent copula, and Sobol indices need "
            "independent inputs. Give its marginals, and put the dependent columns in `blocks`."
        )
    return [joint.getMarginal(k) for k in range(joint.getDimension())]


def as_distribution(entry: Any) -> Distribution:
    """The view of anything that `is_distribution` accepts."""
    if is_openturns(entry):
        return _from_openturns(entry)
    if is_new_style(entry):
        return _from_new_style(entry)
    frozen = entry() if is_tabulated(entry) else entry
    whole = _from_frozen(frozen)
    shapes = [_parameters(frozen)[name] for name in shape_names(frozen.dist)]
    return replace(whole, standard=_from_frozen(frozen.dist(*shapes)))


def _from_frozen(frozen: Any) -> Distribution:
    family, name = frozen.dist, frozen.dist.name
    if is_tabulated(family) and name == "Distribution":
        name = "table" if hasattr(family, "xk") else "histogram"
    listed = ", ".join(
        f"{key}={value:g}" if np.isscalar(value) else f"{key}={value}"  # type: ignore[str-bytes-safe]
        for key, value in _parameters(frozen).items()
    )
    description = f"{name}({listed})"
    low, high = _support(frozen, description)
    return Distribution(
        frozen,
        description,
        low,
        high,
        frozen.cdf,
        frozen.ppf,
        uniform=name == "uniform",
        pmf=partial(_shifted_pmf, frozen) if hasattr(frozen, "pmf") else None,
        table=(family.xk + (low - family.xk[0]), family.pk) if hasattr(family, "xk") else None,
        # Only the standard form has its bins here, and only its breaks are used.
        breaks=getattr(family, "_hbins", ()),
    )


def _shifted_pmf(frozen: Any, x: Array) -> Array:
    """SciPy gives 0 unless x - loc is exactly one of its values, which rounding often prevents."""
    family, parameters = frozen.dist, _parameters(frozen)
    loc = parameters.pop("loc", 0)
    if is_tabulated(family):
        nearest = family.xk[np.searchsorted((family.xk[1:] + family.xk[:-1]) / 2, x - loc)]
        size = abs(loc)
    else:  # x may have been counted in whole steps from far away
        nearest, size = np.round(x - loc), abs(loc) + MAX_ATOMS
    is_close = np.abs(x - loc - nearest) <= 4 * EPS * (np.abs(x) + size)
    return is_close * family.pmf(nearest, **parameters)


def shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _parameters(frozen: FrozenDistribution) -> dict[str, float]:
    names = [*shape_names(frozen.dist), "loc", "scale"]
    return {**dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def _from_new_style(given: Any) -> Distribution:
    # A copy, which is mended if need be, and which a later change to ``given`` does not reach.
    source = deepcopy(given)
    description = " ".join(str(source).split())
    low, high = _support(source, description)
    # SciPy does not export this class. Asking for the pmf instead fails on transformed laws.
    discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(source).__mro__)
    return Distribution(
        source,
        description,
        low,
        high,
        source.cdf,
        source.icdf,
        uniform=type(source) is getattr(stats, "Uniform", None),
        pmf=source.pmf if discrete else None,
        breaks=[end for part in getattr(source, "components", ()) for end in part.support()],
    )


def _support(source: Any, description: str) -> tuple[float, float]:
    low, high = source.support()
    if np.ndim(low) or np.isnan(low) or np.isnan(high):
        raise InputError(
            f"The parameters of {description} are not valid for one input. "
            "Check them against scipy.stats."
        )
    return float(low), float(high)


def _from_openturns(given: Any) -> Distribution:
    if given.getDimension() != 1:
        raise InputError(
            f"Its law has {given.getDimension()} variables. Give one of its marginals, or give "
            "the joint distribution as the whole of `inputs`."
        )
    # A copy, which a later change to the user's object does not reach.
    source = given.getMarginal(0)
    description, ends = " ".join(str(source).split()), source.getRange()
    if not (source.isContinuous() or source.isDiscrete()):
        raise InputError(
            f"{description} is neither continuous nor discrete. Give one that is, or 'empirical'."
        )
    view = Distribution(
        source,
        description,
        # An infinite end is stored as a finite one, far in the tail.
        ends.getLowerBound()[0] if ends.getFiniteLowerBound()[0] else -np.inf,
        ends.getUpperBound()[0] if ends.getFiniteUpperBound()[0] else np.inf,
        partial(_at_values, source, "computeCDF"),
        partial(_at_probabilities, source),
        # The second is what OpenTURNS makes of a marginal that is uniform on [0, 1].
        uniform=source.getImplementation().getClassName() in ("Uniform", "IndependentCopula"),
    )
    if source.isContinuous():
        return replace(view, breaks=list(source.getSingularities()))
    pmf = partial(_at_values, source, "computePDF")
    if source.isIntegral() and not np.isfinite(view.high - view.low):
        return replace(view, pmf=pmf)
    values = np.unique(source.getSupport())
    return replace(view, pmf=pmf, table=(values, pmf(values)))


def _at_values(source: Any, method: str, x: Array) -> Array:
    column = np.array(x, dtype=float).reshape(-1, 1)
    # OpenTURNS refuses an empty sample.
    return np.reshape(getattr(source, method)(column) if len(column) else [], np.shape(x))


def _at_probabilities(source: Any, t: Array) -> Array:
    return np.array(source.computeQuantile(np.ravel(t).tolist())).reshape(np.shape(t))

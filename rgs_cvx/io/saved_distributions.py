"""A distribution as a recipe: the name of one of the makers below, and data to give it."""

from collections.abc import Callable, Mapping
from copy import copy
from importlib import import_module
from typing import Any

import numpy as np
from scipy import stats

from rgs_cvx._util.errors import InputError
from rgs_cvx.space.distributions import is_frozen, is_new_style, is_openturns

Recipe = tuple[str, list[Any]]
NEW_STYLE = ("Normal", "Uniform", "Logistic", "Binomial")
SETTING_TYPES = (str, int, float, type(None))


def recipe(value: Any) -> Recipe | None:
    """How to make a distribution again, if that takes no code. Parts may be distributions."""
    try:
        if is_openturns(value):
            return _of_openturns(value)
        return _of_new_style(value) if is_new_style(value) else _of_old_style(value)
    except AttributeError:
        # SciPy keeps some of the parts under private names, which another version may change.
        return None


def _of_old_style(value: Any) -> Recipe | None:
    if is_frozen(value):
        return "frozen", [value.dist, value.args, value.kwds]
    if type(value) is stats.rv_histogram:
        return "histogram", [value.pdf(value._hbins[:-1]), value._hbins]
    if hasattr(value, "xk"):
        return "table", [value.xk, value.pk]
    if type(vars(stats).get(value.name)) is not type(value):
        return None
    # Such as the parameterization of levy_stable.
    settings = {name: getattr(value, name) for name in dir(value) if _is_setting(value, name)}
    return "family", [value.name, settings]


def _is_setting(family: Any, name: str) -> bool:
    return not name.startswith("_") and isinstance(getattr(type(family), name, ()), SETTING_TYPES)


def _of_new_style(value: Any) -> Recipe | None:
    if not type(value).__module__.startswith("scipy."):
        return None
    match type(value).__name__:
        case "StandardNormal":
            return "new style", ["Normal", value._original_parameters]
        case name if name in NEW_STYLE:
            return "new style", [name, value._original_parameters]
        case "CustomDistribution":
            density = getattr(value, "_pdf_formula", None)
            family = getattr(density, "__self__", value)
            family = value._pmf_formula.__self__ if family is value else family
            if isinstance(family, stats.rv_continuous | stats.rv_discrete):
                return "made", [family, value._original_parameters]
        case "Mixture":
            return "mixture", [value.components, value.weights]
        case "TruncatedDistribution":
            return "truncated", [value._dist, value.lb, value.ub]
        case "ShiftedScaledDistribution":
            return "affine", [value._dist, value.scale, value.loc]
        case "OrderStatisticDistribution":
            return "order statistic", [value._dist, value.r, value.n]
        case "FoldedDistribution":
            return "abs", [value._dist]
        case "MonotonicTransformedDistribution" if value._g in (np.exp, np.log):
            return value._g.__name__, [value._dist]
    return None


def _of_openturns(value: Any) -> Recipe | None:
    if (count := value.getDimension()) > 1:
        parts = [value.getMarginal(k) for k in range(count)]
        return "openturns joint", [parts, list(value.getDescription())]
    law = _openturns().Distribution(value).getImplementation()
    name = law.getClassName()
    if name == "TruncatedDistribution":
        ends = law.getBounds()
        sides = (
            (ends.getLowerBound(), ends.getFiniteLowerBound()),
            (ends.getUpperBound(), ends.getFiniteUpperBound()),
        )
        bounds = [[list(end), [bool(finite[0])]] for end, finite in sides]
        return "openturns truncated", [law.getDistribution(), *bounds]
    if name == "Mixture":
        return "openturns mixture", [list(law.getDistributionCollection()), list(law.getWeights())]
    if name == "Histogram":
        return "openturns histogram", [law.getFirst(), list(law.getWidth()), list(law.getHeight())]
    if name in ("UserDefined", "FiniteDiscreteDistribution"):
        return "openturns table", [np.array(law.getSupport()), list(law.getProbabilities())]
    try:
        parts = [name, list(law.getParameter())]
        # Some laws hold more than their parameters, such as a function or a sample.
        return ("openturns", parts) if str(_parametric(*parts)) == str(law) else None
    except (TypeError, ValueError, RuntimeError):
        return None


def _openturns() -> Any:
    try:
        return import_module("openturns")
    except ImportError:
        raise InputError("The model has a law of OpenTURNS: pip install openturns.") from None


def _parametric(name: str, parameters: list[float]) -> Any:
    kind = getattr(_openturns(), name)
    if not issubclass(kind, _openturns().DistributionImplementation):
        raise ValueError("a law that is no distribution")
    law = kind()
    law.setParameter(parameters)
    return law


def _joint(parts: list[Any], names: list[str]) -> Any:
    joint = _openturns().JointDistribution(parts)
    joint.setDescription(names)
    return joint


def _truncated(law: Any, lower: list[Any], upper: list[Any]) -> Any:
    ends = _openturns().Interval(lower[0], upper[0], lower[1], upper[1])
    return _openturns().TruncatedDistribution(law, ends)


def _table(values: np.ndarray, masses: list[float]) -> Any:
    module = _openturns()
    return (getattr(module, "FiniteDiscreteDistribution", None) or module.UserDefined)(
        values, masses
    )


def _checked(family: Any) -> Any:
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError("a law that is no distribution")
    return family


def _family(name: str, settings: Mapping[str, Any]) -> Any:
    # A copy, so that the settings do not reach SciPy's own object.
    family = copy(_checked(getattr(stats, name)))
    vars(family).update({key: v for key, v in settings.items() if _is_setting(family, key)})
    return family


def _frozen(family: Any, args: tuple[Any, ...], kwds: dict[str, Any]) -> Any:
    frozen = _checked(family)(*args, **kwds)
    # Freezing makes a new family, with the default settings.
    vars(frozen.dist).update({k: v for k, v in vars(family).items() if _is_setting(family, k)})
    return frozen


def _recent(name: str) -> Any:
    if not hasattr(stats, name):
        raise InputError(f"The model has a law that needs scipy.stats.{name}: upgrade SciPy.")
    return getattr(stats, name)


def _new_style(name: str, parameters: Mapping[str, float]) -> Any:
    if name not in NEW_STYLE:
        raise ValueError("a law that is no distribution")
    return _recent(name)(**parameters)


MAKERS: dict[str, Callable[..., Any]] = {
    "family": _family,
    "frozen": _frozen,
    "table": lambda values, masses: stats.rv_discrete(values=(values, masses)),
    "histogram": lambda heights, bins: stats.rv_histogram((heights, bins), density=True),
    "new style": _new_style,
    "made": lambda family, parameters: _recent("make_distribution")(_checked(family))(**parameters),
    "mixture": lambda parts, weights: _recent("Mixture")(parts, weights=weights),
    "truncated": lambda law, low, high: _recent("truncate")(law, low, high),
    "affine": lambda law, scale, shift: law * scale + shift,
    "order statistic": lambda law, r, n: _recent("order_statistic")(law, r=r, n=n),
    "abs": lambda law: _recent("abs")(law),
    "exp": lambda law: _recent("exp")(law),
    "log": lambda law: _recent("log")(law),
    "openturns": _parametric,
    "openturns joint": _joint,
    "openturns truncated": _truncated,
    "openturns mixture": lambda parts, weights: _openturns().Mixture(parts, weights),
    "openturns histogram": lambda first, widths, ys: _openturns().Histogram(first, widths, ys),
    "openturns table": _table,
}

"""Input laws from a SALib problem dict."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from rgs_cvx.errors import DataWarning, InputError, unknown_name


def _triangular(*bounds: float) -> Any:
    low, high, peak = bounds if len(bounds) != 2 else (0.0, *bounds)
    return stats.triang(peak, loc=low, scale=high - low)


LAWS: dict[str, Callable[..., Any]] = {
    "unif": lambda low, high: (low, high),
    "logunif": lambda low, high: stats.loguniform(low, high),
    "triang": _triangular,
    "norm": lambda mean, sd: stats.norm(mean, sd),
    "truncnorm": lambda low, high, mean, sd: stats.truncnorm(
        (low - mean) / sd, (high - mean) / sd, mean, sd
    ),
    "lognorm": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
    "weibull": lambda shape, scale, location=0.0: stats.weibull_min(shape, location, scale),
}


def is_salib_problem(inputs: Any) -> bool:
    return (
        isinstance(inputs, Mapping)
        and "bounds" in inputs
        and ("names" in inputs or "num_vars" in inputs)
    )


def salib_entries(problem: Mapping[str, Any]) -> list[Any]:
    """One pair of bounds or frozen distribution per variable."""
    bounds = list(problem["bounds"])
    dists = ["unif"] * len(bounds) if problem.get("dists") is None else list(problem["dists"])
    names = list(problem.get("names", range(len(bounds))))
    if {len(dists), len(set(names)), problem.get("num_vars", len(bounds))} != {len(bounds)}:
        raise InputError(
            "In the SALib problem, num_vars, names, bounds and dists disagree in length. "
            "Give one entry per variable, under distinct names."
        )
    groups = problem.get("groups")
    if groups is not None and len(set(groups)) < len(groups):
        warnings.warn(
            "The SALib groups are not used: indices are reported per input. For a set of "
            "inputs, call sobol_.closed_index or sobol_.total_index.",
            DataWarning,
            stacklevel=2,
        )
    entries = []
    for name, dist, numbers in zip(names, dists, bounds, strict=True):
        if dist not in LAWS:
            raise unknown_name("SALib distribution", dist, LAWS)
        try:
            entries.append(LAWS[dist](*map(float, numbers)))
        except (TypeError, ValueError, ZeroDivisionError):
            raise InputError(
                f"The bounds {numbers!r} of {name!r} do not fit SALib's {dist!r}. "
                "Check their number and order."
            ) from None
    return entries

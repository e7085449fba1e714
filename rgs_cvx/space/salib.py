"""Input laws from a SALib problem dict."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import stats

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.space.columns import column_position
from rgs_cvx.space.distributions import FrozenDistribution
from rgs_cvx.space.groups import Group

# SALib's dict of "names", "bounds" and optionally "num_vars", "dists" and "groups".
SalibProblem: TypeAlias = Mapping[str, Any]


def _triangular(*bounds: float) -> FrozenDistribution:
    low, high, peak = bounds if len(bounds) != 2 else (0.0, *bounds)
    return stats.triang(peak, loc=low, scale=high - low)


LAWS: dict[str, Callable[..., tuple[float, float] | FrozenDistribution]] = {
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


def is_salib_problem(inputs: object) -> bool:
    return (
        isinstance(inputs, Mapping)
        and "bounds" in inputs
        and ("names" in inputs or "num_vars" in inputs)
    )


def salib_entries(problem: SalibProblem) -> list[tuple[float, float] | FrozenDistribution]:
    """One pair of bounds or frozen distribution per variable."""
    bounds = list(problem["bounds"])
    dists = ["unif"] * len(bounds) if problem.get("dists") is None else list(problem["dists"])
    names = list(problem.get("names", range(len(bounds))))
    if {len(dists), len(set(names)), problem.get("num_vars", len(bounds))} != {len(bounds)}:
        raise InputError(
            "In the SALib problem, num_vars, names, bounds and dists disagree in length. "
            "Give one entry per variable, under distinct names."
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


def salib_sets(
    problem: SalibProblem | None, columns: Sequence[str], members: Mapping[str, Group]
) -> dict[str, Group]:
    """SALib's groups, in its order, as positions of inputs. Without groups there are none."""
    labels = None if problem is None else problem.get("groups")
    if problem is None or labels is None or not len(labels):
        return {}
    if len(labels) != len(problem["bounds"]):
        raise InputError("In the SALib problem, groups must have one entry per variable.")
    owner = {c: a for a, group in enumerate(members.values()) for c in group}
    sets: dict[str, set[int]] = {}
    for name, label in zip(problem.get("names", columns), labels, strict=True):
        sets.setdefault(str(label), set()).add(owner[column_position(str(name), columns)])
    if sum(map(len, sets.values())) > len(set().union(*sets.values())):
        raise InputError("A block spans two SALib groups. Give its columns the same group.")
    return {label: tuple(sorted(positions)) for label, positions in sets.items()}

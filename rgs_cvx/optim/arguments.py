"""Checked copies of the arguments that make a `Problem` a variant."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import (
    Array,
    GroupKey,
    finite_array,
    positive_number,
    real_array,
    symmetric_psd,
)
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.optim.grams import Grams


def runs_and_limits(
    n_sites: int, y: ArrayLike, lower: ArrayLike | None, upper: ArrayLike | None
) -> tuple[int, Array, Array]:
    """The number of runs, and both limits of each other site."""
    if lower is None and upper is None:
        return n_sites, np.empty(0), np.empty(0)
    n, ends = real_array(y, "y").size, []
    for name, given, none in (("lower", lower, -np.inf), ("upper", upper, np.inf)):
        end = real_array(none if given is None else given, name)
        if n > n_sites or end.shape not in ((), (n_sites - n,)):
            raise InputError(
                f"{name} has shape {end.shape}, y has {n} values and the matrices have {n_sites} "
                "rows. Give the matrices a row for each run, and then one for each limit."
            )
        if n == n_sites and given is not None and end.size:
            raise InputError(f"{name} has no site: add a row to the matrices for each limit.")
        if np.isnan(end).any() or (end == -none).any():
            raise InputError(f"{name} contains NaN or {-none}. For no limit, give {none}.")
        ends.append(np.full(n_sites - n, end))
    if (crossed := np.flatnonzero(ends[0] > ends[1])).size:
        raise InputError(f"lower is above upper at index {crossed[0]}. Swap them.")
    return n, ends[0], ends[1]


def weights(given: ArrayLike, n: int) -> Array:
    array = finite_array(given, "sample_weight")
    if array.shape != (n,):
        raise InputError(
            f"sample_weight has shape {array.shape}. Give one for each of the {n} runs."
        )
    if (array < 0).any():
        raise InputError(f"sample_weight is {array.min():g} for a run. Give 0 or more.")
    if not array.any():
        raise InputError("sample_weight is zero for every run. Give some of them a weight.")
    return array


def constant(given: ArrayLike | None, n_sites: int) -> Array:
    array = np.ones(n_sites) if given is None else finite_array(given, "constant")
    if array.shape != (n_sites,):
        raise InputError(
            f"constant has shape {array.shape}. Give one number for each of the {n_sites} rows of "
            "the matrices: the runs, then the limits."
        )
    return array


def caps(given: Mapping[Any, Any] | None, grams: Grams) -> dict[GroupKey, tuple[Array, float]]:
    if not isinstance(given, Mapping | None):
        raise InputError("caps must map groups to pairs (Omega, limit).")
    checked = {}
    for group, cap in (given or {}).items():
        if group not in grams:
            raise unknown_name("group in caps:", group, grams.groups)
        name, shape = f"The cap of group {group!r}", (grams.n_rows,) * 2
        is_pair = isinstance(cap, tuple | list) and len(cap) == 2
        if not is_pair or (omega := finite_array(cap[0], name)).shape != shape:
            raise InputError(f"{name} must be a pair (Omega, limit), with Omega of shape {shape}.")
        if not (limit := positive_number(cap[1], f"The limit of group {group!r}", or_zero=True)):
            raise InputError(f"{name} is 0. To hold a group at zero, give it a radius of 0.")
        checked[group] = symmetric_psd(omega, name), limit
        checked[group][0].flags.writeable = False
    return checked

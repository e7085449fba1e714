"""The size limit: a job that cannot fit in memory is refused before it starts."""

import os
from collections.abc import Iterator

from rgs_cvx._util.errors import InputError

LIMIT_VARIABLE = "RGS_CVX_MAX_MEMORY_GB"
# A size that an ordinary computer can hold. The variable above changes it.
DEFAULT_LIMIT_GB = 8.0
# Groups are listed and screened one by one, so their number is capped whatever the memory.
MAX_GROUPS = 100_000
FEWER_GROUPS = "Lower `max_order`, use fewer rows or inputs"
# A stored group may need its matrix, a fold of it, its eigenvectors and two working copies.
COPIES_PER_STORED_GROUP = 5
# The same for each group that the solver of a variant works on, as in validation/memory.py.
COPIES_PER_FEATURED_GROUP = 6
# What a sparse fit is assumed to select, and what an eigendecomposition and a solve hold.
EXPECTED_SELECTED, WORKING_MATRICES = 40, 8
# What CVXPY and the solver hold for each entry of a model's matrices, as measured by
# validation/memory.py.
FLOATS_PER_CONIC_ENTRY = 55
# One megabyte. Work that is done in chunks holds a few of them, whatever its size.
FLOATS_PER_CHUNK = 125_000


def limit_bytes() -> float:
    setting = os.environ.get(LIMIT_VARIABLE, DEFAULT_LIMIT_GB)
    try:
        if float(setting) > 0:
            return 1e9 * float(setting)
    except ValueError:
        pass
    raise InputError(f"{LIMIT_VARIABLE} must be a positive number of GB, not {setting!r}.")


def require_floats(count: float, job: str, cure: str = FEWER_GROUPS) -> None:
    """Refuse a job that holds ``count`` numbers if they exceed the limit."""
    if 8 * count > limit_bytes():
        raise InputError(
            f"{job} would need about {8 * count / 1e9:.3g} GB of memory and the limit is "
            f"{limit_bytes() / 1e9:g} GB. {cure}, or raise the environment variable "
            f"{LIMIT_VARIABLE}."
        )


def chunks(count: int, width: int, least: int = 1) -> Iterator[slice]:
    """Slices of ``count`` rows of ``width`` numbers each, of ``least`` rows or one chunk."""
    size = max(least, FLOATS_PER_CHUNK // max(width, 1))
    return (slice(start, start + size) for start in range(0, count, size))


def require_conic(n_groups: int, n_points: int) -> None:
    require_floats(
        FLOATS_PER_CONIC_ENTRY * n_groups * n_points**2,
        f"A conic model of {n_groups} groups on {n_points} points",
        "Use descent or `solve` if you can, lower `max_order`, use fewer rows",
    )


def require_stored(n_groups: int, n_rows: int, copies: int = COPIES_PER_STORED_GROUP) -> None:
    """Refuse a job that keeps the matrices of every group, if they cannot fit."""
    count = copies * n_groups * n_rows**2
    require_floats(count, f"Storing {n_groups} groups on {n_rows} rows")


def sparse_fit_floats(n_groups: int, n_rows: int, n_inputs: int) -> int:
    """The numbers held by a fit that builds matrices only for the groups that it selects."""
    matrices = n_inputs + min(n_groups, EXPECTED_SELECTED) + WORKING_MATRICES
    return matrices * n_rows**2 + 3 * n_groups * n_rows


def require_sparse_fit(n_groups: int, n_rows: int, n_inputs: int) -> None:
    """Refuse a space that is too large, from the number of groups and before listing them."""
    if n_groups > MAX_GROUPS:
        # A count can exceed the range of a float.
        size = 8 * n_groups * n_rows // 10**9
        raise InputError(
            f"There would be {n_groups:,} groups and the limit is {MAX_GROUPS}; their "
            f"coefficients alone would take {f'{size:,}' if size else 'under 1'} GB. "
            "Lower `max_order`, or list the groups."
        )
    count = sparse_fit_floats(n_groups, n_rows, n_inputs)
    require_floats(count, f"{n_groups} groups on {n_rows} rows")

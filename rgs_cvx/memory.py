"""The size limit: a job that cannot fit in memory is refused before it starts."""

import os

from rgs_cvx.errors import InputError

LIMIT_VARIABLE = "RGS_CVX_MAX_MEMORY_GB"
DEFAULT_LIMIT_GB = 8.0
MAX_GROUPS = 100_000
# Each group may need its Gram matrix, a fold of it, its eigenvectors and two working copies.
COPIES_PER_GROUP = 5


def require_memory(n_groups: int, n_rows: int) -> None:
    """Refuse a job whose n x n matrices would exceed the limit."""
    setting = os.environ.get(LIMIT_VARIABLE, DEFAULT_LIMIT_GB)
    try:
        limit = float(setting)
    except ValueError:
        raise InputError(f"{LIMIT_VARIABLE} must be a number of GB, not {setting!r}.") from None
    if n_groups > MAX_GROUPS:
        raise InputError(
            f"There would be {n_groups} groups and the limit is {MAX_GROUPS}. "
            "Lower max_order (--max-order), or list the groups."
        )
    needed = 8 * COPIES_PER_GROUP * n_groups * n_rows**2 / 1e9
    if needed > limit:
        raise InputError(
            f"{n_groups} groups on {n_rows} rows need about {needed:.3g} GB of memory and the "
            f"limit is {limit:g} GB. Lower max_order (--max-order), use fewer rows or inputs, "
            f"or raise the environment variable {LIMIT_VARIABLE}."
        )

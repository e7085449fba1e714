"""Indices in the form that SALib's tables and plots take."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array


def salib_result(names: list[str], **indices: Array) -> dict[str, Any]:
    """SALib's kind of dict, which its ``ProblemSpec`` insists on; without SALib, a plain one."""
    # SALib asks for the half-widths of symmetric intervals. We have none, and 0 would claim that
    # the indices are exact.
    widths = {f"{key}_conf": np.full_like(value, np.nan) for key, value in indices.items()}
    entries = {"names": names, **indices, **widths}
    try:
        result = import_module("SALib.util").ResultDict(entries)
    except ImportError:
        return entries
    result.problem = {"num_vars": len(names), "names": names}
    result.to_df = partial(_frames, result)
    return result


def _frames(result: Any) -> list[Any]:
    if len(result["names"]) == 1:
        # SALib takes any S2 to hold a pair.
        whole, result = result, type(result)({k: v for k, v in result.items() if k != "S2"})
        result.problem = whole.problem
    return import_module("SALib.analyze.sobol").to_df(result)

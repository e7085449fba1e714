"""Indices in the form that SALib's tables and plots take."""

from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError


class SalibResult(dict[str, Any]):
    """A dict of "names", "S1", "ST" and "S2", with the methods of SALib's result."""

    def __missing__(self, key: str) -> Array:
        # SALib asks for the half-widths of symmetric intervals. We have none, and 0 would claim
        # that the indices are exact.
        if key in ("S1_conf", "ST_conf", "S2_conf"):
            return np.full_like(self[key.removesuffix("_conf")], np.nan)
        raise KeyError(key)

    @property
    def problem(self) -> dict[str, Any]:
        """Where SALib looks for the names."""
        return {"num_vars": len(self["names"]), "names": self["names"]}

    def to_df(self) -> list[Any]:
        """SALib's frames of the total, the first-order and any second-order indices."""
        shown = SalibResult(self)
        if len(self["names"]) < 2:
            del shown["S2"]
        return _salib("analyze.sobol").to_df(shown)

    def plot(self, ax: Any = None) -> Any:
        """SALib's bar charts of those frames. ``ax`` holds one Axes for each."""
        return _salib("util.results").ResultDict.plot(self, ax)


def _salib(module: str) -> ModuleType:
    try:
        return import_module(f"SALib.{module}")
    except ImportError:
        raise InputError(
            "This needs SALib: pip install SALib. Without it, use to_frame and plot_indices."
        ) from None

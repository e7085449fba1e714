"""Libraries that are slow to import, loaded when one of their names is first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Deferred", "cp", "openpyxl", "pd", "pyplot"]


class Deferred:
    """Stands for a module."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import cvxpy as cp
    import openpyxl
    import pandas as pd
    from matplotlib import pyplot
else:
    cp, openpyxl, pd, pyplot = map(Deferred, ("cvxpy", "openpyxl", "pandas", "matplotlib.pyplot"))

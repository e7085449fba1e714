"""Ridge-group-sparse RKHS metamodels and Sobol indices, with certified optimality."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from rgs_cvx.errors import (
    ConvergenceWarning,
    DataWarning,
    InfeasibleError,
    InputError,
    SolverError,
)
from rgs_cvx.optim.certificate import Certificate, certify
from rgs_cvx.optim.descent import solve_descent
from rgs_cvx.optim.path import solve_path
from rgs_cvx.optim.problem import Problem, mu_max
from rgs_cvx.optim.solution import Solution
from rgs_cvx.space.anova import anova_grams, anova_omegas
from rgs_cvx.space.kernels import Kernel

if TYPE_CHECKING:
    from rgs_cvx.metamodel.regressor import RGSRegressor
    from rgs_cvx.metamodel.regressor_cv import RGSRegressorCV
    from rgs_cvx.metamodel.sobol import SobolIndices
    from rgs_cvx.optim.conic import solve_conic

__version__ = version("rgs-cvx")

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "DataWarning",
    "InfeasibleError",
    "InputError",
    "Kernel",
    "Problem",
    "RGSRegressor",
    "RGSRegressorCV",
    "SobolIndices",
    "Solution",
    "SolverError",
    "anova_grams",
    "anova_omegas",
    "certify",
    "mu_max",
    "solve_conic",
    "solve_descent",
    "solve_path",
]

# These pull in cvxpy, or scikit-learn and through it pandas, so they load on first use.
_LAZY = {
    "SobolIndices": "metamodel.sobol",
    "RGSRegressorCV": "metamodel.regressor_cv",
    "RGSRegressor": "metamodel.regressor",
    "solve_conic": "optim.conic",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'rgs_cvx' has no attribute {name!r}")
    return getattr(import_module(f"rgs_cvx.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

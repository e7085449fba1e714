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
from rgs_cvx.optim.weights import critical_rates, penalty_weights, theoretical_penalties
from rgs_cvx.space.anova import anova_grams, anova_omegas
from rgs_cvx.space.kernels import Kernel

if TYPE_CHECKING:
    from rgs_cvx.io.parameter_file import read_parameter_file
    from rgs_cvx.io.saved_model import load, save
    from rgs_cvx.metamodel.constraints import (
        Ball,
        Bounds,
        Concave,
        Convex,
        Decreasing,
        ForceIn,
        ForceOut,
        Increasing,
        KnownValues,
        NormBudget,
        VarianceCap,
    )
    from rgs_cvx.metamodel.cvxpy_model import CvxpyModel
    from rgs_cvx.metamodel.regressor import RGSRegressor
    from rgs_cvx.metamodel.regressor_cv import RGSRegressorCV
    from rgs_cvx.metamodel.sobol import Interval, SobolIndices, SobolIntervals
    from rgs_cvx.optim.conic import solve_conic
    from rgs_cvx.plots.effects import plot_main_effect, plot_surface
    from rgs_cvx.plots.fitting import plot_held_out, plot_path, plot_tuning
    from rgs_cvx.plots.indices import plot_indices, plot_interactions
    from rgs_cvx.studies.answer_check import AnswerReport, check_answer
    from rgs_cvx.studies.battery import battery
    from rgs_cvx.studies.case import Case, CaseResult
    from rgs_cvx.studies.indicators import summarise_study
    from rgs_cvx.studies.known_functions import KnownFunction
    from rgs_cvx.studies.runner import run_study
    from rgs_cvx.studies.solver_check import SolverReport, check_solver

__version__ = version("rgs-cvx")

__all__ = [
    "AnswerReport",
    "Ball",
    "Bounds",
    "Case",
    "CaseResult",
    "Certificate",
    "Concave",
    "ConvergenceWarning",
    "Convex",
    "CvxpyModel",
    "DataWarning",
    "Decreasing",
    "ForceIn",
    "ForceOut",
    "Increasing",
    "InfeasibleError",
    "InputError",
    "Interval",
    "Kernel",
    "KnownFunction",
    "KnownValues",
    "NormBudget",
    "Problem",
    "RGSRegressor",
    "RGSRegressorCV",
    "SobolIndices",
    "SobolIntervals",
    "Solution",
    "SolverError",
    "SolverReport",
    "VarianceCap",
    "anova_grams",
    "anova_omegas",
    "battery",
    "certify",
    "check_answer",
    "check_solver",
    "critical_rates",
    "load",
    "mu_max",
    "penalty_weights",
    "plot_held_out",
    "plot_indices",
    "plot_interactions",
    "plot_main_effect",
    "plot_path",
    "plot_surface",
    "plot_tuning",
    "read_parameter_file",
    "run_study",
    "save",
    "solve_conic",
    "solve_descent",
    "solve_path",
    "summarise_study",
    "theoretical_penalties",
]

# These pull in cvxpy, or scikit-learn and through it pandas, so they load on first use.
_LAZY = {
    "read_parameter_file": "io.parameter_file",
    "plot_held_out": "plots.fitting",
    "plot_tuning": "plots.fitting",
    "plot_path": "plots.fitting",
    "plot_surface": "plots.effects",
    "plot_main_effect": "plots.effects",
    "plot_interactions": "plots.indices",
    "plot_indices": "plots.indices",
    "load": "io.saved_model",
    "save": "io.saved_model",
    "summarise_study": "studies.indicators",
    "run_study": "studies.runner",
    "SobolIntervals": "metamodel.sobol",
    "Interval": "metamodel.sobol",
    "KnownFunction": "studies.known_functions",
    "SolverReport": "studies.solver_check",
    "check_solver": "studies.solver_check",
    "CaseResult": "studies.case",
    "Case": "studies.case",
    "battery": "studies.battery",
    "AnswerReport": "studies.answer_check",
    "check_answer": "studies.answer_check",
    "CvxpyModel": "metamodel.cvxpy_model",
    "VarianceCap": "metamodel.constraints",
    "NormBudget": "metamodel.constraints",
    "Ball": "metamodel.constraints",
    "ForceOut": "metamodel.constraints",
    "ForceIn": "metamodel.constraints",
    "KnownValues": "metamodel.constraints",
    "Bounds": "metamodel.constraints",
    "Concave": "metamodel.constraints",
    "Convex": "metamodel.constraints",
    "Decreasing": "metamodel.constraints",
    "Increasing": "metamodel.constraints",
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

"""Ridge-group-sparse RKHS metamodels and Sobol indices, with certified optimality.

Start with `analyze` for indices from a table of runs, `RGSRegressorCV` for a metamodel, `Problem`
for the optimisation problem itself, or `check_solver` to test a solver of your own.

A group is a sorted tuple of input positions, counted from 0. Groups are ordered by size, and then
lexically. Wherever the columns of X are known, their names work in place of positions. No function
changes the arrays that it is given.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rgs_cvx import reference
    from rgs_cvx._util.errors import (
        ConvergenceWarning,
        DataWarning,
        InfeasibleError,
        InputError,
        SolverError,
    )
    from rgs_cvx._util.version import __version__ as __version__
    from rgs_cvx.analysis.analyze import analyze
    from rgs_cvx.analysis.plots import plot_learning_curve, plot_outputs
    from rgs_cvx.analysis.result import Analysis
    from rgs_cvx.constraints.cvxpy_model import CvxpyModel
    from rgs_cvx.constraints.kinds import (
        Ball,
        Bounds,
        Concave,
        Convex,
        Custom,
        Decreasing,
        ForceIn,
        ForceOut,
        Increasing,
        KnownValues,
        Linear,
        Mean,
        NormBudget,
        Symmetric,
        VarianceCap,
    )
    from rgs_cvx.estimators.regressor import RGSRegressor
    from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
    from rgs_cvx.io.battery_files import export_battery
    from rgs_cvx.io.saved_model import load, save
    from rgs_cvx.io.tables.parameter_file import read_parameter_file
    from rgs_cvx.optim.conic.oracle import solve_conic
    from rgs_cvx.optim.descent.solver import solve_descent
    from rgs_cvx.optim.links import Logistic, Poisson
    from rgs_cvx.optim.losses import Huber, Quantile
    from rgs_cvx.optim.path import solve_path
    from rgs_cvx.optim.problem import Problem, mu_max
    from rgs_cvx.optim.solution import Solution
    from rgs_cvx.optim.solve import solve
    from rgs_cvx.optim.weights import critical_rates, penalty_weights, theoretical_penalties
    from rgs_cvx.propagation.propagate import propagate
    from rgs_cvx.propagation.result import Propagation
    from rgs_cvx.report.plots.effects import plot_main_effect, plot_surface
    from rgs_cvx.report.plots.fitting import plot_held_out, plot_path, plot_tuning
    from rgs_cvx.report.plots.indices import plot_indices, plot_interactions
    from rgs_cvx.report.plots.law import plot_law
    from rgs_cvx.report.plots.solvers import plot_profiles, plot_solvers, plot_traces
    from rgs_cvx.report.plots.studies import plot_study
    from rgs_cvx.report.study_table import tabulate_study
    from rgs_cvx.sensitivity.design.findings import Finding
    from rgs_cvx.sensitivity.indices import SobolIndices
    from rgs_cvx.sensitivity.intervals import Interval, SobolIntervals
    from rgs_cvx.space.anova import anova_grams, anova_omegas
    from rgs_cvx.space.kernels import Kernel
    from rgs_cvx.space.planning import design
    from rgs_cvx.studies.input_variances import InputVariances
    from rgs_cvx.studies.known_functions import KnownFunction
    from rgs_cvx.studies.runner import run_study
    from rgs_cvx.studies.summaries import compare_study, summarise_study
    from rgs_cvx.verify.answer_check import AnswerReport, check_answer
    from rgs_cvx.verify.battery import battery
    from rgs_cvx.verify.case import Case, CaseResult
    from rgs_cvx.verify.certificate import Certificate, certify
    from rgs_cvx.verify.proof import Proof, prove
    from rgs_cvx.verify.solver_check import SolverComparison, SolverReport, check_solver
    from rgs_cvx.verify.tracing import trace_solver

__all__ = [
    "Analysis",
    "AnswerReport",
    "Ball",
    "Bounds",
    "Case",
    "CaseResult",
    "Certificate",
    "Concave",
    "ConvergenceWarning",
    "Convex",
    "Custom",
    "CvxpyModel",
    "DataWarning",
    "Decreasing",
    "Finding",
    "ForceIn",
    "ForceOut",
    "Huber",
    "Increasing",
    "InfeasibleError",
    "InputError",
    "InputVariances",
    "Interval",
    "Kernel",
    "KnownFunction",
    "KnownValues",
    "Linear",
    "Logistic",
    "Mean",
    "NormBudget",
    "Poisson",
    "Problem",
    "Proof",
    "Propagation",
    "Quantile",
    "RGSRegressor",
    "RGSRegressorCV",
    "SobolIndices",
    "SobolIntervals",
    "Solution",
    "SolverComparison",
    "SolverError",
    "SolverReport",
    "Symmetric",
    "VarianceCap",
    "analyze",
    "anova_grams",
    "anova_omegas",
    "battery",
    "certify",
    "check_answer",
    "check_solver",
    "compare_study",
    "critical_rates",
    "design",
    "export_battery",
    "load",
    "mu_max",
    "penalty_weights",
    "plot_held_out",
    "plot_indices",
    "plot_interactions",
    "plot_law",
    "plot_learning_curve",
    "plot_main_effect",
    "plot_outputs",
    "plot_path",
    "plot_profiles",
    "plot_solvers",
    "plot_study",
    "plot_surface",
    "plot_traces",
    "plot_tuning",
    "propagate",
    "prove",
    "read_parameter_file",
    "reference",
    "run_study",
    "save",
    "solve",
    "solve_conic",
    "solve_descent",
    "solve_path",
    "summarise_study",
    "tabulate_study",
    "theoretical_penalties",
    "trace_solver",
]

# Every name loads on first use. So a program pays only for the libraries that it needs, and the
# command can answer Ctrl-C from its start.
_MODULES = {
    "_util.errors": "ConvergenceWarning DataWarning InfeasibleError InputError SolverError",
    "_util.version": "__version__",
    "analysis.analyze": "analyze",
    "analysis.plots": "plot_learning_curve plot_outputs",
    "analysis.result": "Analysis",
    "constraints.cvxpy_model": "CvxpyModel",
    "constraints.kinds": "Ball Bounds Concave Convex Custom Decreasing ForceIn ForceOut "
    "Increasing KnownValues Linear Mean NormBudget Symmetric VarianceCap",
    "estimators.regressor": "RGSRegressor",
    "estimators.regressor_cv": "RGSRegressorCV",
    "io.battery_files": "export_battery",
    "io.saved_model": "load save",
    "io.tables.parameter_file": "read_parameter_file",
    "optim.conic.oracle": "solve_conic",
    "optim.descent.solver": "solve_descent",
    "optim.links": "Logistic Poisson",
    "optim.losses": "Huber Quantile",
    "optim.path": "solve_path",
    "optim.problem": "Problem mu_max",
    "optim.solution": "Solution",
    "optim.solve": "solve",
    "optim.weights": "critical_rates penalty_weights theoretical_penalties",
    "propagation.propagate": "propagate",
    "propagation.result": "Propagation",
    "report.plots.law": "plot_law",
    "report.plots.effects": "plot_main_effect plot_surface",
    "report.plots.fitting": "plot_held_out plot_path plot_tuning",
    "report.plots.indices": "plot_indices plot_interactions",
    "report.plots.solvers": "plot_profiles plot_solvers plot_traces",
    "report.plots.studies": "plot_study",
    "report.study_table": "tabulate_study",
    "sensitivity.design.findings": "Finding",
    "sensitivity.indices": "SobolIndices",
    "sensitivity.intervals": "Interval SobolIntervals",
    "space.anova": "anova_grams anova_omegas",
    "space.kernels": "Kernel",
    "space.planning": "design",
    "studies.input_variances": "InputVariances",
    "studies.known_functions": "KnownFunction",
    "studies.runner": "run_study",
    "studies.summaries": "compare_study summarise_study",
    "verify.answer_check": "AnswerReport check_answer",
    "verify.battery": "battery",
    "verify.case": "Case CaseResult",
    "verify.certificate": "Certificate certify",
    "verify.proof": "Proof prove",
    "verify.solver_check": "SolverComparison SolverReport check_solver",
    "verify.tracing": "trace_solver",
}


def __getattr__(name: str) -> object:
    if name == "reference":
        return import_module("rgs_cvx.reference")
    for module, names in _MODULES.items():
        if name in names.split():
            globals()[name] = value = getattr(import_module(f"rgs_cvx.{module}"), name)
            return value
    raise AttributeError(f"module 'rgs_cvx' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

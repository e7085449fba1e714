"""Running a CVXPY problem so that its iterate can be judged, whatever the solver's status."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

from rgs_cvx._util.deferred import Deferred, cp
from rgs_cvx._util.errors import InputError, SolverError, unknown_name
from rgs_cvx._util.interrupts import interruptibly

stoppable = Deferred("rgs_cvx.optim.conic.stoppable")  # it imports CVXPY

# CVXPY's compiler and Python's warning filters both keep global state.
_one_at_a_time = threading.RLock()

NO_SECOND_ORDER_CONES = {"HIGHS", "SCIPY", "OSQP", "GLPK", "GLPK_MI", "GLOP", "PDLP", "CBC"}
NO_SECOND_ORDER_CONES |= {"PIQP", "PROXQP", "QPALM", "DAQP", "MPAX"}

# Near rounding level, since a solver's default tolerances can leave a gap far above ours.
TIGHT_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {
        "direct_solve_method": "qdldl",
        "tol_gap_abs": 1e-13,
        "tol_gap_rel": 1e-13,
        "tol_feas": 1e-13,
        # Loose fallback tolerances turn a stall into "almost solved", which keeps the iterate.
        "reduced_tol_gap_abs": 1e-1,
        "reduced_tol_gap_rel": 1e-1,
        "reduced_tol_feas": 1e-2,
    },
    "SCS": {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 100_000},
    "ECOS": {"abstol": 1e-12, "reltol": 1e-12, "feastol": 1e-12, "max_iters": 200},
}
# Measured by validation/speed.py: only on the largest models does faer beat qdldl.
ENTRIES_WORTH_FAER = 800_000
# Clarabel settings to try in turn while the gap is too wide.
CLARABEL_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"static_regularization_constant": 1e-12, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-10, "max_step_fraction": 0.7},
    {"equilibrate_enable": False, "max_step_fraction": 0.8},
)
# For answers that we cannot judge: tolerances at which the solver's own status means something.
STATUS_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {
        "direct_solve_method": "qdldl",
        "tol_gap_abs": 1e-10,
        "tol_gap_rel": 1e-9,
        "tol_feas": 1e-9,
    },
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8},
}


@cache
def conic_solvers() -> list[str]:
    """The installed solvers that handle second-order cones."""
    return sorted(set(cp.installed_solvers()) - NO_SECOND_ORDER_CONES)


class Backend:
    """An installed conic solver and its options."""

    def __init__(self, solver: str = "CLARABEL", options: Mapping[str, Any] | None = None) -> None:
        usable = conic_solvers()
        self.name = str(solver).upper()
        if self.name not in usable:
            raise unknown_name("conic solver", solver, usable)
        if not isinstance(options, Mapping | None):
            raise InputError("solver_options must map names to values, as {'max_iter': 50}.")
        self.options = dict(options or {})
        self.attempts = CLARABEL_ATTEMPTS if self.name == "CLARABEL" else ({}, {})
        # Clarabel stalls on a squared hinge in a quadratic objective, and not on one in a cone.
        as_cones = [{"use_quad_obj": False}] * (self.name == "CLARABEL")
        self.unjudged_attempts = (self.attempts[0], *as_cones, *self.attempts[1:])

    def for_size(self, entries: int) -> dict[str, Any]:
        """Settings for a model whose dense matrices have this many entries."""
        if self.name != "CLARABEL" or entries < ENTRIES_WORTH_FAER:
            return {}
        return {"direct_solve_method": "faer", "max_threads": 1}

    def run(self, problem: cp.Problem, settings: dict[str, Any], *, judged: bool = True) -> str:
        """Solve ``problem`` in place with one of the attempts, and return CVXPY's status."""
        defaults = (TIGHT_OPTIONS if judged else STATUS_OPTIONS).get(self.name, {})
        options = {**defaults, **settings, **self.options}
        solver = stoppable.CLARABEL if self.name == "CLARABEL" else self.name
        with _one_at_a_time, warnings.catch_warnings():
            # Our own gap says how accurate the answer is.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            try:
                interruptibly(partial(problem.solve, solver, warm_start=False, **options))
            except (KeyboardInterrupt, SystemExit, MemoryError):
                raise
            except BaseException as error:  # a panic in a Rust solver is not an Exception
                if self.options and not isinstance(error, cp.SolverError):
                    cure = "Correct solver_options."
                    raise InputError(f"{self.name} refused its options: {error}. {cure}") from error
                # CVXPY's own text advises arguments that we do not take.
                cause = "it failed" if isinstance(error, cp.SolverError) else error
                raise SolverError(f"{self.name} returned no iterate: {cause}.") from error
        return str(problem.status)

"""Clarabel for CVXPY, with one change: it stops at its next iteration when Python exits."""

from typing import Any

import clarabel
import scipy.sparse
from cvxpy.reductions.solvers.conic_solvers import clarabel_conif

from rgs_cvx._util.interrupts import EXITING


class StoppableClarabel(clarabel_conif.CLARABEL):
    def name(self) -> str:
        return "STOPPABLE_CLARABEL"  # CVXPY wants a custom solver to have a name of its own

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: object = None,
    ) -> object:
        size = data["c"].size
        P = scipy.sparse.triu(data.get("P", scipy.sparse.csc_array((size, size)))).tocsc()
        cones = clarabel_conif.dims_to_solver_cones(data["dims"])
        settings = self.parse_solver_opts(verbose, solver_opts)
        solver = clarabel.DefaultSolver(P, data["c"], data["A"], data["b"], cones, settings)
        solver.set_termination_callback(lambda _: EXITING.is_set())
        return solver.solve()


CLARABEL = StoppableClarabel()

"""The paper's Proc. rdg: choose among the ridge refits of the supports of the sparse fits."""

from dataclasses import replace

from rgs_cvx.tuning.interface import NO_RIDGE_REFIT
from rgs_cvx.tuning.paper.candidates import RidgeRefits
from rgs_cvx.tuning.paper.grids import GAMMA, MU
from rgs_cvx.tuning.paper.search import GridProcedure


class Ridge(GridProcedure):
    name = "ridge"
    candidates = RidgeRefits
    # A refit undoes the shrinkage, and the best supports come from a strong gamma with a weak mu.
    starting_grids = replace(MU, stop=13), replace(GAMMA, start=1, stop=6)

    def objection(self) -> str | None:
        return NO_RIDGE_REFIT if self.options.has_balls or self.options.has_constraints else None

"""The paper's Proc. rdg: choose among the ridge refits of the supports of the sparse fits."""

from dataclasses import replace

from rgs_cvx.optim.losses import SQUARED
from rgs_cvx.tuning.paper.candidates import RidgeRefits
from rgs_cvx.tuning.paper.grids import GAMMA, MU
from rgs_cvx.tuning.paper.search import GridProcedure


class Ridge(GridProcedure):
    name = "ridge"
    candidates = RidgeRefits
    # A refit undoes the shrinkage, and the best supports come from a strong gamma with a weak mu.
    starting_grids = replace(MU, stop=13), replace(GAMMA, start=1, stop=6)

    def objection(self) -> str | None:
        options = self.options
        if options.has_balls or options.has_constraints:
            return "A ridge refit cannot keep balls or constraints. Use procedure='gs'."
        if options.has_weights or options.loss != SQUARED:
            return "The procedure 'ridge' has no weights and no other loss. Use procedure='gs'."
        return None

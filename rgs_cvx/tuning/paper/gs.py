"""The paper's Proc. GS: choose (mu, gamma) by the prediction error of the sparse fit itself."""

from rgs_cvx.tuning.paper.candidates import SparseFits
from rgs_cvx.tuning.paper.grids import GAMMA, MU
from rgs_cvx.tuning.paper.search import GridProcedure


class GroupSparse(GridProcedure):
    name = "gs"
    candidates = SparseFits
    starting_grids = MU, GAMMA

    def objection(self) -> str | None:
        if self.options.lambdas is not None:
            return "The procedure 'gs' has no lambda. Leave lambdas out."
        return None

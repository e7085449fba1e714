"""Which constraints are to blame when a relaxation is infeasible."""

from dataclasses import replace
from typing import Any

import numpy as np

from rgs_cvx._util.errors import InfeasibleError, InputError, SolverError
from rgs_cvx.constraints.relaxation import Relaxation

# Only feasibility is in question.
ROUGH_GAP = 1e-4


def conflicting_names(relaxation: Relaxation) -> list[str]:
    """Constraints that are infeasible together, found by dropping each one that can be spared."""
    core = relaxation
    for need in relaxation.requirements:
        core = _if_infeasible(
            core,
            requirements=[other for other in core.requirements if other is not need],
            imposed=[other for other in core.imposed if other is not need],
            cuts=[cut for cut in core.cuts if cut.owner is not need],
        )
    names = [need.name for need in core.requirements]
    for name in core.extension.names() if core.extension else []:
        assert core.extension is not None
        core = _if_infeasible(core, extension=core.extension.without(name))
    names += core.extension.names() if core.extension else []
    if np.isfinite(radius := core.posing.radius).any():
        core = _if_infeasible(core, posing=replace(core.posing, radius=radius + np.inf))
    if np.isfinite(core.posing.radius).any():
        names.append("the radius argument (0 for groups with a constant input)")
    return names


def _if_infeasible(core: Relaxation, **changes: Any) -> Relaxation:
    """``core`` with these changes if that is still infeasible, and otherwise as it is."""
    trial = replace(core, **changes)
    try:
        trial.solve(ROUGH_GAP)
    except InfeasibleError:
        return trial
    except (InputError, SolverError):
        pass
    return core

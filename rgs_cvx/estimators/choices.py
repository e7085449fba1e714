"""From an estimator's ``solver`` and ``procedure`` to the objects that do the work."""

from collections.abc import Sequence

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.constraints.fitter import OracleFitter
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.model.fitter import DescentFitter, Fitter
from rgs_cvx.model.training import Training
from rgs_cvx.optim.conic.backend import Backend, conic_solvers
from rgs_cvx.tuning.adaptive.procedure import Adaptive
from rgs_cvx.tuning.interface import Options, Procedure
from rgs_cvx.tuning.paper.gs import GroupSparse
from rgs_cvx.tuning.paper.ridge import Ridge

# In the order in which "auto" tries them.
PROCEDURES: tuple[type[Procedure], ...] = (Adaptive, Ridge, GroupSparse)


def choose_procedure(name: str, options: Options) -> Procedure:
    """The procedure of that name; for "auto", the first that can follow the options."""
    known = ["auto", *(kind.name for kind in PROCEDURES)]
    if not isinstance(name, str) or name not in known:
        raise unknown_name("procedure", name, known)
    for procedure in (kind(options) for kind in PROCEDURES if name in ("auto", kind.name)):
        if (objection := procedure.objection()) is None:
            return procedure
    raise InputError(objection)


def choose_fitter(
    solver: str, training: Training, tol: float, requirements: Sequence[Requirement]
) -> Fitter:
    """Descent, unless there are constraints or a conic solver is named."""
    if solver in ("auto", "descent") and not requirements:
        return DescentFitter(training, tol)
    return oracle_fitter(solver, training, tol, requirements)


def oracle_fitter(
    solver: str, training: Training, tol: float, requirements: Sequence[Requirement]
) -> OracleFitter:
    if solver == "descent":
        raise InputError(
            "The descent solver cannot handle constraints or a custom model. Use solver='conic' "
            "or 'auto'. Balls alone can be given to descent through radius."
        )
    name = "CLARABEL" if solver in ("auto", "conic") else str(solver).upper()
    if name not in conic_solvers():
        raise unknown_name("solver", solver, ["auto", "descent", "conic", *conic_solvers()])
    return OracleFitter(training, tol, Backend(name), requirements)

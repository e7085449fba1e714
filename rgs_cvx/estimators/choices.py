"""From an estimator's ``solver`` and ``procedure`` to the objects that do the work."""

from collections.abc import Sequence

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.constraints.fitter import ConstrainedFitter
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.model.fitter import Fitter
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
    """Descent, unless there are constraints, weights or another loss, or a solver is named."""
    if solver in ("auto", "descent") and not requirements and training.is_least_squares:
        return Fitter(training, tol)
    if solver == "auto":
        return ConstrainedFitter(training, tol, None, requirements)
    return oracle_fitter(solver, training, tol, requirements)


def oracle_fitter(
    solver: str, training: Training, tol: float, requirements: Sequence[Requirement]
) -> ConstrainedFitter:
    if solver == "descent":
        raise InputError(
            "The descent solver cannot handle constraints, weights, another loss or a custom "
            "model. Use solver='auto' or 'conic'. Balls alone can be given to it through radius."
        )
    name = "CLARABEL" if solver in ("auto", "conic") else str(solver).upper()
    if name not in conic_solvers():
        raise unknown_name("solver", solver, ["auto", "descent", "conic", *conic_solvers()])
    return ConstrainedFitter(training, tol, Backend(name), requirements)

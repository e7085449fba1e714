"""Fits at given penalties and under any constraints, on all the rows or on some of them."""

import sys
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from rgs_cvx._util.checks import Array, Indices, is_constant
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.constraints.exchange import solve_constrained
from rgs_cvx.constraints.relaxation import Cut, Relaxation
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.constraints.violations import PROOF_MARGIN
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.posing import Posing
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.solving import fitted_path
from rgs_cvx.model.training import Training
from rgs_cvx.optim.checker.claims import FEASIBILITY
from rgs_cvx.optim.conic.backend import Backend, conic_solvers
from rgs_cvx.optim.losses import level_for
from rgs_cvx.optim.outside import OutsideSolver
from rgs_cvx.optim.solve import Engine

# The bisection ends when mu is known to this ratio, which moves no index visibly.
BISECTION_RATIO = 1.002
# Constraints can keep groups in beyond mu_max, so it is quadrupled up to this many times.
MAX_RAISES = 6

SolverArgument = str | Callable[..., object]


@dataclass(frozen=True)
class Fitter:
    """Fits ``training`` to the gap ``tol``, by our own solvers or by another ``backend``.

    The exchange starts from ``imposed`` and ``cuts``, and gives up past ``affordable_cuts``. After
    ``most_rounds`` it returns the fit that it has.
    """

    training: Training
    tol: float
    backend: Engine
    requirements: Sequence[Requirement]
    imposed: Sequence[Requirement] = ()
    cuts: Sequence[Cut] = ()
    affordable_cuts: float = np.inf
    most_rounds: int = sys.maxsize

    def fits(
        self, rows: Indices, penalties: Sequence[tuple[Array, Array]], loosest: float = 0.0
    ) -> Iterator[FitRecord]:
        """Yield the fit on ``rows`` for each (mu, gamma), each starting from the one before.

        ``loosest`` relaxes the tolerance of constraints that need a search.
        """
        posings = [self.training.posing(rows, *at) for at in penalties]
        if is_constant(y := posings[0].y):
            level = level_for(self.training.loss, y)
            flat = Metamodel(self.training.space, posings[0].design, level, {})
            return (FitRecord(flat, SparseStep.of(posing), 0.0, 0.0) for posing in posings)
        backend = copy(self.backend)  # so that no warm start comes from other rows
        if self.requirements:
            is_whole = len(rows) == len(self.training.y)
            needs = [need if is_whole else need.on(rows) for need in self.requirements]
            return replace(self, backend=backend, requirements=needs).solve(posings, loosest)
        return fitted_path(posings, self.tol, backend)

    def fit_at_most(
        self, mu: Array, gamma: Array, max_groups: int | None, loosest: float = 0.0
    ) -> FitRecord:
        """The fit on all rows, with mu raised as little as it takes to select ``max_groups``."""
        rows = self.training.every_row

        def fit(factor: float) -> FitRecord:
            return next(self.fits(rows, [(factor * mu, gamma)], loosest))

        if max_groups is None:
            return fit(1.0)
        # From the top down, since the dense fits are the costly ones.
        enough, too_little = max(self.training.mu_max(rows, mu), 1.0), None
        for _ in range(MAX_RAISES):
            if len((best := fit(enough)).support) <= max_groups:
                break
            enough *= 4
        else:
            raise InputError(
                f"No mu leaves at most {max_groups} groups: {len(best.support)} are forced in "
                "or have mu = 0. Raise `max_groups`, or penalise them."
            )
        while enough > (1.0 if too_little is None else too_little * BISECTION_RATIO):
            factor = max(enough / 2, 1.0) if too_little is None else (enough * too_little) ** 0.5
            if len((trial := fit(factor)).support) <= max_groups:
                enough, best = factor, trial
            else:
                too_little = factor
        return best

    def solve(self, posings: Sequence[Posing], loosest: float) -> Iterator[FitRecord]:
        relaxation = self.relaxation(posings[0])
        for posing in posings:
            self._require_bounded(posing)
            # The cuts of one fit are valid for the next, and most are needed again.
            start = replace(relaxation, posing=posing)
            fit, relaxation = solve_constrained(start, self.tol, loosest)
            yield fit

    def relaxation(self, posing: Posing) -> Relaxation:
        return Relaxation(
            posing,
            self.backend,
            self.requirements,
            self.imposed,
            self.cuts,
            affordable_cuts=self.affordable_cuts,
            most_rounds=self.most_rounds,
            n_runs=len(self.training.y),
        )

    def misses(self, fit: FitRecord, loosest: float = 0.0) -> list[str]:
        """A sentence on each tolerance, other than the gap, that ``fit`` misses."""
        if not len(fit.violations) and self.requirements:  # y was constant on these rows
            return []
        misses, bounds = (
            [],
            fit.violation_bounds if len(fit.violation_bounds) else 0 * fit.violations,
        )
        for need, *amounts in zip(self.requirements, fit.violations, bounds, strict=True):
            violation, bound = np.divide(amounts, need.unit)
            if need.rules and violation > (allowed := max(need.tol, loosest)):
                misses.append(
                    f"{need.name} is still violated by {violation:.2e} of sd(y), above its "
                    f"tolerance {allowed:.2e}. A smoother kernel or a larger mu needs fewer points."
                )
            elif need.rules and bound > PROOF_MARGIN * need.tol:
                misses.append(_unproven(need.name, violation, bound))
        if is_inexact(fit):
            misses.append(
                f"The constraints hold only to {fit.infeasibility:.2e} where they are "
                "imposed. They may be close to infeasible."
            )
        if fit.gap is None and fit.status != "optimal":
            misses.append(
                f"The conic solver ended with the status {fit.status!r}; no gap is known."
            )
        return misses

    def _require_bounded(self, posing: Posing) -> None:
        groups, needs = self.training.space.groups, self.requirements
        limits = np.min([posing.radius, *(np.minimum(n.radii(groups), n.budget) for n in needs)], 0)
        reaches_off_design = any(n.rules or n.values or n.caps or n.own for n in needs)
        if reaches_off_design and ((posing.mu == 0) & np.isinf(limits)).any():
            raise InputError(
                "With mu = 0 and no ball, a component can take any values between the rows at no "
                "cost, so constraints there mean nothing. Give every group a mu above 0 or a ball."
            )


def is_inexact(fit: FitRecord) -> bool:
    return fit.infeasibility > FEASIBILITY


def make_fitter(
    solver: SolverArgument, training: Training, tol: float, requirements: Sequence[Requirement]
) -> Fitter:
    """With our own solvers, unless a conic one is named or a function is given."""
    if callable(solver):
        return Fitter(training, tol, OutsideSolver(solver), requirements)
    if solver == "auto" or (solver == "descent" and not requirements and training.is_least_squares):
        return Fitter(training, tol, None, requirements)
    return oracle_fitter(solver, training, tol, requirements)


def oracle_fitter(
    solver: SolverArgument, training: Training, tol: float, requirements: Sequence[Requirement]
) -> Fitter:
    if callable(solver):
        raise InputError("A CVXPY model needs a conic solver, not a function. Use solver='auto'.")
    if solver == "descent":
        raise InputError(
            "The descent solver cannot handle constraints, weights, another loss or a custom "
            "model. Use solver='auto' or 'conic'. Balls alone can be given to it through radius."
        )
    name = "CLARABEL" if solver in ("auto", "conic") else str(solver).upper()
    if name not in conic_solvers():
        raise unknown_name("solver", solver, ["auto", "descent", "conic", *conic_solvers()])
    return Fitter(training, tol, Backend(name), requirements)


def _unproven(name: str, violation: float, bound: float) -> str:
    found = f"A search found {name} violated by at most {violation:.1e} of sd(y), but "
    if bound == np.inf:
        return found + (
            "no limit could be proven. A proof needs built-in kernels, and few interactions."
        )
    return found + (
        f"the proven limit is only {bound:.1e}. Fewer interactions or a smoother kernel would "
        "narrow it."
    )

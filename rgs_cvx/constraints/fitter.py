"""Fits under constraints."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rgs_cvx._util.errors import InputError
from rgs_cvx.constraints.custom_terms import CustomTerms
from rgs_cvx.constraints.exchange import solve_constrained
from rgs_cvx.constraints.relaxation import Cut, Relaxation
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.constraints.violations import PROOF_MARGIN
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.model.posing import Posing
from rgs_cvx.model.record import FitRecord
from rgs_cvx.optim.checker.claims import FEASIBILITY


@dataclass(frozen=True)
class ConstrainedFitter(Fitter):
    """The exchange starts from ``cuts``, and gives up past ``affordable_cuts``.

    After ``most_rounds`` it returns the fit that it has.
    """

    requirements: Sequence[Requirement] = ()
    custom: CustomTerms | None = None
    cuts: Sequence[Cut] = ()
    affordable_cuts: float = np.inf
    most_rounds: int = sys.maxsize

    def solve(self, posings: Sequence[Posing], loosest: float) -> Iterator[FitRecord]:
        relaxation = self.relaxation(posings[0])
        for posing in posings:
            self._require_bounded(posing)
            # The cuts of one fit are valid for the next, and most are needed again.
            start = replace(relaxation, posing=self.relaxation(posing).posing)
            fit, relaxation = solve_constrained(start, self.tol, loosest)
            yield fit

    def relaxation(self, posing: Posing) -> Relaxation:
        return Relaxation(
            replace(posing, functionals=self.custom.probes) if self.custom else posing,
            self.backend,
            self.requirements,
            cuts=self.cuts,
            extension=self.custom,
            affordable_cuts=self.affordable_cuts,
            most_rounds=self.most_rounds,
            n_runs=len(self.training.y),
        )

    def misses(self, fit: FitRecord, loosest: float = 0.0) -> list[str]:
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
        if self.is_inexact(fit):
            misses.append(
                f"The constraints hold only to {self._infeasibility(fit):.2e} where they are "
                "imposed. They may be close to infeasible."
            )
        if fit.gap is None and fit.status != "optimal":
            misses.append(
                f"The conic solver ended with the status {fit.status!r}; no gap is known."
            )
        return misses

    def is_inexact(self, fit: FitRecord) -> bool:
        return self._infeasibility(fit) > FEASIBILITY

    def _infeasibility(self, fit: FitRecord) -> float:
        # Known values are checked again on the function itself, not on the solver's coordinates.
        found = zip(self.requirements, fit.violations, strict=True)
        return max(
            [fit.infeasibility, *(error / need.unit for need, error in found if need.values)]
        )

    def _reaches_off_design(self) -> bool:
        return bool(self.custom) or any(n.rules or n.values or n.caps for n in self.requirements)

    def _require_bounded(self, posing: Posing) -> None:
        groups, needs = self.training.space.groups, self.requirements
        limits = np.min([posing.radius, *(np.minimum(n.radii(groups), n.budget) for n in needs)], 0)
        if self._reaches_off_design() and ((posing.mu == 0) & np.isinf(limits)).any():
            raise InputError(
                "With mu = 0 and no ball, a component can take any values between the rows at no "
                "cost, so constraints there mean nothing. Give every group a mu above 0 or a ball."
            )


def requirements_of(fitter: Fitter) -> Sequence[Requirement]:
    return fitter.requirements if isinstance(fitter, ConstrainedFitter) else ()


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

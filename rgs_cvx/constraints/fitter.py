"""Fits by the oracle, under any constraints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.memory import FLOATS_PER_CONSTRAINED_ENTRY, require_conic
from rgs_cvx.constraints.custom_terms import CustomTerms
from rgs_cvx.constraints.exchange import solve_constrained
from rgs_cvx.constraints.problem import FEASIBILITY
from rgs_cvx.constraints.relaxation import Relaxation
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.model.record import FitRecord
from rgs_cvx.optim.conic.backend import Backend
from rgs_cvx.optim.conic.oracle import FIRST_WORKING_SET
from rgs_cvx.optim.problem import Problem


@dataclass(frozen=True)
class OracleFitter(Fitter):
    backend: Backend
    requirements: Sequence[Requirement] = ()
    custom: CustomTerms | None = None

    def __post_init__(self) -> None:
        n_groups, n_rows = int(np.sum(self.training.radius > 0)), len(self.training.y)
        if self._reaches_off_design():
            require_conic(n_groups, n_rows, FLOATS_PER_CONSTRAINED_ENTRY)
        require_conic(min(n_groups, FIRST_WORKING_SET), n_rows)

    def solve(
        self, design: Array, problems: Sequence[Problem], loosest: float
    ) -> Iterator[FitRecord]:
        relaxation = Relaxation(
            self.training.space,
            design,
            problems[0],
            self.backend,
            self.requirements,
            probes=self.custom.probes if self.custom else (),
            extension=self.custom,
        )
        for problem in problems:
            self._require_bounded(problem)
            # The cuts of one fit are valid for the next, and most are needed again.
            start = replace(relaxation, problem=problem)
            fit, relaxation = solve_constrained(start, self.tol, loosest)
            yield fit

    def misses(self, fit: FitRecord) -> list[str]:
        found = list(zip(self.requirements, fit.violations / self.training.y.std(), strict=True))
        misses = [
            f"{need.name} is still violated by {violation:.2e} of sd(y), above its "
            f"tolerance {need.tol:.2e}. A smoother kernel or a larger mu needs fewer points."
            for need, violation in found
            if need.rules and violation > need.tol
        ]
        # Known values are checked again on the function itself, not on the solver's coordinates.
        infeasibility = max([fit.infeasibility, *(error for need, error in found if need.values)])
        if infeasibility > FEASIBILITY:
            misses.append(
                f"The constraints hold only to {infeasibility:.2e} where they are imposed. "
                "They may be close to infeasible."
            )
        if fit.gap is None and fit.status != "optimal":
            misses.append(
                f"The conic solver ended with the status {fit.status!r}; no gap is known."
            )
        return misses

    def _reaches_off_design(self) -> bool:
        return bool(self.custom) or any(n.rules or n.values or n.caps for n in self.requirements)

    def _require_bounded(self, problem: Problem) -> None:
        needs = self.requirements
        limits = np.min([problem.radius, *(np.minimum(n.radius, n.budget) for n in needs)], axis=0)
        if self._reaches_off_design() and ((problem.mu == 0) & np.isinf(limits)).any():
            raise InputError(
                "With mu = 0 and no ball, a component can take any values between the rows at no "
                "cost, so constraints there mean nothing. Give every group a mu above 0 or a ball."
            )

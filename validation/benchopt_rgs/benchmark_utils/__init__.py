"""What the solvers of this benchmark share, and what it takes from the scripts beside it."""

import sys
import warnings
from abc import abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from benchopt import BaseSolver
from benchopt.stopping_criterion import StoppingCriterion

import rgs_cvx as rgs

sys.path.append(str(Path(__file__).resolve().parents[2]))
from speed import setup as setup

FINAL_GAP, FINEST_TOLERANCE = 1e-9, 1e-13


class ProvenGap(StoppingCriterion):
    """A solver may pass several tolerances at once, which benchopt's rules take for a stall."""

    def check_convergence(self, objective_list: list[dict[str, float]]) -> tuple[bool, float]:
        last = objective_list[-1]
        return last["objective_gap"] <= FINAL_GAP or last["stop_val"] <= FINEST_TOLERANCE, 0.0


class ToTolerance(BaseSolver):
    """Solves from the start, to ever finer tolerances. Its time includes any decompositions."""

    stopping_criterion = ProvenGap(strategy="tolerance")

    @abstractmethod
    def solve(self, problem: rgs.Problem, tol: float) -> tuple[float, np.ndarray]: ...

    def set_objective(self, problem: rgs.Problem) -> None:
        self.problem = problem

    def get_next(self, tol: float) -> float:
        return min(tol / 10, 0.1)

    def warm_up(self) -> None:
        self.run_once(0.1)

    def pre_run_hook(self, _: float) -> None:
        self.fresh = self.problem.replace(grams=dict(self.problem.grams))

    def run(self, tol: float) -> None:
        self.answer = 0.0, np.zeros((len(self.problem.groups), self.problem.n))
        if tol <= 1:  # benchopt asks first for the starting point, by a huge tolerance
            # The objective reports the gap that was reached.
            with warnings.catch_warnings(action="ignore"):
                self.answer = self.solve(self.fresh, tol)

    def get_result(self) -> dict[str, Any]:
        return dict(zip(("intercept", "theta"), self.answer, strict=True))

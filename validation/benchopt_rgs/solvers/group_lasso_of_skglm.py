"""skglm's group lasso, on the features of each group."""

from typing import ClassVar

import numpy as np
from benchmark_utils import ToTolerance
from skglm_group_lasso import skglm_solver

import rgs_cvx as rgs


class Solver(ToTolerance):
    name = "skglm"
    requirements: ClassVar = ["pip::skglm"]

    def skip(self, problem: rgs.Problem) -> tuple[bool, str | None]:
        if rgs.Case("", problem).features & {"gamma", "loss"}:
            return True, "a group lasso has no gamma and no other loss"
        return False, None

    def solve(self, problem: rgs.Problem, tol: float) -> tuple[float, np.ndarray]:
        return skglm_solver(problem, tol)

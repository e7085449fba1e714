"""`solve`: descent for the paper's problem, and the interior-point method for a variant."""

import numpy as np
from benchmark_utils import ToTolerance

import rgs_cvx as rgs


class Solver(ToTolerance):
    name = "rgs-cvx"

    def solve(self, problem: rgs.Problem, tol: float) -> tuple[float, np.ndarray]:
        found = rgs.solve(problem, tol)
        return found.intercept, found.theta

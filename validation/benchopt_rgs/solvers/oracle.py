"""`solve_conic`: the criterion in CVXPY, solved by Clarabel."""

import numpy as np
from benchmark_utils import ToTolerance

import rgs_cvx as rgs


class Solver(ToTolerance):
    name = "oracle"

    def solve(self, problem: rgs.Problem, tol: float) -> tuple[float, np.ndarray]:
        found = rgs.solve_conic(problem, tol)
        return found.intercept, found.theta

"""The ridge-group-sparse criterion as a benchopt objective. Each answer gets a proven gap."""

from typing import Any, ClassVar

import numpy as np
from benchopt import BaseObjective

import rgs_cvx as rgs


class Objective(BaseObjective):
    """mu is ``mu_max / 2**depth``. ``huber`` is a threshold, or None for least squares."""

    name = "Ridge group sparse"
    min_benchopt_version = "1.10"
    parameters: ClassVar = {"depth": [6], "gamma, huber": [(0.0, None), (0.01, None), (0.01, 0.2)]}

    def set_data(self, grams: Any, y: np.ndarray) -> None:
        mu, loss = rgs.mu_max(grams, y) / 2**self.depth, self.huber and rgs.Huber(self.huber)
        self.problem = rgs.Problem(grams, y, mu, self.gamma, loss=loss)

    def get_objective(self) -> dict[str, Any]:
        return {"problem": self.problem}

    def evaluate_result(self, intercept: float, theta: np.ndarray) -> dict[str, float]:
        found = rgs.certify(self.problem, intercept, theta)
        return {"value": found.objective, "gap": found.gap, "groups": int(theta.any(axis=1).sum())}

    def get_one_result(self) -> dict[str, Any]:
        return {"intercept": 0.0, "theta": np.zeros((len(self.problem.groups), self.problem.n))}

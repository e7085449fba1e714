"""An outside solver on the battery: skglm's group lasso, which covers gamma = 0 without balls."""

import sys

import numpy as np
from group_lasso import features_of, theta_of
from skglm import GroupLasso

import rgs_cvx as rgs


def skglm_solver(problem: rgs.Problem, tol: float = 1e-11) -> tuple[float, np.ndarray]:
    # skglm's tolerance is absolute, so y and each group are brought to unit scale.
    mean, scale = problem.y.mean(), problem.y.std()
    matrices = np.array([*problem.grams.values()])
    sizes = np.linalg.norm(matrices, 2, axis=(1, 2)) / problem.n
    present = sizes > 0
    design, back = features_of(matrices[present] / sizes[present, None, None])
    weights = problem.mu[present] / (2 * scale * np.sqrt(sizes[present]))
    model = GroupLasso([B.shape[1] for B in back], 1.0, weights, max_iter=200, tol=tol)
    model.fit(design, (problem.y - mean) / scale)
    theta = np.zeros((len(sizes), problem.n))
    theta[present] = theta_of(model.coef_, back) * (scale / sizes[present, None])
    return mean + scale * model.intercept_, theta


if __name__ == "__main__":
    report = rgs.check_solver(skglm_solver, unsupported=["gamma", "balls"])
    print(report)
    sys.exit(not report.passed)

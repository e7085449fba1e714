"""An outside solver on the battery: skglm's group lasso, which covers gamma = 0 without balls."""

import sys

import numpy as np
from skglm import GroupLasso

import rgs_cvx as rgs


def skglm_solver(problem: rgs.Problem) -> tuple[float, np.ndarray]:
    """With b = Lambda^(1/2) U' theta, C / 2 is skglm's objective at the weights mu / 2."""
    mean, scale = problem.y.mean(), problem.y.std()
    features, back, weights, present = [], [], [], []
    for v, K in enumerate(problem.grams.values()):
        values, vectors = np.linalg.eigh(K)
        kept = values > problem.n * np.finfo(float).eps * values[-1]
        if kept.any():
            # skglm's tolerance is absolute, so y and each group are brought to unit scale.
            size = np.sqrt(values[-1] / problem.n)
            features.append(vectors[:, kept] * np.sqrt(values[kept]) / size)
            back.append(vectors[:, kept] / np.sqrt(values[kept]) * scale / size)
            weights.append(problem.mu[v] / (2 * scale * size))
            present.append(v)
    sizes = [block.shape[1] for block in features]
    model = GroupLasso(sizes, 1.0, np.array(weights), max_iter=200, tol=1e-11)
    model.fit(np.hstack(features), (problem.y - mean) / scale)
    theta = np.zeros((len(problem.groups), problem.n))
    for v, matrix, b in zip(
        present, back, np.split(model.coef_, np.cumsum(sizes)[:-1]), strict=True
    ):
        theta[v] = matrix @ b
    return mean + scale * model.intercept_, theta


if __name__ == "__main__":
    report = rgs.check_solver(skglm_solver, unsupported=["gamma", "balls"])
    print(report)
    sys.exit(not report.passed)

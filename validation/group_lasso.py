"""The problem at gamma = 0 as a group lasso, which other packages can solve.

As a script it times adelie for speed.py, in an environment that cannot import this package.
"""

import sys
import time
from collections.abc import Iterable

import numpy as np


def features_of(matrices: Iterable[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The columns U Lambda^(1/2) of every group, and the maps from their coefficients to theta.

    On these features, C / 2 is the usual objective of a group lasso whose penalty is mu / 2.
    """
    features, back = [], []
    for K in matrices:
        values, vectors = np.linalg.eigh(K)
        kept = values > len(K) * np.finfo(float).eps * values[-1]
        features.append(vectors[:, kept] * np.sqrt(values[kept]))
        back.append(vectors[:, kept] / np.sqrt(values[kept]))
    return np.asfortranarray(np.hstack(features)), back


def theta_of(coefficients: np.ndarray, back: list[np.ndarray]) -> list[np.ndarray]:
    parts = np.split(coefficients, np.cumsum([B.shape[1] for B in back])[:-1])
    return [B @ b for B, b in zip(back, parts, strict=True)]


def adelie_path(matrices: np.ndarray, y: np.ndarray, mus: np.ndarray, tol: float) -> tuple:
    import adelie

    design, back = features_of(matrices)
    state = adelie.grpnet(
        design,
        adelie.glm.gaussian(y),
        groups=np.cumsum([0] + [B.shape[1] for B in back[:-1]]),
        penalty=np.ones(len(back)),
        lmda_path=mus / 2,
        tol=tol,
        max_iters=10**7,
        early_exit=False,
        progress_bar=False,
    )
    return state.intercepts, [theta_of(row, back) for row in state.betas.toarray()]


if __name__ == "__main__":
    source, target, tol, repeats = sys.argv[1:]
    given, times = dict(np.load(source)), []
    for _ in range(1 + int(repeats)):  # the first loads the library
        start = time.perf_counter()
        intercepts, thetas = adelie_path(**given, tol=float(tol))
        times.append(time.perf_counter() - start)
    np.savez(target, intercepts=intercepts, thetas=thetas, times=times[1:])

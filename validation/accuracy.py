"""Accuracy of the tuned metamodel on Sobol's g-function, and the honesty of its Q2.

Finished replications are kept in validation/results/, so an interrupted run resumes.
"""

import json
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import rgs_cvx as rgs

COEFFICIENTS = np.array([0.2, 0.6, 0.8, 100, 100])
SETTINGS = list(product([50, 100], [0.0, 0.2], ["gs/test", "ridge/test", "ridge/folds"]))
REPLICATIONS, FRESH_ROWS = 20, 2000
RESULTS = Path(__file__).parent / "results" / "accuracy"


def draw(n: int, noise: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    X = qmc.LatinHypercube(5, seed=rng).random(n)
    g = np.prod((np.abs(4 * X - 2) + COEFFICIENTS) / (1 + COEFFICIENTS), axis=1)
    return X, g + noise * rng.normal(size=n)


def replicate(n: int, noise: float, method: str, seed: int) -> list[float]:
    """R2 on fresh rows, the reported Q2, and 100 times the squared error of the indices."""
    rng = np.random.default_rng([n, seed])
    train, (X_test, y_test), fresh = (draw(size, noise, rng) for size in (n, n, FRESH_ROWS))
    procedure, tuning = method.split("/")
    held_out = {"X_test": X_test, "y_test": y_test} if tuning == "test" else {}
    model = rgs.RGSRegressorCV(procedure=procedure, inputs=(0, 1)).fit(*train, **held_out)
    single = 1 / (3 * (1 + COEFFICIENTS) ** 2)
    total = np.prod(1 + single) - 1
    errors = [s - single[list(group)].prod() / total for group, s in model.sobol_.terms.items()]
    return [model.score(*fresh), model.q2_, 100 * float(np.sum(np.square(errors)))]


def remembered(n: int, noise: float, method: str, seed: int) -> list[float]:
    path = RESULTS / f"{n}-{noise}-{method.replace('/', '-')}-{seed}.json"
    if not path.exists():
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(replicate(n, noise, method, seed)))
        draft.replace(path)
    return json.loads(path.read_text())


def main() -> None:
    warnings.simplefilter("ignore", rgs.DataWarning)
    RESULTS.mkdir(parents=True, exist_ok=True)
    print("| n | noise sd | procedure / tuning | fresh R² | reported Q² | 100 GE |")
    print("|---|---|---|---|---|---|")
    for setting in SETTINGS:
        rows = np.array([remembered(*setting, seed) for seed in range(REPLICATIONS)])
        errors = rows.std(axis=0, ddof=1) / np.sqrt(REPLICATIONS)
        cells = [f"{m:.3f} ± {e:.3f}" for m, e in zip(rows.mean(axis=0), errors, strict=True)]
        print("|", " | ".join(map(str, [*setting, *cells])), "|", flush=True)


if __name__ == "__main__":
    main()

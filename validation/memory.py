"""Whether the memory limit holds: each job is measured, then run under a limit below its need."""

import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
import numpy as np

import rgs_cvx as rgs

# The second run's limit: a share of what the first run used, but no less than the working space
# that the limit does not count.
SHORT, LEAST_MEGABYTES = 0.9, 50


def runs(n: int, d: int = 3) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(n)
    X = rng.random((n, d))
    return X, np.sin(3 * X).sum(axis=1) + X[:, 0] * X[:, 1] + 0.05 * rng.normal(size=n)


def tuned(n: int, d: int = 3, tested: int = 0, **options: object) -> rgs.RGSRegressorCV:
    test = dict(zip(("X_test", "y_test"), runs(tested, d), strict=True)) if tested else {}
    return rgs.RGSRegressorCV(inputs=(0, 1), **options).fit(*runs(n, d), **test)


def fitted(n: int, d: int = 3, **options: object) -> rgs.RGSRegressor:
    return rgs.RGSRegressor(inputs=(0, 1), **options).fit(*runs(n, d))


def huber(n: int) -> None:
    model = rgs.RGSRegressor(inputs=(0, 1)).cvxpy_model(*runs(n))
    model.solve(loss=cp.sum(cp.huber(model.residual, 0.2)) / n)


def problem(n: int, d: int) -> rgs.Problem:
    X, y = runs(n, d)
    grams = rgs.anova_grams(X, inputs=(0, 1))
    return rgs.Problem(grams, y, rgs.mu_max(grams, y) / 200, 0.001)


JOBS: dict[str, Callable[[], object]] = {
    "default fit, n = 1000, d = 3": lambda: tuned(1000, cv=2),
    "default fit, n = 400, d = 20": lambda: tuned(400, 20, cv=2),
    "low-rank fit, n = 4000, d = 6": lambda: tuned(4000, 6, tested=10),
    "intervals, n = 300, d = 8": lambda: tuned(300, 8, cv=2, interval_level=0.9, n_subsamples=1),
    "gs, n = 300": lambda: tuned(300, procedure="gs"),
    "ridge, n = 300": lambda: tuned(300, procedure="ridge"),
    "default fit, 100,000 test rows": lambda: tuned(40, tested=100_000),
    "gs, 30,000 test rows": lambda: tuned(40, tested=30_000, procedure="gs"),
    "ridge, 30,000 test rows": lambda: tuned(40, tested=30_000, procedure="ridge"),
    "three kernels, 20,000 test rows": lambda: tuned(40, tested=20_000, kernel="mixed"),
    "given penalties, n = 1200, d = 2": lambda: fitted(1200, 2),
    "given penalties, n = 500, d = 6": lambda: fitted(500, 6, mu=1e-4),
    "conic solver, n = 300": lambda: fitted(300, solver="conic"),
    "Huber's loss and gamma, n = 500": lambda: fitted(500, loss=rgs.Huber(0.1), gamma=0.01),
    "a bound on the output, n = 200": lambda: fitted(200, constraints=[rgs.Bounds(upper=3)]),
    "own loss, n = 150": lambda: huber(150),
    "predictions at 100,000 points": lambda: fitted(100, 6).predict(runs(100_000, 6)[0]),
    "matrices, n = 600, d = 6": lambda: rgs.anova_grams(runs(600, 6)[0]),
    "matrices at 20,000 points": lambda: rgs.anova_grams(runs(100)[0], X_new=runs(20_000)[0]),
    "solve_descent, n = 400, d = 6": lambda: rgs.solve_descent(problem(400, 6)),
    "prove, n = 400": lambda: proven(problem(400, 3)),
}


def proven(posed: rgs.Problem) -> None:
    solution = rgs.solve_descent(posed)
    rgs.prove(posed, solution.intercept, solution.theta)


def peak() -> float:
    """The most megabytes that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measured(name: str, megabytes: float) -> tuple[float, float, bool]:
    """The megabytes and seconds that a job took under a limit, and whether it was refused."""
    warnings.simplefilter("ignore")
    tuned(12, 2, cv=2), huber(10)  # the libraries' own memory is not the job's
    os.environ["RGS_CVX_MAX_MEMORY_GB"] = str(megabytes / 1000)
    before, start, refused = peak(), time.process_time(), False
    try:
        JOBS[name]()
    except rgs.InputError as error:
        if not (refused := "RGS_CVX_MAX_MEMORY_GB" in str(error)):
            raise
    return peak() - before, time.process_time() - start, refused


def main(words: list[str]) -> None:
    """With ``words``, only the jobs whose names hold one of them."""
    print("job | MB | under a lower limit | share of that limit used | share of the time")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for name in (name for name in JOBS if any(word in name for word in words or [""])):
            needed, whole, _ = fresh.submit(measured, name, 8000).result()
            limit = max(SHORT * needed, LEAST_MEGABYTES)
            used, seconds, refused = fresh.submit(measured, name, limit).result()
            shares = f"{used / limit:.2f} | {seconds / whole:.2f}"
            print(
                f"{name} | {needed:.0f} | {'refused' if refused else 'ran'} | {shares}", flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:])

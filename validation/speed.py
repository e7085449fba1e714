"""CPU time of the oracle over that of descent, from cold starts, and the cost of tuning."""

import time
from collections.abc import Callable

import numpy as np
from accuracy import draw
from threadpoolctl import threadpool_limits

import rgs_cvx as rgs


def seconds(solve: Callable[[rgs.Problem], rgs.Solution], problem: rgs.Problem) -> float:
    fresh = problem.replace(grams=dict(problem.grams))  # no eigendecomposition is shared
    start = time.process_time()
    solve(fresh)
    return time.process_time() - start


def main() -> None:
    print("| n | μ / mu_max | descent, s | oracle, s | ratio |\n|---|---|---|---|---|")
    solvers = rgs.solve_descent, rgs.solve_conic
    for n in (50, 100, 200):
        X, y = draw(n, 0.2, np.random.default_rng(0))
        grams = rgs.anova_grams(X, inputs=(0, 1))
        for depth in (4, 14):
            problem = rgs.Problem(grams, y, rgs.mu_max(grams, y) / 2**depth, 0.01)
            fast, exact = (seconds(solve, problem) for solve in solvers)
            print(
                f"| {n} | 2^-{depth} | {fast:.2f} | {exact:.1f} | {exact / fast:.0f} |", flush=True
            )

    print("\n| n | default tuning, s | ratio to one descent fit |\n|---|---|---|")
    for n in (100, 1000):
        X, y = draw(n, 0.2, np.random.default_rng(0))
        start = time.process_time()
        model = rgs.RGSRegressorCV(inputs=(0, 1)).fit(X, y)
        elapsed = time.process_time() - start
        problem = rgs.Problem(rgs.anova_grams(X, inputs=(0, 1)), y, model.mu_, model.gamma_)
        ratio = elapsed / seconds(rgs.solve_descent, problem)
        print(f"| {n} | {elapsed:.0f} | {ratio:.0f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

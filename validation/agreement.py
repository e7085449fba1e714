"""The two solvers on many random problems, drawn as in the property tests."""

import runpy
from pathlib import Path

import numpy as np

import rgs_cvx as rgs

PROBLEMS = 3000


def main() -> None:
    draw = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "problems.py"))[
        "random_problem"
    ]
    rows, other_support = [], 0
    for seed in range(PROBLEMS):
        problem = draw(seed)
        fast, exact = rgs.solve_descent(problem), rgs.solve_conic(problem)
        unit = max(exact.objective, 1e-6 * problem.y.var())
        rows.append([fast.gap, exact.gap, abs(fast.objective - exact.objective) / unit])
        other_support += bool(problem.mu.all()) and fast.support != exact.support
    labels = ["gap of descent", "gap of the oracle", "difference in objective"]
    for label, worst in zip(labels, np.max(rows, axis=0), strict=True):
        print(f"largest {label}: {worst:.2e}")
    print(
        f"different supports where every mu is positive: {other_support} (of {PROBLEMS} problems)"
    )


if __name__ == "__main__":
    main()

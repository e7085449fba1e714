"""The two solvers on many random problems, drawn as in the property tests; and exact proofs."""

import runpy
import time
import warnings
from pathlib import Path

import numpy as np

import rgs_cvx as rgs

PROBLEMS, TOL = 3000, 1e-8
HELPERS = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "problems.py"))


def random_problems() -> None:
    kinds: dict[str, list[list[float]]] = {"proven": [], "missed": [], "rank rule": []}
    other_support = 0
    for seed in range(PROBLEMS):
        problem = HELPERS["random_problem"](seed)
        with warnings.catch_warnings(action="ignore", category=rgs.ConvergenceWarning):
            fast, exact = pair = rgs.solve_descent(problem), rgs.solve_conic(problem)
        gaps = [s.truncated_gap if s.rank_limited else s.gap for s in pair]
        limited = any(s.rank_limited for s in pair)
        kind = "rank rule" if limited else "proven" if max(gaps) <= TOL else "missed"
        unit = max(exact.objective, 1e-6 * problem.y.var())
        kinds[kind].append([*gaps, abs(fast.objective - exact.objective) / unit])
        other_support += bool(problem.mu.all()) and fast.support != exact.support
    print("kind, problems, largest gap of descent and of the oracle, largest difference")
    for kind, rows in kinds.items():
        print(kind, len(rows), *(f"{worst:.1e}" for worst in np.max(rows or [[0] * 3], axis=0)))
    print(f"different supports where every mu is positive: {other_support}")


def proofs() -> None:
    for solve in (rgs.solve_descent, rgs.solve_conic):
        pairs = ((case.problem, solve(case.problem)) for case in rgs.battery())
        widest = max(rgs.prove(problem, s.intercept, s.theta).gap for problem, s in pairs)
        print(f"widest bracket on the battery, {solve.__name__}: {widest:.1e}")
    problem = HELPERS["simple_problem"](depth=8, n=100, d=5)
    solution, start = rgs.solve_descent(problem), time.process_time()
    proof = rgs.prove(problem, solution.intercept, solution.theta)
    print(f"100 rows, 25 groups: {proof.gap:.1e} in {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    proofs()
    random_problems()

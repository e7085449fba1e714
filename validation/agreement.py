"""The solvers on many random problems, drawn as in the property tests; and exact proofs."""

import runpy
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import rgs_cvx as rgs

PROBLEMS, VARIANTS, LINKED, POSED, TOL = 3000, 2000, 600, 300, 1e-8
# A limit is moved by this share of sd(y). The multiplier may lie this share of the largest outside
# the two one-sided differences, between which convexity puts it.
STEP, SLACK = 1e-4, 1e-3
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


def differences_hold(problem: rgs.Problem, solutions: list[rgs.Solution]) -> list[bool]:
    """Whether each solution's multiplier of the most costly limit matches finite differences."""
    unit = 1.0 if isinstance(problem.loss, rgs.Logistic | rgs.Poisson) else problem.y.std()
    j, step = np.abs(solutions[0].dual[problem.n :]).argmax(), STEP * unit
    move = step * np.eye(len(problem.lower))[j]
    down, up = (
        rgs.solve(
            problem.replace(lower=problem.lower + h, upper=problem.upper + h), 1e-10
        ).objective
        for h in (-move, move)
    )
    slopes = np.diff([down, solutions[0].objective, up]) / step
    slack = SLACK * np.abs(solutions[0].dual).max()
    return [slopes[0] - slack <= s.dual[problem.n + j] <= slopes[1] + slack for s in solutions]


def posed_problem(seed: int) -> rgs.Problem:
    """What an estimator poses for some of Linear, Mean, Symmetric and Custom, under any loss."""
    rng = np.random.default_rng([26, seed])
    X, y = HELPERS["sample"](rng.integers(10, 26), 3, seed)
    loss = [None, None, rgs.Huber(0.2), rgs.Quantile(0.7)][rng.integers(4)]
    if rng.random() < 0.3:
        loss, y = HELPERS["linked_outputs"](y, rng)
    # The constant `level` meets every constraint, so they cannot conflict.
    points, weights, level = rng.random((4, 3)), rng.normal(size=(2, 4)), rng.normal()
    sums, room = level * weights.sum(axis=1), rng.choice([0, 0.1, 1], 3)
    kinds = [
        rgs.Linear(points, weights, sums - room[0], sums + room[0]),
        rgs.Mean(level - room[1], level + room[1]),
        rgs.Symmetric(0, 1),
        rgs.Custom(lambda model: [model.derivative(points, 2) <= room[2]]),
    ]
    chosen = [kinds[k] for k in rng.permutation(4)[: rng.integers(1, 5)]]
    penalties = {"mu": 10 ** rng.uniform(-3.5, -1.5), "gamma": rng.choice([0, 0.01])}
    model = rgs.RGSRegressor(inputs=(0, 1), loss=loss, constraints=chosen, **penalties)
    return model.fit(X, y).problem_


def random_variants(name_of_draws: str, count: int, draw: Callable[[int], rgs.Problem]) -> None:
    warnings.simplefilter("ignore", rgs.ConvergenceWarning)
    warnings.simplefilter("ignore", rgs.DataWarning)
    counts, largest = Counter[str](), Counter[str]()
    for seed in range(count):
        problem = draw(seed)
        fast, exact = pair = [rgs.solve(problem), rgs.solve_conic(problem)]
        proof = rgs.prove(problem, fast.intercept, fast.theta)
        gaps = {"solve": fast.gap, "solve_conic": exact.gap, "prove": proof.gap}
        difference = abs(fast.objective / exact.objective - 1)
        largest |= Counter({**gaps, "difference of the objectives": difference})
        faults = {
            **{f"{name} misses 1e-8": not gap <= TOL for name, gap in gaps.items()},
            "the objectives differ by over 2e-8": difference > 2 * TOL,
            "the supports differ": fast.support != exact.support,
            "a bound is above the proof's upper end": any(
                s.lower_bound > proof.upper for s in pair
            ),
            "the proof's lower end is above an objective and its gap": any(
                proof.lower > s.objective * (1 + s.gap) for s in pair
            ),
        }
        if abs(fast.dual[problem.n :]).max(initial=0) > SLACK * abs(fast.dual).max():
            counts["a limit binds"] += 1
            for name, holds in zip(gaps, differences_hold(problem, pair), strict=False):
                faults[f"the multiplier of {name} misses the differences"] = not holds
        counts.update({name: int(is_fault) for name, is_fault in faults.items()})
        if found := [name for name, is_fault in faults.items() if is_fault]:
            print(seed, problem, found, *(f"{x:.1e}" for x in [*gaps.values(), difference]))
    print(f"of {count} {name_of_draws}:", dict(counts))
    print("largest:", {name: f"{value:.1e}" for name, value in largest.items()})


def proofs() -> None:
    for suite, solve in product(("paper", "variants"), (rgs.solve, rgs.solve_conic)):
        pairs = ((case.problem, solve(case.problem)) for case in rgs.battery(suite=suite))
        widest = max(rgs.prove(problem, s.intercept, s.theta).gap for problem, s in pairs)
        print(f"widest bracket on the suite {suite}, {solve.__name__}: {widest:.1e}")
    problem = HELPERS["simple_problem"](depth=8, n=100, d=5)
    solution, start = rgs.solve_descent(problem), time.process_time()
    proof = rgs.prove(problem, solution.intercept, solution.theta)
    print(f"100 rows, 25 groups: {proof.gap:.1e} in {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    proofs()
    random_variants("posed by estimators", POSED, posed_problem)
    random_variants("with a link", LINKED, partial(HELPERS["random_variant"], linked=True))
    random_variants("variants", VARIANTS, HELPERS["random_variant"])
    random_problems()

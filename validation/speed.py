"""Speed and memory of the solvers, as ratios measured in one run on one thread.

E is the time of numpy.linalg.eigh on all of a problem's Gram matrices. Our times include our own
decompositions. Every section is kept in validation/results/speed/, so an interrupted run resumes.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import venv
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from group_lasso import features_of, theta_of
from pages import PAGES, RESULTS, hardware, remembered, table, write_section
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

import rgs_cvx as rgs

GAMMAS = [0.2, 0.1, 0.01, 0.005, 0.0]
TOLERANCE = 1e-8
ADELIE = "adelie==1.1.52"
REPEATS = 15
# Plain descent is stopped once it has used this many times our time.
PLAIN_BUDGET = 100
# For E on large problems, this many matrices of each order stand for the rest.
SAMPLED_MATRICES = 4
VARIANT_DEPTH, RISES = 6, 30
SIZES = [(n, 10, 6) for n in (125, 250, 500, 1000, 2000)] + [(200, d, 6) for d in (5, 10, 20, 30)]


def draw(n: int, d: int = 5) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X, c = qmc.LatinHypercube(d, seed=rng).random(n), np.array([0.2, 0.6, 0.8] + [100] * (d - 3))
    return X, np.prod((np.abs(4 * X - 2) + c) / (1 + c), axis=1) + 0.2 * rng.normal(size=n)


def setup(n: int, depth: int, kernel: str = "matern", d: int = 5) -> tuple[Any, ...]:
    X, y = draw(n, d)
    grams = rgs.anova_grams(X, kernel, 3, (0, 1))
    return grams, y, rgs.mu_max(grams, y) / 2.0 ** np.arange(1, depth + 1)


def seconds(call: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    start = time.perf_counter()
    call(*arguments, **options)
    return time.perf_counter() - start


def decompose_all(grams: Mapping[Any, np.ndarray]) -> None:
    for K in grams.values():
        np.linalg.eigh(K)


def plain_ratio(ours: float, grams: Any, y: np.ndarray, mus: np.ndarray, gammas: list) -> str:
    """The time of the paper's algorithm over ours, with the same warm starts along mu."""
    start, base = time.perf_counter(), rgs.Problem(grams, y, 0.0)
    for gamma in gammas:
        solution = None
        for mu in mus:
            problem, converged = base.replace(mu=mu, gamma=gamma), False
            while not converged:
                if time.perf_counter() - start > PLAIN_BUDGET * ours:
                    return f"over {PLAIN_BUDGET}"
                with warnings.catch_warnings(action="ignore", category=rgs.ConvergenceWarning):
                    solution = rgs.solve_descent(
                        problem, plain=True, warm_start=solution, max_iter=1000
                    )
                converged = solution.converged
    return f"{(time.perf_counter() - start) / ours:.0f}"


def standard_grid() -> Iterator[list[Any]]:
    yield ["n", "Ours, s", "E, s", "Ours / E", "Plain / ours", "Oracle / ours"]
    for n in (50, 100, 200):
        work = (*setup(n, 8), GAMMAS)
        pairs = [
            (seconds(rgs.solve_path, *work), seconds(decompose_all, work[0]))
            for _ in range(REPEATS)
        ]
        ours, unit = np.median(pairs, axis=0)
        oracle = f"{seconds(rgs.solve_path, *work, solver='conic') / ours:.0f}" if n < 200 else ""
        yield [
            n,
            f"{ours:.2f}",
            f"{unit:.3f}",
            f"{ours / unit:.1f}",
            plain_ratio(ours, *work),
            oracle,
        ]


def skglm_path(grams: Any, y: np.ndarray, mus: np.ndarray, tol: float) -> tuple[float, list]:
    """The time of the path, and its answers."""
    from skglm import GroupLasso

    start, (design, back) = time.perf_counter(), features_of(grams.values())
    model = GroupLasso([B.shape[1] for B in back], tol=tol, max_iter=500, warm_start=True)
    fits = (model.set_params(alpha=mu / 2).fit(design, y) for mu in mus)
    answers = [(fit.intercept_, theta_of(fit.coef_, back)) for fit in fits]
    return time.perf_counter() - start, answers


def adelie_path(grams: Any, y: np.ndarray, mus: np.ndarray, tol: float) -> tuple[float, list]:
    """The same for adelie. It needs NumPy below 2, so it gets an environment of its own."""
    python = RESULTS / "adelie" / "bin" / "python"
    if not python.exists():
        venv.create(python.parents[1], with_pip=True)
    if subprocess.run([python, "-c", "import adelie"], capture_output=True).returncode:
        subprocess.run([python, "-m", "pip", "install", "-q", ADELIE, "numpy<2"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "problem.npz"), Path(folder, "answers.npz")
        np.savez(files[0], matrices=list(grams.values()), y=y, mus=mus)
        command = [python, Path(__file__).with_name("group_lasso.py"), *files, str(tol), "3"]
        subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
        found = dict(np.load(files[1]))
    return np.median(found["times"]), list(zip(found["intercepts"], found["thetas"], strict=True))


def against_peers() -> Iterator[list[Any]]:
    yield ["Peer", "n", "Ours, s", "Peer, s", "Peer / ours", "Its `tol`", "Its gap", "Our gap"]
    peers = [("adelie", adelie_path, n, 10) for n in (100, 200, 500)]
    for name, path, n, digits in peers + [("skglm", skglm_path, n, 3) for n in (100, 200)]:
        grams, y, mus = setup(n, 8)
        problems = [rgs.Problem(grams, y, mu) for mu in mus]
        # The loosest tolerance that is as accurate as ours; the search also compiles skglm.
        for tol in 10.0 ** -np.arange(digits, 17):
            answers = zip(problems, path(grams, y, mus, tol)[1], strict=True)
            if (gap := max(rgs.certify(p, *answer).gap for p, answer in answers)) <= TOLERANCE:
                break
        pairs = [
            (
                np.median([seconds(rgs.solve_path, grams, y, mus) for _ in range(3)]),
                path(grams, y, mus, tol)[0],
            )
            for _ in range(3)
        ]
        ours, theirs = np.median(pairs, axis=0)
        own_gap = max(solution.gap for solution in rgs.solve_path(grams, y, mus))
        cells = [f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.1f}"]
        yield [name, n, *cells, *(f"{value:.0e}" for value in (tol, gap, own_gap))]


def deep_paths() -> Iterator[list[Any]]:
    yield ["Kernel", "n", "Ours, s", "Largest gap", "Plain / ours"]
    for kernel in ("matern", "gaussian"):
        for n in (50, 200):
            work = (*setup(n, 16, kernel), [0.01, 0.0])
            gap = max(solution.gap for solution in rgs.solve_path(*work))
            ours = float(np.median([seconds(rgs.solve_path, *work) for _ in range(3)]))
            yield [kernel, n, f"{ours:.2f}", f"{gap:.0e}", plain_ratio(ours, *work)]


def peak_gb() -> float:
    # On Linux, getrusage would count the peak of the parent process too.
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def large_path(n: int, d: int, depth: int) -> list[Any]:
    """Runs in a process of its own, so that the peak memory is that of this path."""
    with threadpool_limits(1):
        start = time.perf_counter()
        grams, y, mus = setup(n, depth, d=d)
        path = rgs.solve_path(grams, y, mus, [0.01])
        ours = time.perf_counter() - start
        peak = peak_gb()
        unit = 0.0
        for order in (1, 2, 3):
            groups = [group for group in grams if len(group) == order]
            times = [seconds(np.linalg.eigh, grams[group]) for group in groups[:SAMPLED_MATRICES]]
            unit += len(groups) * float(np.mean(times))
    gap = max(solution.gap for solution in path)
    cells = [len(grams), len(path[-1].support), f"{gap:.0e}", f"{ours:.1f}", f"{ours / unit:.2f}"]
    return [n, d, depth, *cells, f"{peak:.2f}"]


def large_paths() -> Iterator[list[Any]]:
    yield ["n", "d", "Depth", "Groups", "Selected", "Largest gap", "Ours, s", "Ours / E", "Peak GB"]
    for size in [(1000, 10, 7), *SIZES]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(large_path, *size).result()


def oracle() -> Iterator[list[Any]]:
    yield [
        "n",
        "Selected",
        "Working set, s",
        "All groups, qdldl, s",
        "All groups, faer, s",
        "Faster of the two / working set",
    ]
    for n in (50, 100, 200):
        grams, y, mus = setup(n, 3)
        problem = rgs.Problem(grams, y, mus[-1], 0.01)
        selected = len(rgs.solve_conic(problem).support)
        few = seconds(rgs.solve_conic, rgs.Problem(grams, y, mus[-1], 0.01))
        full = [
            seconds(
                rgs.solve_conic,
                rgs.Problem(grams, y, mus[-1], 0.01),
                working_set=False,
                solver_options={"direct_solve_method": method, "max_threads": 1},
            )
            for method in ("qdldl", "faer")
        ]
        yield [n, selected, *(f"{t:.2f}" for t in (few, *full)), f"{min(full) / few:.1f}"]


def variant(name: str, n: int, gamma: float) -> rgs.Problem:
    X, y = draw(n)
    grams, _, mus = setup(n, VARIANT_DEPTH)
    problem = rgs.Problem(grams, y, mus[-1], gamma)
    if name == "budget":
        return problem.replace(budget=rgs.solve(problem).hilbert_norms.sum() / 2)
    if name in ("Huber", "quantile"):
        return problem.replace(loss=rgs.Huber(0.2) if name == "Huber" else rgs.Quantile(0.8))
    rng, z = np.random.default_rng(1), (y - y.mean()) / y.std()
    if name in ("logistic", "Poisson"):
        passes, counts = rng.binomial(1, 1 / (1 + np.exp(-2 * z))), rng.poisson(np.exp(1 + z))
        loss, y = (rgs.Logistic(), passes) if name == "logistic" else (rgs.Poisson(), counts)
        return problem.replace(y=y, loss=loss, mu=rgs.mu_max(grams, y) / 2**VARIANT_DEPTH)
    if name != "monotone":
        points = rng.random((RISES + 1, X.shape[1]))
        constraint = {
            "Linear": rgs.Linear(points, np.diff(np.eye(RISES + 1), axis=0), lower=0),
            "Mean": rgs.Mean(upper=y.mean() - y.std() / 2),
            "Symmetric": rgs.Symmetric(0, 1),
            "Custom": rgs.Custom(lambda model: [model.derivative(points, 1) >= 0]),
        }[name]
        model = rgs.RGSRegressor(mus[-1], gamma, inputs=(0, 1), constraints=[constraint])
        return model.fit(X, y).problem_
    # The function must rise over a short step along the second input, from each of some points.
    starts = np.random.default_rng(1).random((RISES, X.shape[1])) * [1, 0.9, 1, 1, 1]
    ends = starts + np.array([0, 0.1, 0, 0, 0])
    acting = np.eye(n + RISES, n + 2 * RISES)
    acting[n:, n:] = np.hstack([-np.eye(RISES), np.eye(RISES)])
    whole = rgs.anova_grams(np.vstack([X, starts, ends]), "matern", 3, (0, 1))
    grams = {group: acting @ K @ acting.T for group, K in whole.items()}
    return problem.replace(grams=grams, lower=np.zeros(RISES), constant=acting.sum(axis=1))


def variants() -> Iterator[list[Any]]:
    yield ["n", "γ", "Variant", "Selected", "Ours, s", "Oracle, s", "Oracle / ours", "Larger gap"]
    losses = "Huber", "quantile", "logistic", "Poisson"
    constraints = "monotone", "budget", "Linear", "Mean", "Symmetric", "Custom"
    for n, gamma, name in product((100, 200), (0.0, 0.01), losses + constraints):
        if n > 100 and name not in ("Huber", "quantile", "monotone", "budget"):
            continue
        problem = variant(name, n, gamma)
        fast, exact = rgs.solve(problem), rgs.solve_conic(problem)
        # The solvers take turns, so that a busy spell of the machine slows both.
        turns = [rgs.solve, rgs.solve_conic] * (5 if n == 100 else 1)
        times = [seconds(solve, problem.replace(grams=dict(problem.grams))) for solve in turns]
        ours, theirs = np.median(times[::2]), np.median(times[1::2])
        cells = [f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.0f}"]
        yield [n, gamma, name, len(fast.support), *cells, f"{max(fast.gap, exact.gap):.0e}"]


def large_variant(gamma: float) -> list[Any]:
    with threadpool_limits(1):
        start = time.perf_counter()
        grams, y, mus = setup(500, VARIANT_DEPTH, d=10)
        found = rgs.solve(rgs.Problem(grams, y, mus[-1], gamma, loss=rgs.Huber(0.2)))
        cells = [f"{found.gap:.0e}", f"{time.perf_counter() - start:.1f}", f"{peak_gb():.2f}"]
    return [gamma, len(found.support), *cells]


def large_variants() -> Iterator[list[Any]]:
    yield ["γ", "Selected", "Gap", "Ours, s", "Peak GB"]
    for gamma in (0.0, 0.01):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(large_variant, gamma).result()


def threading() -> Iterator[list[Any]]:
    yield ["n", "Work", "One thread, s", "All threads / one thread"]
    for n in (50, 200):
        X, y = draw(n)
        model = rgs.RGSRegressorCV(procedure="ridge", inputs=(0, 1))
        works = {
            "standard grid": (rgs.solve_path, *setup(n, 8), GAMMAS),
            "ridge": (model.fit, X, y),
        }
        for name, work in works.items():
            times: dict[int, list[float]] = {1: [], multiprocessing.cpu_count(): []}
            for threads in [*times] * (REPEATS if name == "standard grid" else 3):
                with threadpool_limits(threads):
                    times[threads].append(seconds(*work))
            one, default = np.median(times[1]), np.median(times[max(times)])
            yield [n, name, f"{one:.2f}", f"{default / one:.2f}"]


def plot(rows: list[list[Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes = figure.subplots(2, 2, sharex="col")
    series = ((0, "rows n, at d = 10", rows[2:7]), (1, "inputs d, at n = 200", rows[7:]))
    for column, label, part in series:
        x = [row[column] for row in part]
        for ax, (cell, name) in zip(axes[:, column], ((6, "seconds"), (8, "peak GB")), strict=True):
            ax.plot(x, [float(row[cell]) for row in part], "o-")
            ax.set(ylabel=name, ylim=(0, None))
            ax.grid(alpha=0.3)
        axes[1, column].set(xlabel=label)
    figure.savefig(path, dpi=100)


SECTIONS = [
    standard_grid,
    against_peers,
    deep_paths,
    large_paths,
    oracle,
    variants,
    large_variants,
    threading,
]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    page = PAGES / "speed.md"
    for section in SECTIONS:
        with threadpool_limits(1):
            rows = remembered(RESULTS / "speed" / f"{section.__name__}.json", section)
        write_section(page, section.__name__, table(rows))
        if section is large_paths:
            plot(rows, PAGES / "speed.png")
    write_section(page, "hardware", hardware())


if __name__ == "__main__":
    main()

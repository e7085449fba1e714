"""The default fit with and without true constraints: its errors, its proofs and its cost.

Finished fits are kept in validation/results/constrained/, so an interrupted run resumes. After a
change to the estimator, delete that folder.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import PAGES, RESULTS, remembered, table, write_section
from scipy import stats
from scipy.stats import gmean, qmc
from shaped_functions import DEVELOPMENT, HELD_OUT, Shaped
from threadpoolctl import threadpool_limits

import rgs_cvx as rgs

HALVES = {"held out": (HELD_OUT, 6), "development": (DEVELOPMENT, 2)}
SIZES, NOISES, FRESH_POINTS, RESAMPLES = (20, 50, 100), (0.1, 0.3), 4096, 1000
FOLDER, ERRORS = RESULTS / "constrained", ("prediction", "indices")
# The setting at which the cost is compared. Functions of fewer inputs get idle ones.
TIMED_RUNS, TIMED_INPUTS, TIMED_NOISE = 60, 5, 0.2


def laws_of(shaped: Shaped, dimension: int) -> list[Any]:
    return [*shaped.laws, *[stats.uniform()] * (dimension - len(shaped.laws))]


def sample(shaped: Shaped, dimension: int, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns = [law.ppf(u) for law, u in zip(laws_of(shaped, dimension), shares.T, strict=True)]
    return np.column_stack(columns), shaped.formula(*columns[: shaped.dimension])


def runs(shaped: Shaped, dimension: int, n: int, noise: float, seed: int) -> tuple[Any, ...]:
    """Noisy runs on a Latin hypercube, and exact values at fresh points."""
    fresh, truth = sample(shaped, dimension, qmc.Sobol(dimension, seed=1).random(FRESH_POINTS))
    rng = np.random.default_rng([seed, n, round(100 * noise)])
    X, values = sample(shaped, dimension, qmc.LatinHypercube(dimension, seed=rng).random(n))
    return X, values + noise * truth.std() * rng.normal(size=n), fresh, truth


def fitted(laws: list[Any], constraints: Any, X: np.ndarray, y: np.ndarray) -> tuple[Any, ...]:
    """The model, its CPU time, and its warnings of a missed tolerance."""
    with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
        warnings.simplefilter("always")
        start = time.process_time()
        model = rgs.RGSRegressorCV(inputs=laws, constraints=constraints).fit(X, y)
        seconds = time.process_time() - start
    return model, seconds, [str(w.message) for w in caught if w.category is rgs.ConvergenceWarning]


def true_indices(shaped: Shaped) -> list[float]:
    d = shaped.dimension
    known = rgs.KnownFunction.from_qmc(
        shaped.name, lambda X: shaped.formula(*X.T), d, laws_of(shaped, d)
    )
    return (
        np.append(known.variances.first_order, known.variances.total) / known.variances.output
    ).tolist()


def compared(
    shaped: Shaped, indices: list[float], n: int, noise: float, seed: int
) -> Iterator[Any]:
    X, y, fresh, truth = runs(shaped, shaped.dimension, n, noise, seed)
    for constraints in (None, shaped.constraints):
        model, _, misses = fitted(laws_of(shaped, shaped.dimension), constraints, X, y)
        estimates = np.append(model.sobol_.first_order, model.sobol_.total)
        yield {
            **{"function": shaped.name, "n": n, "noise": noise, "seed": seed},
            "constrained": bool(constraints),
            "prediction": float(np.mean((model.predict(fresh) - truth) ** 2) / truth.var()),
            "indices": float(np.sum((estimates - indices) ** 2)),
            "proven": float(model.violation_bounds_.max(initial=0) / y.std()),
            "gap": max(model.gap_, model.selection_gap_),
            "misses": misses,
            "contradicted": any(finding.kind == "contradicted" for finding in model.findings_),
        }


def measure(functions: list[Shaped], count: int, jobs: int) -> pd.DataFrame:
    truths = [remembered(FOLDER / f"{f.name}.json", partial(true_indices, f)) for f in functions]
    calls = (
        delayed(remembered)(
            FOLDER / f"{shaped.name} {n} {noise} {seed}.json",
            partial(compared, shaped, indices, n, noise, seed),
        )
        for seed, (shaped, indices), n, noise in product(
            range(count), zip(functions, truths, strict=True), SIZES, NOISES
        )
    )
    return pd.DataFrame([row for rows in Parallel(jobs)(calls) for row in rows])


def ratio(results: pd.DataFrame, error: str) -> str:
    """Of the mean errors in each setting: the geometric mean, and its 90% interval."""
    wide = results.pivot(
        index=["function", "n", "noise", "seed"], columns="constrained", values=error
    )
    count, rng, logs = results["seed"].nunique(), np.random.default_rng(0), []
    for values in wide.to_numpy().reshape(-1, count, 2):
        means = values[
            np.vstack([np.arange(count), rng.integers(count, size=(RESAMPLES, count))])
        ].mean(axis=1)
        logs.append(np.log(means[:, 1] / means[:, 0]))
    observed, *resampled = np.exp(np.mean(logs, axis=0))
    return "{:.2f} ({:.2f} to {:.2f})".format(observed, *np.quantile(resampled, [0.05, 0.95]))


def headline(halves: dict[str, pd.DataFrame]) -> Iterator[list[Any]]:
    yield ["Functions", "Runs", "Prediction error", "Error of the indices"]
    for name, results in halves.items():
        for label, part in [("all", results), *results.groupby("n")]:
            yield [name, label, *(ratio(part, error) for error in ERRORS)]


def by_function(functions: list[Shaped], results: pd.DataFrame) -> Iterator[list[Any]]:
    yield ["Function", "Inputs", "Constraints", "Prediction error", "Error of the indices"]
    for shaped in functions:
        part = results[results["function"] == shaped.name]
        yield [
            shaped.name,
            shaped.dimension,
            len(shaped.constraints),
            *(ratio(part, e) for e in ERRORS),
        ]


def guarantees(results: pd.DataFrame) -> Iterator[list[Any]]:
    own = results[results["constrained"]]
    yield [
        "Constrained fits",
        "Both gaps within 1e-8",
        "Proven within 1e-3 of sd(y)",
        "Widest proven limit",
        "Any missed tolerance",
        "Said to be contradicted",
    ]
    counts = (own["gap"] <= 1e-8).sum(), (own["proven"] <= 1e-3).sum()
    yield [
        len(own),
        *counts,
        f"{own['proven'].max():.1e}",
        own["misses"].map(bool).sum(),
        own["contradicted"].sum(),
    ]


def costs() -> Iterator[list[Any]]:
    yield [
        "Constraints",
        "Functions",
        "Free fit, s",
        "Constrained / free",
        "Worst",
        "Said to be contradicted",
    ]
    opposite = {
        rgs.Increasing: rgs.Decreasing,
        rgs.Decreasing: rgs.Increasing,
        rgs.Convex: rgs.Concave,
    }
    found: dict[str, list[tuple[float, float, bool]]] = {}
    for shaped in [*DEVELOPMENT, *HELD_OUT]:
        X, y, _, _ = runs(shaped, TIMED_INPUTS, TIMED_RUNS, TIMED_NOISE, 0)
        laws, first = laws_of(shaped, TIMED_INPUTS), shaped.constraints[0]
        free = min(fitted(laws, None, X, y)[1] for _ in range(2))
        lists = {
            "one true": [first],
            "two true": shaped.constraints[:2],
            "one false": [opposite[type(first)](first.input)],
        }
        for label, constraints in lists.items():
            model, seconds, _ = fitted(laws, constraints, X, y)
            said = any(finding.kind == "contradicted" for finding in model.findings_)
            found.setdefault(label, []).append((free, seconds / free, said))
    for label, rows in found.items():
        free, ratios, said = np.transpose(rows)
        yield [
            label,
            len(rows),
            f"{gmean(free):.2f}",
            f"{gmean(ratios):.1f}",
            f"{ratios.max():.1f}",
            int(said.sum()),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    parser.add_argument("--half", choices=["development"], help="run only that half; only print")
    arguments = parser.parse_args()
    page = None if arguments.half else PAGES / "constraints.md"

    halves = {}
    for name in [arguments.half] if arguments.half else HALVES:
        halves[name] = measure(*HALVES[name], arguments.jobs)
        write_section(page, name, table(list(by_function(HALVES[name][0], halves[name]))))
    write_section(page, "headline", table(list(headline(halves))))
    write_section(page, "guarantees", table(list(guarantees(pd.concat(halves.values())))))
    if page:
        write_section(page, "costs", table(list(costs())))


if __name__ == "__main__":
    main()

"""The settings of the benchmark on published models, and its fits. Finished ones are kept."""

import warnings
import zlib
from collections.abc import Callable, Iterator
from math import comb
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from models import Model
from pages import RESULTS, remembered
from peers import Kriging, LeastSquares
from scipy.stats import qmc

import rgs_cvx as rgs

# As shares of the output's sd.
NOISES = (0.0, 0.1, 0.3)
REPLICATIONS = 6
# Runs for each input. With many inputs, so many runs would make every method exact.
RUNS_PER_INPUT, MANY_INPUTS, RUNS_IF_MANY = 12, 20, 3

Method = Callable[[np.ndarray, np.ndarray, list[Any]], Any]


def runs_of(model: Model) -> int:
    d = len(model.laws)
    if model.design is not None:
        return len(model.design)
    return d * (RUNS_IF_MANY if d >= MANY_INPUTS else RUNS_PER_INPUT)


def sample(model: Model, noise: float, replication: int) -> tuple[np.ndarray, np.ndarray]:
    known = model.known()
    rng = np.random.default_rng([zlib.crc32(model.name.encode()), replication])
    shares = qmc.LatinHypercube(len(model.laws), seed=rng).random(runs_of(model))
    X = known.quantiles(shares) if model.design is None else model.design
    return X, known(X) + noise * known.sd * rng.normal(size=len(X))


def ours(X: np.ndarray, y: np.ndarray, laws: list[Any]) -> Any:
    # The subsamples serve only the selection frequencies.
    return rgs.RGSRegressorCV(inputs=laws, interval_level=0.9, n_subsamples=1).fit(X, y)


def regression(degree: int) -> Method:
    def fit(X: np.ndarray, y: np.ndarray, laws: list[Any]) -> Any:
        is_determined = comb(X.shape[1] + degree, degree) <= len(y)
        return LeastSquares(degree, laws).fit(X, y) if is_determined else None

    return fit


PEERS: dict[str, Method] = {
    "kriging": lambda X, y, laws: Kriging(laws, points=2**14).fit(X, y),
    "linear": regression(1),
    "quadratic": regression(2),
}


def _indices(fitted: Any, d: int) -> Iterator[list[float]]:
    """The first-order and total indices; then the ends of their intervals, if it has them."""
    if (sobol := getattr(fitted, "sobol_", None)) is None:
        return
    if hasattr(sobol, "total"):
        yield [*map(float, sobol.first_order), *map(float, sobol.total)]
    else:
        totals = [sum(s for group, s in sobol.terms.items() if a in group) for a in range(d)]
        yield [sobol.terms[a,] for a in range(d)] + totals
    if intervals := getattr(fitted, "intervals_", None):
        yield from map(
            list, zip(*(i[:2] for i in intervals.first_order + intervals.total), strict=True)
        )


def _measured(name: str, method: Method, model: Model, noise: float, count: int) -> list[dict]:
    known, rows = model.known(), []
    truth = np.r_[known.first_order, known.total]
    for replication in range(count):

        def measure(replication: int = replication) -> Iterator[list[float]]:
            with warnings.catch_warnings(action="ignore"):
                fitted = method(*sample(model, noise, replication), list(model.laws))
            return _indices(fitted, len(model.laws))

        path = (
            RESULTS
            / "published"
            / name
            / f"{model.name} {noise} {replication}.json".replace("*", "")
        )
        if found := remembered(path, measure):
            estimate, *ends = np.array(found)
            setting = {"function": model.name, "n": runs_of(model), "noise": noise}
            rows.append(
                {**setting, "replication": replication, "estimator": name}
                | {"indicator": "input_error", "value": np.sum((estimate - truth) ** 2)}
                | {"truth": truth, "doubt": known.variances.error, "ends": ends}
            )
    return rows


def measured(
    methods: dict[str, Method], models: list[Model], count: int, jobs: int
) -> pd.DataFrame:
    """A row for each fit that could be made."""
    for model in models:  # once, before the workers need them
        model.known()
    calls = (
        delayed(_measured)(name, method, model, noise, count)
        for name, method in methods.items()
        for model in models
        for noise in NOISES
    )
    return pd.DataFrame(row for rows in Parallel(jobs)(calls) for row in rows)

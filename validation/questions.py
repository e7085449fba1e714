"""Before and after the indices: what `design` gains, and the errors and the cost of `propagate`.

Finished fits are kept in validation/results/questions/, so an interrupted run resumes.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from engineering import ratio
from engineering_settings import errors
from models import Model
from pages import PAGES, RESULTS, remembered, study_arguments, table, write_section
from parts import Without
from published_fits import runs_of
from published_models import HALVES
from scipy import stats

import rgs_cvx as rgs

FOLDER, NOISES, ROWS = RESULTS / "questions", (0.0, 0.1), 2**16
MODELS = [m for m in HALVES["untouched"] if len(m.laws) <= 10 and m.design is None]
TEN_INPUTS = [m for half in HALVES.values() for m in half if len(m.laws) == 10]
# Fewer rows than this at a time are evaluated without tables.
FEW_ROWS = 1999


def fit(model: Model, noise: float, seed: int, *, declared: bool = True) -> Any:
    laws, known = list(model.laws), model.known()
    X = rgs.design(laws, runs_of(model), seed=seed).to_numpy()
    y = known(X) + noise * known.sd * np.random.default_rng(seed).normal(size=len(X))
    return lambda: rgs.RGSRegressorCV(inputs=laws if declared else None).fit(X, y)


def points(model: Model) -> np.ndarray:
    return model.known().quantiles(stats.qmc.Sobol(len(model.laws), seed=0).random(ROWS))


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def designs(count: int) -> Iterator[list[Any]]:
    yield ["Noise", "Optimised / random", "90% interval", "Models lost"]
    for share in NOISES:
        parts = []
        for model, design in product(MODELS, ("optimised", "lhs")):
            known, options = model.known(), {"design": design, "folder": FOLDER / "designs"}
            estimator = {"ours" if design == "optimised" else design: Without("nothing")}
            noise = float(f"{share * known.sd:.3g}")
            parts.append(rgs.run_study(estimator, known, runs_of(model), noise, count, **options))
        yield [share, *ratio(errors(pd.concat(parts)), "lhs")]


def misses(model: Model, noise: float, seed: int) -> Iterator[tuple[str, float]]:
    """How far each figure is from the truth, in its stated errors."""
    fitted, known = fit(model, noise, seed)(), model.known()
    values = known(points(model))
    top = float(np.quantile(values, 0.95))
    found = rgs.propagate(fitted, threshold=top, verbose=False).to_frame([0.95])
    stated = np.hypot(found["sampling_error"].fillna(0), found["model_error"])
    # The truths are sampled too.
    doubts = np.array([1e-4 * known.sd, 2e-3 * known.sd, 2e-3 * known.sd, 2e-4])
    truths = [values.mean(), known.sd, top, 0.05]
    yield from (abs(found["value"] - truths) / np.hypot(stated, doubts)).items()
    indices, largest = rgs.propagate(fitted).indices_frame(), known.total.argmax()
    own = indices.iloc[largest]
    doubt = np.hypot(own["total_model_error"], known.variances.error / 3 + 1e-5)
    yield "largest total index", abs(own["total"] - known.total[largest]) / doubt


def model_errors(count: int) -> Iterator[list[Any]]:
    yield ["Figure", *(f"{t}, noise {s:g}" for s in NOISES for t in ("Within two", "Median"))]
    found = {
        noise: pd.DataFrame(
            dict(remembered(FOLDER / f"{m.name} {noise} {k}.json", partial(misses, m, noise, k)))
            for m, k in product(MODELS, range(min(count, 2)))
        )
        for noise in NOISES
    }
    for name in found[0.0]:
        own = (found[noise][name] for noise in NOISES)
        yield [name, *(x for z in own for x in (f"{np.mean(z <= 2):.0%}", f"{z.median():.2f}"))]


def blocks_and_noise(_: int) -> Iterator[list[Any]]:
    yield ["What should hold 90% of the time", "Samples", "It holds"]
    held, covariance = [], [[1, 0, 0], [0, 1, 1.4], [0, 1.4, 4]]
    settings = {"blocks": {"bc": [1, 2]}, "interval_level": 0.9, "n_subsamples": 1}
    for seed in range(60):
        X = np.random.default_rng(seed).multivariate_normal([0] * 3, covariance, 100)
        model = rgs.RGSRegressorCV(inputs={0: stats.norm()}, **settings).fit(X, X.sum(axis=1))
        held.append(model.intervals_.total[1].low <= 7.8 / 8.8 <= model.intervals_.total[1].high)
    yield ["The interval of a block", len(held), f"{np.mean(held):.0%}"]
    for repeats in (5, 1):
        shares = []
        for rng in map(np.random.default_rng, range(20)):
            X = np.repeat(stats.qmc.LatinHypercube(4, seed=rng).random(150 // repeats), repeats, 0)
            X = np.vstack([X, rng.uniform([0, 0, 0.8, 0], 1, (1000, 4))])
            y = 2 * X[:, 0] + X[:, 1] + (0.05 + X[:, 2] ** 2) * rng.normal(size=len(X))
            model = rgs.RGSRegressorCV(inputs=(0, 1)).fit(X[:150], y[:150])
            mean, std = model.predict(X[150:], return_std=True)
            shares.append(np.mean(np.abs(y[150:] - mean) < 1.645 * std))
        title = f"The band in the noisiest fifth, with {repeats} run{'s' * (repeats > 1)} a point"
        yield [title, len(shares), f"{np.mean(shares):.0%}"]


def predictions(_: int) -> Iterator[list[Any]]:
    yield ["Laws", "Noise", "Median seconds", "Gain", "Least", "Most", "Largest difference"]
    for declared, noise in ((True, 0.0), (True, 0.1), (False, 0.1)):
        rows = []
        for model in MODELS:
            fitted, X = fit(model, noise, 0, declared=declared)(), points(model)
            few, slow = timed(
                lambda f=fitted, X=X: [
                    f.predict(x) for x in X[: 4 * FEW_ROWS].reshape(4, FEW_ROWS, -1)
                ]
            )
            many, fast = timed(partial(fitted.predict, X))
            difference = np.abs(np.ravel(few) - many[: 4 * FEW_ROWS]).max() / many.std()
            rows.append([fast, slow * ROWS / (4 * FEW_ROWS) / fast, difference])
        seconds, gains, differences = np.transpose(rows)
        cells = [f"{x:.1f}" for x in (stats.gmean(gains), gains.min(), gains.max())]
        title = "declared" if declared else "empirical"
        yield [title, noise, f"{np.median(seconds):.2f}", *cells, f"{differences.max():.0e}"]


def shapley_effects(_: int) -> Iterator[list[Any]]:
    yield [
        "Model",
        "Fit, s",
        "Shapley effects / fit",
        "All figures / fit",
        "Largest sampling error",
    ]
    correlation = 0.5 ** np.abs(np.subtract.outer(*[np.arange(10)] * 2))
    for model in TEN_INPUTS:
        fitted, seconds = timed(fit(model, 0.0, 0))
        found = rgs.propagate(fitted, correlation=correlation, verbose=False)
        first, rest = timed(lambda f=found: f.shapley)[1], timed(found.to_json)[1]
        error = found.indices_frame()["shapley_sampling_error"].max()
        ratios = (f"{x / seconds:.1f}" for x in (first, first + rest))
        yield [model.name, f"{seconds:.1f}", *ratios, f"{error:.4f}"]


def main() -> None:
    arguments = study_arguments(__doc__, PAGES / "questions.md", 4)
    warnings.simplefilter("ignore", rgs.DataWarning)
    for section in (shapley_effects, predictions, model_errors, blocks_and_noise, designs):
        name = f"{section.__name__} {arguments.replications}.json"
        rows = remembered(FOLDER / name, partial(section, arguments.replications))
        write_section(arguments.page, section.__name__, table(rows))


if __name__ == "__main__":
    main()

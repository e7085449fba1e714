"""The default fit against kriging and least squares, on models that others published.

Finished fits are kept in validation/results/published/, so an interrupted run resumes. After a
change to the estimator, delete the folder "ours" there.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from engineering import OURS, coverage_cells, ratio
from engineering_settings import FLOOR, errors, mean_errors
from models import Model
from pages import PAGES, table, write_section
from peers import Kriging, LeastSquares
from published_fits import NOISES, REPLICATIONS, measured, runs_of
from published_models import HALVES
from scipy.stats import gmean

# A setting counts as clearly lost past this ratio.
CLEAR_LOSS = 1.3
REGRESSIONS = {1: "linear", 2: "quadratic"}
PEERS = {"kriging": Kriging(), "linear": LeastSquares(1), "quadratic": LeastSquares(2)}


def noise_floor(model: Model, noise: float) -> float:
    """The error of an efficient estimate: 4 s^2 S (1 - S) / n for each index S."""
    known = model.known()
    indices = np.r_[known.first_order, known.total]
    return FLOOR + 4 * noise**2 * np.sum(indices * (1 - indices)) / runs_of(model)


def headline(halves: dict[str, pd.DataFrame]) -> Iterator[list[Any]]:
    titles = ["Ours / kriging", "90% interval", "Settings lost", f"By over {CLEAR_LOSS} times"]
    yield ["Models", "Noise", *titles]
    for name, results in halves.items():
        found = errors(results)
        noises = found.index.get_level_values("noise")
        for label, part in {"all": found, **{f"{s:g}": found[noises == s] for s in NOISES}}.items():
            means = mean_errors(part)
            lost = means["ours"] > CLEAR_LOSS * means["kriging"]
            yield [name, label, *ratio(part, "kriging"), f"{lost.sum()}, or {lost.mean():.0%}"]


def coverage(results: pd.DataFrame) -> list[str]:
    """In percent, and the mean width."""
    return list(coverage_cells(results[results["estimator"] == "ours"]))[4:6]


def by_model(models: list[Model], results: pd.DataFrame) -> Iterator[list[Any]]:
    ratios = [f"Ours / kriging, noise {noise:g}" for noise in NOISES]
    names = ["ours", *PEERS, "floor"]
    yield ["Model", "Inputs", "Runs", *ratios, *names, "Coverage, %", "Width"]
    means = mean_errors(errors(results))
    for model in models:
        own = means.loc[model.name].assign(floor=[noise_floor(model, noise) for noise in NOISES])
        relative = own["ours"] / own["kriging"]
        cells = [f"**{r:.2f}**" if r > CLEAR_LOSS else f"{r:.2f}" for r in relative]
        cells += [f"{1000 * gmean(own[name]):.3g}".replace("nan", "") for name in names]
        cells += coverage(results[results["function"] == model.name])
        yield [model.name, len(model.laws), runs_of(model), *cells]
    yield ["*All*", *[""] * (2 + len(ratios) + len(names)), *coverage(results)]


def regressions(halves: dict[str, pd.DataFrame]) -> Iterator[list[Any]]:
    yield ["Model", "Half", "Truth", *(f"Noise {noise:g}" for noise in NOISES)]
    for half, results in halves.items():
        means = mean_errors(errors(results))
        for model in (model for model in HALVES[half] if model.degree):
            own, peer = means.loc[model.name], REGRESSIONS[model.degree]
            yield [model.name, half, peer, *(f"{r:.2f}" for r in own["ours"] / own[peer])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    parser.add_argument("--half", choices=["development"], help="run only that half; only print")
    arguments = parser.parse_args()
    page, halves = None if arguments.half else PAGES / "published.md", {}
    for name in [arguments.half] if arguments.half else reversed(HALVES):
        halves[name] = pd.concat(
            measured(estimators, HALVES[name], REPLICATIONS, arguments.jobs, folder)
            for folder, estimators in (("ours", OURS), ("peers", PEERS))
        )
        write_section(page, name, table(list(by_model(HALVES[name], halves[name]))))
    write_section(page, "headline", table(list(headline(halves))))
    write_section(page, "regressions", table(list(regressions(halves))))


if __name__ == "__main__":
    main()

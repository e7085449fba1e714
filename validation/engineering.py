"""The default fit against kriging and sparse chaos, on engineering models under their own laws.

Finished fits are kept in validation/results/engineering/, so an interrupted run resumes. After a
change to the estimator, delete the folder "ours" there, and keep "peers".
"""

import argparse
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from engineering_settings import REPLICATIONS, errors, mean_errors, study
from intervals import SMALLEST_INDEX
from models import Model
from pages import PAGES, RESULTS, table, write_section
from peers import Kriging, SparseChaos
from scipy.stats import gmean

import rgs_cvx as rgs

# Imported by name, so that a run of one half does not even load the other.
HALVES = {"held out": "engineering_held_out", "development": "engineering_development"}
# The subsamples serve only the selection frequencies.
OURS = {"ours": rgs.RGSRegressorCV(interval_level=0.9, n_subsamples=1)}
PEERS = {"kriging": Kriging(), "chaos": SparseChaos()}
RESAMPLES = 1000


def measure(models: list[Model], count: int, jobs: int) -> pd.DataFrame:
    functions, folder = [model.known() for model in models], RESULTS / "engineering"
    return pd.concat(
        study(estimators, functions, count, folder=folder / name, n_jobs=jobs)
        for name, estimators in (("ours", OURS), ("peers", PEERS))
    )


def ratio(found: pd.DataFrame, peer: str) -> list[str]:
    """The geometric mean over settings, its 90% interval, and the settings that we lose."""
    rng, logs = np.random.default_rng(0), []
    for _, of_model in found[["ours", peer]].groupby("function"):
        # A model's settings are resampled together, as those of one size share their designs.
        values = np.array([part.to_numpy() for _, part in of_model.groupby(["n", "noise"])])
        count = values.shape[1]
        picks = np.vstack([np.arange(count), rng.integers(count, size=(RESAMPLES, count))])
        means = values[:, picks].mean(axis=2)
        logs.extend(np.log(means[..., 0] / means[..., 1]))
    observed, *resampled = np.exp(np.mean(logs, axis=0))
    low, high = np.quantile(resampled, [0.05, 0.95])
    lost = sum(of_setting[0] > 0 for of_setting in logs)
    return [f"{observed:.2f}", f"{low:.2f} to {high:.2f}", f"{lost} of {len(logs)}"]


def headline(halves: dict[str, pd.DataFrame]) -> Iterator[list[Any]]:
    titles = [t for peer in PEERS for t in (f"Ours / {peer}", "90% interval", "Settings lost")]
    yield ["Models", "Settings", *titles]
    for name, results in halves.items():
        found = errors(results)
        noisy = found.index.get_level_values("noise") > 0
        parts = {"all": found, "without noise": found[~noisy], "with noise": found[noisy]}
        for label, part in parts.items():
            yield [name, label, *(cell for peer in PEERS for cell in ratio(part, peer))]


def by_model(models: list[Model], results: pd.DataFrame) -> Iterator[list[Any]]:
    titles = [f"1000 error, {name}" for name in ("ours", *PEERS)]
    yield ["Model", "Kind", "Inputs", *titles, "Ours / better peer"]
    means = mean_errors(errors(results)).groupby("function").agg(gmean)
    for model in models:
        row = means.loc[model.name]
        relative = row["ours"] / row[list(PEERS)].min()
        cells = [f"{1000 * row[name]:.3g}" for name in ("ours", *PEERS)]
        last = f"**{relative:.2f}**" if relative > 1 else f"{relative:.2f}"
        yield [model.name, model.kind, len(model.laws), *cells, last]


def coverage_cells(results: pd.DataFrame) -> Iterator[str]:
    notable = results[results["truth"] > SMALLEST_INDEX]

    def mean(rows: pd.DataFrame, indicators: list[str]) -> float:
        return rows.loc[rows["indicator"].isin(indicators), "value"].mean()

    for kinds in (["first_order"], ["total"], ["first_order", "total"]):
        yield f"{100 * mean(notable, [f'{kind}_covered' for kind in kinds]):.0f}"
        yield f"{mean(notable, [f'{kind}_width' for kind in kinds]):.3f}"
    covered = mean(results, ["prediction_covered"])
    yield "" if np.isnan(covered) else f"{100 * covered:.0f}"


def coverage(halves: dict[str, pd.DataFrame]) -> Iterator[list[Any]]:
    titles = [t for kind in ("First-order", "Total", "Both") for t in (f"{kind}, %", "Width")]
    yield ["Model", *titles, "Predictions, %"]
    for name, results in halves.items():
        ours = results[results["estimator"] == "ours"]
        for model, part in ours.groupby("function", sort=False) if name in HALVES else ():
            yield [model, *coverage_cells(part)]
        yield [f"*Overall, {name}*", *coverage_cells(ours)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two replications; only print")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    parser.add_argument("--half", choices=["development"], help="run only that half; only print")
    arguments = parser.parse_args()
    page = None if arguments.quick or arguments.half else PAGES / "engineering.md"

    halves = {}
    for name in [arguments.half] if arguments.half else HALVES:
        models = import_module(HALVES[name]).MODELS
        count = 2 if arguments.quick else REPLICATIONS[name]
        halves[name] = measure(models, count, arguments.jobs)
        write_section(page, name, table(list(by_model(models, halves[name]))))
    if len(halves) > 1:
        halves["both halves"] = pd.concat(halves.values())
    write_section(page, "headline", table(list(headline(halves))))
    write_section(page, "coverage", table(list(coverage(halves))))


if __name__ == "__main__":
    main()

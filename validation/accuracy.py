"""The default fit against the paper's ridge procedure, sparse polynomial chaos and HDMR.

Finished fits are kept in validation/results/, so an interrupted run resumes.
"""

from collections.abc import Iterator
from typing import Any

import functions
import numpy as np
import pandas as pd
from engineering_settings import mean_errors
from pages import PAGES, RESULTS, study_arguments, table, write_section
from paper import PAPER, SETTINGS, G
from peers import Hdmr, SparseChaos

import rgs_cvx as rgs

SIZES, HDMR_SIZE = (50, 100, 200), 300
CHAOS_REPLICATIONS, HDMR_REPLICATIONS, TIMED_SAMPLES = 10, 2, 10


class Default(rgs.RGSRegressorCV):
    """The default fit. Its folds serve only Q2, so skipping them changes no index."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Default":
        return super().fit(X, y, X_test=X, y_test=y)


def errors(results: pd.DataFrame) -> pd.DataFrame:
    """100 GE: a row per replication of a setting, and a column per estimator."""
    keys = ["function", "n", "noise", "replication"]
    wanted = results.query("indicator == 'GE'")
    return 100 * wanted.pivot_table("value", keys, "estimator", sort=False)


def against_paper(count: int, options: dict[str, Any]) -> Iterator[list[Any]]:
    yield ["Runs in all", "σ", "100 GE, ours", "100 GE, paper", "Ours / paper"]
    summary = rgs.summarise_study(
        rgs.run_study(ours(), G, [100, 200, 400], [0, 0.2], count, **options)
    )
    found = 100 * summary.query("indicator == 'GE'").set_index(["n", "noise"])[["mean", "se"]]
    for (n, noise), theirs in zip(SETTINGS, PAPER["GE"][1], strict=True):
        mean, se = found.loc[2 * n, noise]
        yield [
            2 * n,
            noise,
            f"{mean:.3f} ± {se:.3f}",
            theirs,
            f"{mean / theirs:.2f} ± {se / theirs:.2f}",
        ]


def ours() -> dict[str, Any]:
    return {"ours": Default(inputs=(0, 1))}


def compare(
    chosen: list[rgs.KnownFunction], peers: dict[str, Any], sizes: Any, count: int, **options: Any
) -> pd.DataFrame:
    parts = (
        rgs.run_study(ours() | peers, f, sizes, [0, functions.noise_of(f)], count, **options)
        for f in chosen
    )
    return errors(pd.concat(parts))


def pair(mine: float, theirs: float) -> list[str]:
    """Two cells, ours in bold where it is the larger error."""
    return [f"**{mine:.2g}**" if mine > theirs else f"{mine:.2g}", f"{theirs:.2g}"]


def chaos_table(chosen: list[rgs.KnownFunction], found: pd.DataFrame) -> Iterator[list[Any]]:
    titles = [f"{name}, n = {n}" for n in SIZES for name in ("Ours", "Chaos")]
    yield ["Function", "Inputs", "Noise", *titles]
    means = mean_errors(found)
    for function in chosen:
        for noise in (0, functions.noise_of(function)):
            cells = []
            for n in SIZES:
                cells += pair(*means.loc[(function.name, n, noise), ["ours", "chaos"]])
            yield [function.name, function.dimension, "yes" if noise else "no", *cells]


def geometric_mean(found: pd.DataFrame) -> list[str]:
    """Of the ratios of mean GE, with a 90% interval from resampling the replications."""
    pairs = found[["ours", "chaos"]].groupby(["function", "n", "noise"])
    values = np.array([part.to_numpy() for _, part in pairs])
    count = values.shape[1]
    picks = np.vstack(
        [np.arange(count), np.random.default_rng(0).integers(count, size=(999, count))]
    )
    means = values[:, picks].mean(axis=2)
    ratios = np.exp(np.log(means[..., 0] / means[..., 1]).mean(axis=0))
    low, high = np.quantile(ratios, [0.05, 0.95])
    return [f"{ratios[0]:.2f}", f"{low:.2f} to {high:.2f}"]


def headline(halves: dict[str, pd.DataFrame]) -> Iterator[list[Any]]:
    yield ["Functions", "Settings", "Ours / chaos", "90% interval", "Settings that we lose"]
    for name, found in {**halves, "all": pd.concat(halves.values())}.items():
        noisy = found.index.get_level_values("noise") > 0
        parts = {"all": found, "without noise": found[~noisy], "with noise": found[noisy]}
        for label, part in parts.items():
            means = mean_errors(part)
            lost = (means["ours"] > means["chaos"]).sum()
            yield [name, label, *geometric_mean(part), f"{lost} of {len(means)}"]


def cost(count: int) -> Iterator[list[Any]]:
    yield ["σ", "Ours, s", "Chaos, s", "Ours / chaos"]
    rivals = {"ours": rgs.RGSRegressorCV(inputs=(0, 1)), "chaos": SparseChaos()}
    # The first replication loads the libraries.
    results = rgs.run_study(rivals, G, 100, [0, 0.2], count + 1).query("replication > 0")
    for row in rgs.compare_study(results, "chaos").query("indicator == 'seconds'").itertuples():
        mine, theirs = row.mean, row.baseline_mean
        yield [row.noise, f"{mine:.2f}", f"{theirs:.2f}", f"{mine / theirs:.1f}"]


def main() -> None:
    arguments = study_arguments(__doc__, PAGES / "accuracy.md", 40)
    page, count = arguments.page, arguments.replications
    options = {"folder": RESULTS / "accuracy", "n_jobs": arguments.jobs}
    write_section(page, "paper", table(list(against_paper(count, options))))

    halves, chaos = {}, {"chaos": SparseChaos()}
    sets = {"development": functions.development(), "held out": functions.held_out()}
    for name, chosen in sets.items():
        halves[name] = compare(chosen, chaos, SIZES, min(count, CHAOS_REPLICATIONS), **options)
        write_section(page, name, table(list(chaos_table(chosen, halves[name]))))
    write_section(page, "headline", table(list(headline(halves))))

    write_section(page, "cost", table(list(cost(min(count, TIMED_SAMPLES)))))

    every, peers = [*functions.development(), *functions.held_out()], {"HDMR": Hdmr()}
    means = mean_errors(compare(every, peers, HDMR_SIZE, min(count, HDMR_REPLICATIONS), **options))
    rows = [["Function", "Ours, no noise", "HDMR, no noise", "Ours, noise", "HDMR, noise"]]
    for name, part in means.groupby("function", sort=False):
        pairs = (pair(row["ours"], row["HDMR"]) for _, row in part.iterrows())
        rows.append([name, *(cell for cells in pairs for cell in cells)])
    write_section(page, "hdmr", table(rows))


if __name__ == "__main__":
    main()

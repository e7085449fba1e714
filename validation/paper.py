"""Every table of the paper's simulation study, beside ours, and the rate of the risk in n.

Finished fits are kept in validation/results/, so an interrupted run resumes.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pages import PAGES, RESULTS, study_arguments, table, write_section

import rgs_cvx as rgs

G = rgs.KnownFunction.sobol_g()
PROCEDURES = ("gs", "ridge")
SETTINGS = [(n, noise) for noise in (0.0, 0.2) for n in (50, 100, 200)]
DETAILED = [(50, 0.0), (100, 0.2)]
KERNELS = ("matern", "gaussian", "brownian", "mixed")
TERMS = ("x0", "x1", "x2", "x0:x1", "x0:x2", "x1:x2", "x0:x1:x2")
RATE_SIZES, RATE_REPLICATIONS = (50, 100, 200, 400), 10

# From Huet and Taupin, "Metamodel construction for Sensitivity Analysis"; "gs" first, then "ridge".
PAPER = {
    "R2": [[0.814, 0.920, 0.959, 0.737, 0.835, 0.889], [0.874, 0.976, 0.989, 0.763, 0.854, 0.892]],
    "ER": [
        [0.033, 0.0137, 0.0139, 0.051, 0.028, 0.020],
        [0.011, 0.0009, 0.0007, 0.042, 0.022, 0.013],
    ],
    "GE": [[1.91, 0.79, 0.45, 2.41, 1.16, 0.54], [0.80, 0.10, 0.03, 1.50, 0.47, 0.15]],
}
# These have one entry per detailed setting and procedure, in that order.
PAPER_INDICES = [
    "50.1 (6.2), 26.5 (5.4), 20.9 (4.9), 0.69 (0.8), 0.63 (1.1), 0.51 (0.9), 0.02 (0.07), 99.29",
    "45.4 (4.3), 25.3 (3.4), 20.3 (3.5), 3.08 (2.5), 2.18 (2.1), 1.44 (1.8), 0.09 (0.5), 98.66",
    "47.5 (5.4), 26.2 (4.9), 19.8 (3.7), 2.35 (1.5), 1.45 (1.2), 0.84 (0.8), 0.03 (0.1), 98.95",
    "43.5 (3.9), 25.0 (3.6), 19.7 (2.8), 4.85 (1.7), 3.39 (1.5), 2.02 (1.3), 0.05 (0.3), 99.02",
]
PAPER_SELECTION = [
    [17.9, 68, 100, 100, 100, 72, 66, 67, 9],
    [6.3, 51, 100, 100, 100, 72, 62, 47, 4],
    [38, 85, 100, 100, 100, 100, 99, 98, 18],
    [6, 58, 100, 100, 100, 98, 92, 77, 3],
]
PAPER_KERNELS = {
    "ER": [
        [0.033, 0.054, 0.027, 0.028],
        [0.011, 0.024, 0.025, 0.011],
        [0.033, 0.054, 0.027, 0.028],
        [0.011, 0.024, 0.025, 0.023],
    ],
    "GE": [
        [1.91, 2.49, 2.19, 1.88],
        [0.80, 1.39, 1.40, 0.85],
        [1.16, 1.90, 1.69, 1.16],
        [0.48, 0.83, 0.73, 0.51],
    ],
}
FORMATS = {"R2": (1, ".3f"), "ER": (1, ".4f"), "GE": (100, ".3f")}


class TheoreticalTuning:
    """The penalties of the corollary on rates, with its one constant chosen on the test set."""

    def fit(self, X: np.ndarray, y: np.ndarray, X_test: np.ndarray, y_test: np.ndarray) -> None:
        mu, gamma = rgs.theoretical_penalties(rgs.anova_grams(X, inputs=(0, 1)), 1.0)
        models = (
            rgs.RGSRegressor(c * mu, c * gamma, inputs=(0, 1)).fit(X, y)
            for c in y.std() * 2.0 ** -np.arange(1, 7)
        )
        best = max(models, key=lambda model: model.score(X_test, y_test))
        self.predict, self.sobol_ = best.predict, best.sobol_


def estimators(kernels: tuple[str, ...]) -> dict[str, Any]:
    return {
        f"{procedure} {kernel}": rgs.RGSRegressorCV(
            procedure=procedure, kernel=kernel, inputs=(0, 1)
        )
        for procedure, kernel in product(PROCEDURES, kernels)
    }


def cell(summary: pd.DataFrame, key: tuple[Any, ...], scale: float, style: str) -> str:
    row = summary.loc[key]
    return f"{scale * row['mean']:{style}} ± {scale * row['se']:{style}}"


def main_table(summary: pd.DataFrame) -> list[list[Any]]:
    titles = [f"{name}, {side}" for name in ("R²", "ER", "100 GE") for side in ("ours", "paper")]
    rows = [["Procedure", "n", "σ", *titles]]
    for (p, procedure), (s, setting) in product(enumerate(PROCEDURES), enumerate(SETTINGS)):
        row, key = [procedure, *setting], (*setting, f"{procedure} matern")
        for indicator, values in PAPER.items():
            row += [cell(summary, (*key, indicator, ""), *FORMATS[indicator]), values[p][s]]
        rows.append(row)
    return rows


def side_by_side(
    title: str, labels: list[str], ours: list[list[str]], paper: list[list[Any]]
) -> list[list[Any]]:
    """A row per label, and a pair of columns per detailed setting and procedure."""
    names = [
        f"{name}, n = {n}, σ = {noise:g}" for (n, noise), name in product(DETAILED, PROCEDURES)
    ]
    columns = [column for pair in zip(ours, paper, strict=True) for column in pair]
    header = [title, *(text for name in names for text in (name, "Paper"))]
    return [header, *map(list, zip(labels, *columns, strict=True))]


def detailed_tables(summary: pd.DataFrame) -> dict[str, list[list[Any]]]:
    cases = [(*setting, name) for setting, name in product(DETAILED, PROCEDURES)]
    indices, spreads, selection = [], [], []
    for n, noise, name in cases:
        key = n, noise, f"{name} matern"
        found = [summary.loc[(*key, "index", term)] for term in TERMS]
        cells = [f"{100 * r['mean']:.2f} ± {100 * r['se']:.2f}" for r in found]
        spreads.append([f"{100 * r['sd']:.1f}" for r in found])
        indices.append([*cells, f"{100 * sum(r['mean'] for r in found):.2f}"])
        keys = [("pSel_small", ""), ("pSel_large", ""), *(("selected", term) for term in TERMS)]
        selection.append([cell(summary, (*key, *rest), 100, ".0f") for rest in keys])
    published = [row.split(", ") for row in PAPER_INDICES]  # each "mean (sd)", then the sum
    paper_means = [[text.split()[0] for text in row] for row in published]
    paper_spreads = [[text.split()[1].strip("()") for text in row[:-1]] for row in published]
    means = side_by_side("Group", [*TERMS, "sum"], indices, paper_means)
    truths = ["True", *(f"{100 * r['truth']:.2f}" for r in found), ""]
    tables = {
        "indices": [[row[0], truth, *row[1:]] for row, truth in zip(means, truths, strict=True)],
        "spreads": side_by_side("Group", list(TERMS), spreads, paper_spreads),
        "selection": side_by_side("Group", ["S ≤ ρ", "S > ρ", *TERMS], selection, PAPER_SELECTION),
    }
    for indicator, paper in PAPER_KERNELS.items():
        ours = [
            [
                cell(summary, (n, noise, f"{name} {k}", indicator, ""), *FORMATS[indicator])
                for k in KERNELS
            ]
            for n, noise, name in cases
        ]
        tables[f"kernels_{indicator}"] = side_by_side("Kernel", list(KERNELS), ours, paper)
    return tables


def rate_table(results: pd.DataFrame) -> list[list[Any]]:
    rows: list[list[Any]] = [["Quantity", *(f"n = {n}" for n in RATE_SIZES), "Exponent of n"]]
    summary, logs = rgs.summarise_study(results).query("indicator == 'ER'"), np.log(RATE_SIZES)
    slope = (logs - logs.mean()) / np.sum((logs - logs.mean()) ** 2)
    for name, part in summary.groupby("estimator", sort=False):
        mean, se = part.sort_values("n")[["mean", "se"]].to_numpy().T
        error = np.linalg.norm(slope * se / mean)
        cells = [f"{value:.4f}" for value in mean]
        rows.append([f"ER, {name}", *cells, f"{slope @ np.log(mean):.2f} ± {error:.2f}"])
    designs = (np.random.default_rng(0).random((n, 3)) for n in RATE_SIZES)
    rates = [np.sum(rgs.critical_rates(rgs.anova_grams(X, inputs=(0, 1))) ** 2) for X in designs]
    cells = [f"{value:.4f}" for value in rates]
    return [*rows, ["Σ ν² of the seven groups", *cells, f"{slope @ np.log(rates):.2f}"]]


def main() -> None:
    arguments = study_arguments(__doc__, PAGES / "paper-study.md", 100)
    page, count = arguments.page, arguments.replications
    options = {"test_set": True, "folder": RESULTS / "paper", "n_jobs": arguments.jobs}
    parts = [rgs.run_study(estimators(KERNELS[:1]), G, [50, 100, 200], [0, 0.2], count, **options)]
    parts += [rgs.run_study(estimators(KERNELS[1:]), G, *s, count, **options) for s in DETAILED]
    results = pd.concat(parts)
    summary = rgs.summarise_study(results).set_index(
        ["n", "noise", "estimator", "indicator", "term"]
    )
    for name, rows in {"main": main_table(summary), **detailed_tables(summary)}.items():
        write_section(page, name, table(rows))
    gaps = results.query("indicator == 'gap'")["value"]
    write_section(
        page, "gap", f"The largest gap of the {len(gaps)} chosen fits is {gaps.max():.1e}."
    )

    tuned = {**estimators(KERNELS[:1]), "theoretical tuning": TheoreticalTuning()}
    results = rgs.run_study(tuned, G, RATE_SIZES, 0.2, min(count, RATE_REPLICATIONS), **options)
    write_section(page, "rate", table(rate_table(results)))


if __name__ == "__main__":
    main()

"""Every table of the paper's simulation study, beside ours, under the choices that it leaves open.

The tables in ON_PAGE go into the manual, and the others are only printed.
Finished replications are kept in validation/results/, so an interrupted run resumes.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import PAGES, RESULTS, remembered, study_arguments, table, write_section
from paper_fits import DEPTHS, NOTABLE, PROCEDURES, TRUE_INDICES, Case, G, by_library, replicate
from tqdm import tqdm

__all__ = ["PAPER", "SETTINGS", "G"]  # accuracy.py compares the default fit with these

SETTINGS = [(n, noise) for noise in (0.0, 0.2) for n in (50, 100, 200)]
DETAILED = [(50, 0.0), (100, 0.2)]
KERNELS = ("matern", "gaussian", "brownian", "mixed")
TERMS = ("x0", "x1", "x2", "x0:x1", "x0:x2", "x1:x2", "x0:x1:x2")
REPLICATIONS = {"plain": 100, "swapped": 50, "greedy": 100}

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
# Each indicator's title and scale, the decimals of our figures, and the fewest of the paper's.
FORMATS = {"R2": ("R²", 1, 3, 3), "ER": ("ER", 1, 4, 3), "GE": ("100 GE", 100, 3, 2)}
PAPER_REPLICATIONS = 100
# Three figures with nothing but Monte Carlo error all stay within it at least 95 times in 100.
MOST_STANDARD_ERRORS = 2.4

# The choices that came closest to the paper on other samples than these.
DESIGN, RULE = "greedy", f"depth {DEPTHS[0]}"
MU_GRIDS = {"our grids": "our grids", RULE: "short grid"}
SUPPORT_RULES = {
    "our grids": "Our grids",
    RULE: "The short grid of μ",
    "gamma 0": "Only γ = 0",
    "half steps": "μ and γ by factors of √2",
    "fine lambda": "A grid of λ four times as fine",
    "third of lambda": "A third of the best λ",
    "best proposed": "The proposed support of least GE",
    "true support": "The true support",
}
SETTING_TITLES = [f"n = {n}, σ = {noise:g}" for n, noise in SETTINGS]
ON_PAGE = ("main", "supports")

Rows = Iterator[list[Any]]


def cases(count: int) -> Iterator[Case]:
    """Replications come outermost, so that an interrupted study has some of every setting."""
    for k, (design, most) in product(range(count), REPLICATIONS.items()):
        if k < most:
            yield from (Case(design, "matern", *setting, k) for setting in SETTINGS)
        if design == DESIGN:
            yield from (Case(design, c, *s, k) for c, s in product(KERNELS[1:3], DETAILED))


def run(
    measure: Callable[[Case], Iterable[dict[str, Any]]], wanted: list[Case], jobs: int
) -> pd.DataFrame:
    """A row per case, procedure and rule."""
    folder = RESULTS / "paper" / measure.__name__
    calls = (
        delayed(remembered)(folder / f"{'-'.join(map(str, case))}.json", partial(measure, case))
        for case in wanted
    )
    found = tqdm(Parallel(jobs, return_as="generator")(calls), total=len(wanted), mininterval=1)
    return pd.DataFrame(
        case._asdict() | row for case, rows in zip(wanted, found, strict=True) for row in rows
    )


class Study:
    """The replications of each procedure and setting, under each choice."""

    def __init__(self, results: pd.DataFrame) -> None:
        keys = ["procedure", "n", "noise", "design", "rule"]
        by_kernel = results[(results["design"] == DESIGN) & (results["rule"] == RULE)]
        best = by_kernel.groupby([*keys, "replication"])["test error"].idxmin()
        results = pd.concat([results, results.loc[best].assign(kernel="mixed")])
        self.parts = dict(iter(results.groupby([*keys, "kernel"])))

    def values(
        self,
        column: str,
        procedure: str,
        setting: tuple[int, float],
        design: str = DESIGN,
        rule: str = RULE,
        kernel: str = "matern",
    ) -> np.ndarray:
        """A row per replication, or none if this was not run."""
        part = self.parts.get((procedure, *setting, design, rule, kernel))
        return np.array([] if part is None else part[column].tolist(), dtype=float)

    def compared(
        self, column: str, procedure: str, setting: tuple[int, float], **choice: str
    ) -> tuple[str, bool]:
        """Our figure for a cell of the paper's main tables, and whether the two agree."""
        indicator = column.split()[0]
        values = self.values(column, procedure, setting, **choice)
        return compare(values, indicator, published(indicator, procedure, setting))


def published(indicator: str, procedure: str, setting: tuple[int, float]) -> str:
    return as_printed(
        indicator, PAPER[indicator][PROCEDURES.index(procedure)][SETTINGS.index(setting)]
    )


def as_printed(indicator: str, value: float) -> str:
    decimals = FORMATS[indicator][3]
    return f"{value:.{decimals}f}" if round(value, decimals) == value else str(value)


def cell(values: np.ndarray, decimals: int) -> str:
    error = values.std(ddof=1) / np.sqrt(len(values))
    return f"{values.mean():.{decimals}f} ± {error:.{decimals}f}"


def marked(values: np.ndarray, decimals: int, theirs: str) -> tuple[str, bool]:
    """Our mean, in bold if it misses the paper's, and whether they agree.

    The paper's replications are taken to have the spread of ours.
    """
    error = values.std(ddof=1) * np.sqrt(1 / len(values) + 1 / PAPER_REPLICATIONS)
    rounding = 0.5 * 10.0 ** -len(theirs.partition(".")[2])
    agree = abs(values.mean() - float(theirs)) <= MOST_STANDARD_ERRORS * error + rounding
    return cell(values, decimals) if agree else f"**{cell(values, decimals)}**", bool(agree)


def compare(values: np.ndarray, indicator: str, theirs: str) -> tuple[str, bool]:
    _, scale, decimals, _ = FORMATS[indicator]
    return marked(scale * values, decimals, theirs) if len(values) else ("not run", False)


def choices_table(study: Study) -> Rows:
    choices = [{"design": d, "rule": r} for r, d in product(MU_GRIDS, REPLICATIONS)]
    titles = [f"{c['design'].title()}, {MU_GRIDS[c['rule']]}" for c in choices]
    yield ["Procedure", "n", "σ", *titles]

    def misses(ge: str, row: tuple[str, tuple[int, float]], choice: dict[str, str]) -> str:
        columns = {"R²": "R2", "ER": "ER", "GE": ge}
        return ", ".join(k for k, c in columns.items() if not study.compared(c, *row, **choice)[1])

    rows = list(product(PROCEDURES, SETTINGS))
    for procedure, (n, noise) in rows:
        cells = [misses("GE", (procedure, (n, noise)), choice) or "✓" for choice in choices]
        yield [procedure, n, f"{noise:g}", *cells]
    for title, ge in (("Rows reproduced", "GE"), ("With empirical variances", "GE empirical")):
        yield [title, "", "", *(sum(not misses(ge, row, c) for row in rows) for c in choices)]


def main_table(study: Study) -> Rows:
    titles = [text for title, *_ in FORMATS.values() for text in (title, "Paper")]
    yield ["Procedure", "n", "σ", *titles, "100 GE, empirical"]
    for procedure, (n, noise) in product(PROCEDURES, SETTINGS):
        key = procedure, (n, noise)
        cells = [text for k in PAPER for text in (study.compared(k, *key)[0], published(k, *key))]
        yield [procedure, n, f"{noise:g}", *cells, study.compared("GE empirical", *key)[0]]


def by_setting(
    study: Study, indicator: str, procedure: str, choices: dict[str, dict[str, str]]
) -> Rows:
    """The paper's figures, then a row for each choice. There is a column per setting."""
    yield ["Paper", *(published(indicator, procedure, setting) for setting in SETTINGS)]
    for title, choice in choices.items():
        yield [title, *(study.compared(indicator, procedure, s, **choice)[0] for s in SETTINGS)]


def designs_table(study: Study) -> Rows:
    yield ["Figure", "Design", *SETTING_TITLES]
    choices = {design.title(): {"design": design, "rule": "our grids"} for design in REPLICATIONS}
    for indicator, procedure in product(PAPER, PROCEDURES):
        for k, row in enumerate(by_setting(study, indicator, procedure, choices)):
            yield ["" if k else f"{FORMATS[indicator][0]}, {procedure}", *row]


def depths_table(study: Study) -> Rows:
    yield ["Least μ", *SETTING_TITLES]
    choices = {f"`mu_max` / {2**k}": {"rule": f"depth {k}"} for k in sorted(DEPTHS)}
    yield from by_setting(study, "ER", "gs", choices | {"Our grids": {"rule": "our grids"}})


def supports_table(study: Study) -> Rows:
    yield ["Rule", *SETTING_TITLES]
    yield from by_setting(study, "GE", "ridge", {t: {"rule": r} for r, t in SUPPORT_RULES.items()})


def proposals_table(study: Study) -> Rows:
    yield ["", *SETTING_TITLES]
    for title, column, scale in (
        ("Supports proposed", "supports", 1),
        ("A right one is proposed, %", "proposed", 100),
        ("A right one is chosen, %", "chosen", 100),
    ):
        found = (study.values(column, "ridge", s, rule="best proposed") for s in SETTINGS)
        yield [title, *(cell(scale * values, 0) for values in found)]


def side_by_side(
    title: str, labels: Iterable[str], ours: list[list[str]], paper: list[list[Any]]
) -> Rows:
    """A row per label, and a pair of columns per detailed setting and procedure."""
    names = [
        f"{name}, n = {n}, σ = {noise:g}" for (n, noise), name in product(DETAILED, PROCEDURES)
    ]
    columns = [column for pair in zip(ours, paper, strict=True) for column in pair]
    yield [title, *(text for name in names for text in (name, "Paper"))]
    yield from map(list, zip(labels, *columns, strict=True))


def detailed_tables(study: Study) -> Iterator[tuple[str, Rows]]:
    keys = [(procedure, setting) for setting, procedure in product(DETAILED, PROCEDURES)]
    printed = [row.split(", ") for row in PAPER_INDICES]  # each "mean (sd)", then the sum
    means = [[text.split()[0] for text in row] for row in printed]
    truths = zip(TERMS, 100 * TRUE_INDICES[NOTABLE], strict=True)
    labels = [*(f"{term} ({truth:.2f})" for term, truth in truths), "sum"]
    for column in ("indices", "indices empirical"):
        ours = []
        for key, theirs in zip(keys, means, strict=True):
            found = 100 * study.values(column, *key)[:, NOTABLE]
            pairs = zip([*found.T, found.sum(axis=1)], theirs, strict=True)
            ours.append([marked(values, 2, text)[0] for values, text in pairs])
        yield column.replace(" ", "_"), side_by_side("Group (true)", labels, ours, means)

    spreads = [100 * study.values("indices", *key)[:, NOTABLE].std(axis=0, ddof=1) for key in keys]
    ours = [[f"{value:.1f}" for value in column] for column in spreads]
    paper_spreads = [[text.split()[1].strip("()") for text in row[:-1]] for row in printed]
    yield "spreads", side_by_side("Group", TERMS, ours, paper_spreads)

    ours = []
    for key in keys:
        selected = 100 * study.values("selected", *key)
        small, large = selected[:, ~NOTABLE], selected[:, NOTABLE]
        ours.append([cell(v, 0) for v in (small.mean(axis=1), large.mean(axis=1), *large.T)])
    yield "selection", side_by_side("Group", ["S ≤ ρ", "S > ρ", *TERMS], ours, PAPER_SELECTION)

    for indicator, figures in PAPER_KERNELS.items():
        texts = [[as_printed(indicator, value) for value in column] for column in figures]
        ours = [
            [
                compare(study.values(indicator, *key, kernel=kernel), indicator, text)[0]
                for kernel, text in zip(KERNELS, column, strict=True)
            ]
            for key, column in zip(keys, texts, strict=True)
        ]
        yield f"kernels_{indicator}", side_by_side("Kernel", KERNELS, ours, texts)


def checks(results: pd.DataFrame, library: pd.DataFrame) -> str:
    both = library.merge(results, on=[*Case._fields, "procedure", "rule"])
    difference = max(
        np.abs(np.stack(both[f"{column}_x"]) - np.stack(both[f"{column}_y"])).max()
        for column in ("indices", "indices empirical")
    )
    return (
        f"On the {len(both)} fits that `RGSRegressorCV` repeats, no index differs by more than "
        f"{difference:.1e}.\nThe largest gap of a chosen sparse fit is {results['gap'].max():.1e}."
    )


def main() -> None:
    arguments = study_arguments(__doc__, PAGES / "paper-study.md", max(REPLICATIONS.values()))
    results = run(replicate, list(cases(arguments.replications)), arguments.jobs)
    library = run(by_library, list(cases(1)), arguments.jobs)
    study = Study(results)
    tables = {
        "choices": choices_table(study),
        "main": main_table(study),
        "designs": designs_table(study),
        "depths": depths_table(study),
        "supports": supports_table(study),
        "proposals": proposals_table(study),
        **dict(detailed_tables(study)),
    }
    for name, rows in tables.items():
        write_section(arguments.page if name in ON_PAGE else None, name, table(list(rows)))
    write_section(arguments.page, "checks", checks(results, library))


if __name__ == "__main__":
    main()

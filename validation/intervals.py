"""How often the 90% intervals hold the true indices, and how wide they are.

Finished fits are kept in validation/results/, so an interrupted run resumes.
"""

import functions
import pandas as pd
from accuracy import SIZES, Default
from pages import DOCS, RESULTS, study_arguments, table, write_section

import rgs_cvx as rgs

NAMES = ("g-function", "Ishigami", "OTL circuit", "Genz continuous")
SMALLEST_INDEX = 0.01


def cell(results: pd.DataFrame) -> str:
    """Indices of one fit are correlated, so the error is that of the mean over replications."""
    by_fit = results.pivot_table("value", "replication", "indicator")
    terms, totals = by_fit["covered"], by_fit["total_covered"]
    return (
        f"{terms.mean():.0%} ± {100 * terms.sem():.0f}, {by_fit['width'].mean():.2g}; "
        f"{totals.mean():.0%}, {by_fit['total_width'].mean():.2g}"
    )


def main() -> None:
    arguments = study_arguments(__doc__, DOCS / "intervals.md", 25)
    options = {"folder": RESULTS / "coverage", "n_jobs": arguments.jobs}
    # The subsamples serve only the selection frequencies.
    model = {"ours": Default(inputs=(0, 1), interval_level=0.9, n_subsamples=1)}
    rows = [["function", "noise", *(f"n = {n}" for n in SIZES)]]
    for function in [*functions.development(), *functions.held_out()]:
        if function.name not in NAMES:
            continue
        noises = [0, functions.noise_of(function)]
        results = rgs.run_study(model, function, SIZES, noises, arguments.replications, **options)
        for noise, part in results[results["truth"] > SMALLEST_INDEX].groupby("noise"):
            cells = [cell(of_size) for _, of_size in part.groupby("n")]
            rows.append([function.name, "yes" if noise else "no", *cells])
    write_section(arguments.page, "coverage", table(rows))


if __name__ == "__main__":
    main()

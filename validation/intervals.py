"""How often the 90% intervals hold the true indices, and how wide they are.

Finished fits are kept in validation/results/, so an interrupted run resumes.
"""

import functions
import pandas as pd
from accuracy import SIZES
from pages import PAGES, RESULTS, study_arguments, table, write_section

import rgs_cvx as rgs

NAMES = ("g-function", "Ishigami", "OTL circuit", "Genz continuous")
SMALLEST_INDEX = 0.01


def cells(results: pd.DataFrame) -> dict[str, list[str]]:
    """Indices of one fit are correlated, so the error is that of the mean over replications."""
    by_fit = results.pivot_table("value", "replication", "indicator")
    mean, error = by_fit.mean(), by_fit["covered"].sem()
    return {
        "terms": [f"{100 * mean['covered']:.0f} ± {100 * error:.0f}", f"{mean['width']:.2g}"],
        "totals": [f"{100 * mean['total_covered']:.0f}", f"{mean['total_width']:.2g}"],
    }


def main() -> None:
    arguments = study_arguments(__doc__, PAGES / "coverage.md", 6)
    options = {"folder": RESULTS / "coverage", "n_jobs": arguments.jobs}
    # The subsamples serve only the selection frequencies.
    model = {"ours": rgs.RGSRegressorCV(inputs=(0, 1), interval_level=0.9, n_subsamples=1)}
    titles = [f"{title}, n = {n}" for n in SIZES for title in ("Coverage in %", "Width")]
    tables = {name: [["Function", "Noise", *titles]] for name in ("terms", "totals")}
    for function in [*functions.development(), *functions.held_out()]:
        if function.name not in NAMES:
            continue
        noises = [0, functions.noise_of(function)]
        results = rgs.run_study(model, function, SIZES, noises, arguments.replications, **options)
        for noise, part in results[results["truth"] > SMALLEST_INDEX].groupby("noise"):
            by_size = [cells(of_size) for _, of_size in part.groupby("n")]
            for name, rows in tables.items():
                figures = [cell for found in by_size for cell in found[name]]
                rows.append([function.name, "yes" if noise else "no", *figures])
    for name, rows in tables.items():
        write_section(arguments.page, name, table(rows))


if __name__ == "__main__":
    main()

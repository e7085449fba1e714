"""How the risk of the paper's procedures falls with n, beside the rate that its theory gives.

Finished fits are kept in validation/results/, so an interrupted run resumes.
"""

from typing import Any

import numpy as np
import pandas as pd
from pages import PAGES, RESULTS, study_arguments, table, write_section
from paper_fits import PROCEDURES, G

import rgs_cvx as rgs

RATE_SIZES = (50, 100, 200, 400)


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
    arguments = study_arguments(__doc__, PAGES / "paper-study.md", 10)
    options = {"test_set": True, "folder": RESULTS / "paper", "n_jobs": arguments.jobs}
    tuned: dict[str, Any] = {
        f"{name} matern": rgs.RGSRegressorCV(procedure=name, kernel="matern", inputs=(0, 1))
        for name in PROCEDURES
    }
    tuned["theoretical tuning"] = TheoreticalTuning()
    results = rgs.run_study(tuned, G, RATE_SIZES, 0.2, arguments.replications, **options)
    write_section(arguments.page, "rate", table(rate_table(results)))


if __name__ == "__main__":
    main()

"""What weights, Huber's loss and limits on the groups gain, and what the guide adds under them.

Finished fits are kept in validation/results/options/.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import engineering_development
import engineering_held_out
import numpy as np
from engineering_settings import FLOOR
from joblib import Parallel, delayed
from models import Model
from pages import PAGES, RESULTS, remembered, study_arguments, table, write_section
from scipy.stats import qmc

import rgs_cvx as rgs

RUNS, NOISE, RESAMPLES = 70, 0.1, 1000
# Each row compares a fit with another on the same runs.
ROWS = {
    "Correct weights / none": ("weights", "no weights"),
    "Under weights: with the guide / without": ("weights", "weights, unguided"),
    "Huber's loss with the outliers / least squares without any": ("Huber", "clean"),
    "Under Huber's loss: with the guide / without": ("Huber", "Huber, unguided"),
    "Under `max_groups`, one for each input: with the guide / without": ("few", "few, unguided"),
}


def errors(model: Model, seed: int) -> Iterator[dict[str, float]]:
    warnings.simplefilter("ignore")
    function, rng, d = model.known(), np.random.default_rng(seed), len(model.laws)
    shares = qmc.LatinHypercube(d, seed=rng).random(RUNS)
    X = np.column_stack([law.ppf(u) for law, u in zip(model.laws, shares.T, strict=True)])
    exact, noise = function(X), NOISE * function.sd * rng.normal(size=RUNS)
    sizes, wild = np.where(np.arange(RUNS) % 3, 1.0, 10.0), 20 * function.sd * (np.arange(RUNS) < 3)

    def error(y: np.ndarray, weights: Any = None, **settings: Any) -> float:
        # Only the indices are scored, so any test set will do to save the folds.
        estimator = rgs.RGSRegressorCV(inputs=list(model.laws), **settings)
        sobol = estimator.fit(X, y, X_test=X, y_test=y, sample_weight=weights).sobol_
        apart = np.append(sobol.first_order - function.first_order, sobol.total - function.total)
        return FLOOR + float(apart @ apart)

    fits = {
        "weights": partial(error, exact + sizes * noise, sizes**-2),
        "Huber": partial(error, exact + noise + wild, loss=rgs.Huber(2 * NOISE * function.sd)),
        "few": partial(error, exact + noise, max_groups=d),
    }
    yield (
        {"clean": error(exact + noise), "no weights": error(exact + sizes * noise)}
        | {name: fit() for name, fit in fits.items()}
        | {f"{name}, unguided": fit(guided=False) for name, fit in fits.items()}
    )


def main() -> None:
    arguments = study_arguments(__doc__, PAGES / "accuracy.md", 2)
    models = [*engineering_development.MODELS, *engineering_held_out.MODELS]
    found = Parallel(arguments.jobs)(
        delayed(remembered)(RESULTS / "options" / f"{m.name} {seed}.json", partial(errors, m, seed))
        for m in models
        for seed in range(arguments.replications)
    )
    rows, picks = (
        [["Fits", "Ratio"]],
        np.random.default_rng(0).choice(len(models), (RESAMPLES, len(models))),
    )
    for title, names in ROWS.items():
        means = np.reshape(
            [[one[name] for name in names] for (one,) in found], (len(models), -1, 2)
        ).mean(1)
        logs = np.log(means[:, 0] / means[:, 1])
        low, high = np.exp(np.quantile(logs[picks].mean(axis=1), [0.05, 0.95]))
        rows.append([title, f"{np.exp(logs.mean()):.2f} ({low:.2f} to {high:.2f})"])
    write_section(arguments.page, "options", table(rows))


if __name__ == "__main__":
    main()

"""What each part of the default fit gains: the error without it, over the error with it.

Finished fits are kept in validation/results/published/parts/.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

import engineering_development
import numpy as np
import pandas as pd
from engineering import ratio
from engineering_settings import errors
from models import Model, polynomial
from pages import PAGES, study_arguments, table, write_section
from published_fits import measured
from published_models import HALVES
from scipy import stats

import rgs_cvx as rgs
from rgs_cvx.gp.learner import Learner
from rgs_cvx.gp.search.kernels import plausible_coordinates
from rgs_cvx.gp.search.parameters import SHAPE_BOUNDS
from rgs_cvx.gp.search.transforms import OutputRange
from rgs_cvx.tuning.adaptive.steps import Steps

SELECT, TRANSFORMED = Steps.select, Learner._transformed
# Only development models, so that what is learned here may guide the next change.
MODELS = [*HALVES["development"], *engineering_development.MODELS]
FEW_OF_MANY = [model.name for model in MODELS if model.kind == "sparse"]


def sum_of(name: str, laws: list[Any], runs: int) -> Model:
    shares = np.random.default_rng(0).random((len(laws), runs))
    design = np.column_stack([law.ppf(share) for law, share in zip(laws, shares, strict=True)])
    return polynomial(name, "sum", laws, [1] * len(laws), design=design)


# Sums of our own that least squares gets right, and that are harder than any published one.
HARD_SUMS = [
    sum_of("Heavy tail", [stats.lognorm(1.5), stats.norm(0, 9)], 60),
    sum_of("Few runs", [stats.uniform()] * 30, 45),
]
# The indices do not depend on Q2, so a few runs stand in as a test set, which saves the folds.
TEST_ROWS = 10


def unchanged(first: Any) -> Any:
    return first


def selecting_all(steps: Steps, regression: Any) -> Any:
    fit = SELECT(steps, regression)
    theta = dict.fromkeys(regression.multiples, np.ones(len(regression.typical)))
    return replace(fit, metamodel=replace(fit.metamodel, theta=theta))


def floors_alone(learner: Learner) -> Any:
    return TRANSFORMED(learner) if OutputRange.of(learner.y).reached else None


# Part -> a name in the package, and what replaces it.
PARTS = {
    "nothing": ("gp.learner.Learner._transformed", TRANSFORMED),
    "the transform": ("gp.learner.Learner._transformed", floors_alone),
    "the floor": ("gp.search.transforms.LEAST_TIES", 2),
    "the direction": ("gp.learner.with_direction", unchanged),
    "the coordinates": (
        "gp.search.kernels.plausible_coordinates",
        lambda law: plausible_coordinates(law)[:1],
    ),
    "the line": ("gp.search.parameters.SHAPE_BOUNDS", np.r_[SHAPE_BOUNDS[:2], [[-14, -14]]]),
    "the shared priors": ("gp.search.parameters._pooled", lambda own, *_: np.diag(own**-2)),
    "inputs that are alike": ("gp.learner.from_regression", unchanged),
    "the quadratic regression": ("gp.learner.quadratic", lambda *_: None),
    "the variances of groups": ("gp.learner.with_variances", unchanged),
    "the pruning": ("gp.learner.supported", unchanged),
    "the sparse step": ("tuning.adaptive.steps.Steps.select", selecting_all),
}


@dataclass
class Without:
    part: str
    inputs: Any = None

    def fit(self, X: np.ndarray, y: np.ndarray) -> None:
        name, replacement = PARTS[self.part]
        with patch(f"rgs_cvx.{name}", replacement):
            test = {"X_test": X[:TEST_ROWS], "y_test": y[:TEST_ROWS]}
            self.sobol_ = rgs.RGSRegressorCV(inputs=self.inputs).fit(X, y, **test).sobol_


def rows(results: pd.DataFrame) -> Iterator[list[str]]:
    sets = {
        "All": [model.name for model in MODELS],
        "Few of many": FEW_OF_MANY,
        "Surfaces": [model.name for model in MODELS if model.kind == "surface"],
        "Hard sums": [model.name for model in HARD_SUMS],
    }
    yield ["Switched off", *sets, "Model that suffers most"]
    found = errors(results)
    for part in list(PARTS)[1:]:
        pair = found[[f"without {part}", "without nothing"]].set_axis(["ours", "whole"], axis=1)
        means = pair.loc[sets["All"]].groupby(["function", "noise"]).mean()
        by_model = np.exp(np.log(means["ours"] / means["whole"]).groupby("function").mean())
        cells = ["{} ({})".format(*ratio(pair.loc[names], "whole")) for names in sets.values()]
        yield [part.capitalize(), *cells, f"{by_model.idxmax()}, {by_model.max():.2f}"]


def main() -> None:
    arguments = study_arguments(__doc__, PAGES / "published.md", 3)
    methods = {f"without {part}": Without(part) for part in PARTS}
    results = measured(methods, MODELS + HARD_SUMS, arguments.replications, arguments.jobs, "parts")
    write_section(arguments.page, "parts", table(list(rows(results))))


if __name__ == "__main__":
    main()

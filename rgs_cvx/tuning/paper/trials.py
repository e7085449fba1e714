"""The fits that the paper's procedures compare, on subsets of the design."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import require_floats
from rgs_cvx.constraints.costs import TUNING_VIOLATION
from rgs_cvx.constraints.fitter import Fitter
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.ridge import ridge_fits
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.folds import Rows
from rgs_cvx.tuning.interface import Outcome, Support
from rgs_cvx.tuning.paper.grids import Grid

Candidate = tuple[float, ...]


@dataclass(frozen=True)
class Trials:
    """Fits on subsets of the design, each predicting every target row.

    ``cross`` holds the matrices between the targets and the design, one per group.
    """

    fitter: Fitter
    targets: Array
    cross: Mapping[Group, Array]
    mu_weights: Array
    gamma_weights: Array
    grids: tuple[Grid, ...]
    max_groups: int | None
    n_kernels: int  # on offer, each with trials of its own

    @property
    def training(self) -> Training:
        return self.fitter.training

    def require_room(self, count: int) -> None:
        """Refuse to keep ``count`` predictions of every target, if they cannot fit."""
        # Beside them lie the matrices between the targets and the design.
        matrices = (len(self.training.space.kernels) + 3) * len(self.training.y)
        require_floats(
            self.n_kernels * (count + matrices) * len(self.targets),
            f"Comparing {self.n_kernels * count} fits on {len(self.targets)} rows",
            "Use shorter grids or fewer test rows",
        )

    def scales(self, rows: Rows) -> tuple[float, float]:
        """The units of the mu and gamma grids, from the training rows alone."""
        index = np.array(rows)
        return (
            self.training.mu_max(index, self.mu_weights) if self.grids[0].relative else 1.0,
            self.training.gamma_unit(index) if self.grids[1].relative else 1.0,
        )

    def lambda_scale(self, support: Support) -> float:
        if not (self.grids[2].relative and support):
            return 1.0
        grams = self.training.grams
        return float(grams.traces[[grams.position[g] for g in support]].sum()) / grams.n_rows

    def fits(
        self, rows: Rows, points: Sequence[Candidate], loosest: float = 0.0
    ) -> Iterator[FitRecord]:
        mu_unit, gamma_unit = self.scales(rows)
        penalties = [
            (point[0] * mu_unit * self.mu_weights, point[1] * gamma_unit * self.gamma_weights)
            for point in points
        ]
        return self.fitter.fits(np.array(rows), penalties, loosest)

    def sparse(self, rows: Rows, points: Sequence[Candidate]) -> Iterator[Outcome]:
        """The ridge-group-sparse fit at each (mu, gamma)."""
        for fit in self.fits(rows, points, TUNING_VIOLATION):
            predictions, misses = (
                self._predict(rows, fit.metamodel),
                self.fitter.misses(fit, TUNING_VIOLATION),
            )
            yield Outcome(fit.support, predictions, fit.gap or 0.0, fit.rank_limited, tuple(misses))

    def _predict(self, rows: Rows, model: Metamodel) -> Array:
        if len(model.centres) > len(rows):
            return model(self.targets)
        predictions = np.full(len(self.targets), model.intercept)
        padded = np.zeros(len(self.training.y))
        for group, theta in model.theta.items():
            padded[list(rows)] = theta
            predictions += self.cross[group] @ padded
        return predictions

    def ridge(self, support: Support, subsets: Sequence[Rows]) -> Iterator[Array]:
        """For each subset of rows, the predictions of a ridge fit at every lambda of the ladder."""
        y, gram = self.training.y, self.training.grams.summed(dict.fromkeys(support, 1.0))
        cross = gram
        if self.cross is not self.training.grams:
            cross = sum((self.cross[g] for g in support), np.zeros((len(self.targets), len(y))))
        lambdas = np.array(self.grids[2].ladder) * self.lambda_scale(support)
        for rows in map(list, subsets):
            intercepts, coefficients = ridge_fits(gram[np.ix_(rows, rows)], y[rows], lambdas)
            yield intercepts[:, None] + coefficients @ cross[:, rows].T


@dataclass(frozen=True)
class Reselection:
    """The sparse fit with given kernels and penalties, on other rows."""

    fitter: Fitter
    mu: Array
    gamma: Array

    def subsample(self, rows: Rows, _: Sequence[Rows]) -> Iterator[Outcome]:
        for fit in self.fitter.fits(np.array(rows), [(self.mu, self.gamma)], TUNING_VIOLATION):
            yield Outcome(fit.support, np.empty(0), fit.gap or 0.0)

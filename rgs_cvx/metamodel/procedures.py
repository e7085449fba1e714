"""The paper's two tuning procedures, as sources of held-out predictions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from rgs_cvx.checks import Array
from rgs_cvx.metamodel.fitter import Fit, Fitter
from rgs_cvx.metamodel.folds import Rows, Search
from rgs_cvx.metamodel.function import Metamodel
from rgs_cvx.metamodel.grids import Grid
from rgs_cvx.optim.path import in_path_order
from rgs_cvx.optim.ridge import ridge_fits, ridge_gap
from rgs_cvx.space.groups import Group

Candidate = tuple[float, ...]
Support = tuple[Group, ...]
Request = tuple[Search, Sequence[Grid]]
# What a batch of fits shares, and what differs from one fit to the next.
Task = tuple[Any, Sequence[Any]]
# Collects what a generator yields for each task, perhaps in parallel.
Runner = Callable[[Callable[..., Iterator[Any]], list[Task]], list[list[Any]]]

# Violations below this share of sd(y) hardly move a prediction error, and are slow to remove.
TUNING_VIOLATION = 1e-2


class Outcome(NamedTuple):
    support: Support
    predictions: Array
    gap: float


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

    def scales(self, rows: Rows) -> tuple[float, float]:
        """The units of the mu and gamma grids, from the training rows alone."""
        index = np.array(rows)
        return (
            self.fitter.mu_max(index, self.mu_weights) if self.grids[0].relative else 1.0,
            float(self.fitter.y[index].std()) if self.grids[1].relative else 1.0,
        )

    def lambda_scale(self, support: Support) -> float:
        if not (self.grids[2].relative and support):
            return 1.0
        grams = self.fitter.grams
        return float(grams.traces[[grams.position[g] for g in support]].sum()) / grams.n_rows

    def fits(self, rows: Rows, points: Sequence[Candidate], loosest: float = 0.0) -> Iterator[Fit]:
        mu_unit, gamma_unit = self.scales(rows)
        penalties = [
            (point[0] * mu_unit * self.mu_weights, point[1] * gamma_unit * self.gamma_weights)
            for point in points
        ]
        return self.fitter.fits(np.array(rows), penalties, loosest)

    def sparse(self, rows: Rows, points: Sequence[Candidate]) -> Iterator[Outcome]:
        """The ridge-group-sparse fit at each (mu, gamma)."""
        for fit in self.fits(rows, points, TUNING_VIOLATION):
            yield Outcome(tuple(fit.model.theta), self._predict(rows, fit.model), fit.gap or 0.0)

    def _predict(self, rows: Rows, model: Metamodel) -> Array:
        if len(model.centres) > len(rows):
            return model(self.targets)
        predictions = np.full(len(self.targets), model.intercept)
        padded = np.zeros(len(self.fitter.y))
        for group, theta in model.theta.items():
            padded[list(rows)] = theta
            predictions += self.cross[group] @ padded
        return predictions

    def support_gram(self, support: Support) -> Array:
        return sum((self.fitter.grams[g] for g in support), np.zeros((len(self.fitter.y),) * 2))

    def ridge(self, support: Support, subsets: Sequence[Rows]) -> Iterator[Array]:
        """For each subset of rows, the predictions of a ridge fit at every lambda of the ladder."""
        y, gram = self.fitter.y, self.support_gram(support)
        cross = gram
        if self.cross is not self.fitter.grams:
            cross = sum((self.cross[g] for g in support), np.zeros((len(self.targets), len(y))))
        lambdas = np.array(self.grids[2].ladder) * self.lambda_scale(support)
        for rows in map(list, subsets):
            intercepts, coefficients = ridge_fits(gram[np.ix_(rows, rows)], y[rows], lambdas)
            yield intercepts[:, None] + coefficients @ cross[:, rows].T


class GroupSparse:
    """Proc. GS: choose (mu, gamma) by the prediction error of the sparse fit itself."""

    dimensions = 2

    def __init__(self, trials: Trials, run: Runner) -> None:
        self.trials, self.run = trials, run
        self.outcomes: dict[tuple[Rows, Candidate], Outcome] = {}

    def prepare(self, requests: Sequence[Request]) -> None:
        """Make the fits that these searches need on these grids."""
        self._fit_grids((rows, grids) for search, grids in requests for rows, _ in search.splits)
        if self.trials.max_groups:
            self._fit_grids((search.train, grids) for search, grids in requests)

    def support(self, search: Search, candidate: Candidate) -> Support:
        """The groups that a candidate selects on the search's training rows."""
        return self.outcomes[search.train, candidate[:2]].support

    def prepare_scoring(self, choices: Sequence[tuple[Search, Candidate]]) -> None:
        """Make the fits that score these choices."""
        self._fit((search.train, choice[:2]) for search, choice in choices)

    def _fit_grids(self, needs: Iterable[tuple[Rows, Sequence[Grid]]]) -> None:
        self._fit(
            (rows, point)
            for rows, grids in needs
            for point in product(grids[0].values, grids[1].values)
        )

    def _fit(self, keys: Iterable[tuple[Rows, Candidate]]) -> None:
        self._fill(self.outcomes, self.trials.sparse, keys, in_path_order)

    def _fill(
        self,
        cache: dict[Any, Any],
        function: Callable[..., Iterator[Any]],
        keys: Iterable[tuple[Any, Any]],
        arrange: Callable[[list[Any]], list[Any]] = list,
    ) -> None:
        """Compute the (shared, item) keys that ``cache`` lacks, one batch per shared part."""
        missing = defaultdict(list)
        for shared, item in dict.fromkeys(keys):
            if (shared, item) not in cache:
                missing[shared].append(item)
        tasks: list[Task] = [(shared, arrange(items)) for shared, items in missing.items()]
        for (shared, items), results in zip(tasks, self.run(function, tasks), strict=True):
            cache.update(zip(((shared, item) for item in items), results, strict=True))

    def predictions(self, search: Search, rows: Rows, candidate: Candidate) -> Array:
        """The predictions of a candidate of ``search``, fitted on ``rows``."""
        return self.outcomes[rows, candidate].predictions

    def penalties(self, search: Search, candidates: Sequence[Candidate]) -> dict[str, Array]:
        """The candidates in the user's units."""
        values = np.array(candidates)[:, :2] * self.trials.scales(search.train)
        return {"mu": values[:, 0], "gamma": values[:, 1]}

    def refit(self, search: Search, candidate: Candidate) -> Fit:
        return next(self.trials.fits(search.train, [candidate]))

    def selection_gap(self, search: Search, candidate: Candidate) -> float | None:
        """The gap of an earlier fit that chose the support, if there is one."""
        return None


class Ridge(GroupSparse):
    """Proc. rdg: collect the supports of the sparse fits, and choose among their ridge refits."""

    dimensions = 3

    def __init__(self, trials: Trials, run: Runner) -> None:
        super().__init__(trials, run)
        self.refits: dict[tuple[Support, Rows], Array] = {}

    def prepare(self, requests: Sequence[Request]) -> None:
        self._fit_grids((search.train, grids) for search, grids in requests)
        self._refit(
            (self.support(search, point), rows)
            for search, grids in requests
            for point in product(grids[0].values, grids[1].values)
            for rows, _ in search.splits
        )

    def prepare_scoring(self, choices: Sequence[tuple[Search, Candidate]]) -> None:
        self._refit((self.support(search, choice), search.train) for search, choice in choices)

    def _refit(self, keys: Iterable[tuple[Support, Rows]]) -> None:
        self._fill(self.refits, self.trials.ridge, keys)

    def predictions(self, search: Search, rows: Rows, candidate: Candidate) -> Array:
        by_lambda = self.refits[self.support(search, candidate), rows]
        return by_lambda[self.trials.grids[2].ladder.index(candidate[2])]

    def penalties(self, search: Search, candidates: Sequence[Candidate]) -> dict[str, Array]:
        scale = cache(self.trials.lambda_scale)
        lambdas = [c[2] * scale(self.support(search, c)) for c in candidates]
        return {**super().penalties(search, candidates), "lambda": np.array(lambdas)}

    def refit(self, search: Search, candidate: Candidate) -> Fit:
        trials, support = self.trials, self.support(search, candidate)
        space, y, gram = trials.fitter.space, trials.fitter.y, trials.support_gram(support)
        chosen = self.penalties(search, [candidate])
        (intercept,), (theta,) = ridge_fits(gram, y, chosen["lambda"])
        model = Metamodel(space, space.design, float(intercept), dict.fromkeys(support, theta))
        mu, gamma = chosen["mu"] * trials.mu_weights, chosen["gamma"] * trials.gamma_weights
        return Fit(model, mu, gamma, *ridge_gap(gram, y, float(chosen["lambda"][0]), theta))

    def selection_gap(self, search: Search, candidate: Candidate) -> float | None:
        return self.outcomes[search.train, candidate[:2]].gap


PROCEDURES = {"gs": GroupSparse, "ridge": Ridge}

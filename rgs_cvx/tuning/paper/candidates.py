"""The held-out predictions of each point of the grids, computed once and on demand."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.solving import fitted
from rgs_cvx.optim.path import in_path_order
from rgs_cvx.tuning.folds import Rows, Search
from rgs_cvx.tuning.interface import Outcome, Support
from rgs_cvx.tuning.paper.grids import Grid
from rgs_cvx.tuning.paper.trials import Candidate, Trials
from rgs_cvx.tuning.runner import Runner, Task

Request = tuple[Search, Sequence[Grid]]


class SparseFits:
    """A candidate is a pair (mu, gamma), and predicts by the sparse fit itself."""

    dimensions = 2

    def __init__(self, trials: Trials, run: Runner) -> None:
        self.trials, self.run = trials, run
        self.outcomes: dict[tuple[Rows, Candidate], Outcome] = {}
        self._predictions_held = 0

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
        self._fill(self.outcomes, self.trials.sparse, keys, 1, in_path_order)

    def _fill(
        self,
        cache: dict[Any, Any],
        function: Callable[..., Iterator[Any]],
        keys: Iterable[tuple[Any, Any]],
        predictions_each: int,
        arrange: Callable[[list[Any]], list[Any]] = list,
    ) -> None:
        """Compute the (shared, item) keys that ``cache`` lacks, one batch per shared part."""
        missing = defaultdict(list)
        for shared, item in dict.fromkeys(keys):
            if (shared, item) not in cache:
                missing[shared].append(item)
        self._predictions_held += predictions_each * sum(map(len, missing.values()))
        self.trials.require_room(self._predictions_held)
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

    def refit(self, search: Search, candidate: Candidate) -> FitRecord:
        return next(self.trials.fits(search.train, [candidate]))

    def selection_gap(self, search: Search, candidate: Candidate) -> float | None:
        """The gap of an earlier fit that chose the support, if there is one."""
        return None


class RidgeRefits(SparseFits):
    """A candidate is (mu, gamma, lambda), and predicts by a ridge refit of the sparse support."""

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
        self._fill(self.refits, self.trials.ridge, keys, len(self.trials.grids[2].ladder))

    def predictions(self, search: Search, rows: Rows, candidate: Candidate) -> Array:
        by_lambda = self.refits[self.support(search, candidate), rows]
        return by_lambda[self.trials.grids[2].ladder.index(candidate[2])]

    def penalties(self, search: Search, candidates: Sequence[Candidate]) -> dict[str, Array]:
        scale = cache(self.trials.lambda_scale)
        lambdas = [c[2] * scale(self.support(search, c)) for c in candidates]
        return {**super().penalties(search, candidates), "lambda": np.array(lambdas)}

    def refit(self, search: Search, candidate: Candidate) -> FitRecord:
        trials, support = self.trials, self.support(search, candidate)
        training, chosen = trials.training, self.penalties(search, [candidate])
        fit = fitted(
            training.ridge(dict.fromkeys(support, 1.0), chosen["lambda"][0]), trials.fitter.tol
        )
        mu, gamma = chosen["mu"] * trials.mu_weights, chosen["gamma"] * trials.gamma_weights
        return replace(
            fit,
            metamodel=replace(fit.metamodel, space=training.space),
            sparse_step=SparseStep(training.y, training.space.groups, mu, gamma, training.radius),
            rank_limited=self.outcomes[search.train, candidate[:2]].rank_limited,
        )

    def selection_gap(self, search: Search, candidate: Candidate) -> float | None:
        return self.outcomes[search.train, candidate[:2]].gap

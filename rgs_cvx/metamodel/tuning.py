"""Choosing the penalties, and scoring that choice on rows that played no part in it."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from rgs_cvx.checks import Array
from rgs_cvx.memory import require_floats, sparse_fit_floats
from rgs_cvx.metamodel.fitter import Fit
from rgs_cvx.metamodel.folds import Search
from rgs_cvx.metamodel.grids import Grid
from rgs_cvx.metamodel.procedures import Candidate, GroupSparse, Runner, Task
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.threads import threads_for

# Errors this close count as equal, and the stronger penalty wins; rounding must not choose.
TIE_RELATIVE, TIE_OF_VARIANCE = 1e-6, 1e-14
PROGRESS_DELAY_SECONDS = 1.0


@dataclass(frozen=True)
class Tuned:
    fit: Fit
    chosen: dict[str, float]
    results: dict[str, Array]
    q2: float
    selection_gap: float | None
    worst_gap: float


def make_runner(space: AnovaSpace, n_jobs: int | None, progress: bool) -> Runner:
    """Run tasks with joblib, showing a bar on standard error if they take long."""
    n_rows, workers = len(space.design), effective_n_jobs(n_jobs)
    if workers > 1:
        each = sparse_fit_floats(len(space.groups), n_rows, len(space.kernels))
        require_floats(workers * each, f"{workers} processes", "Lower n_jobs (--jobs)")

    def run(function: Callable[..., Iterator[Any]], tasks: list[Task]) -> list[list[Any]]:
        batches: Iterable[Iterable[Any]] = (function(*task) for task in tasks)
        if workers > 1 and len(tasks) > 1:
            calls = (delayed(_collected)(function, task, n_rows) for task in tasks)
            batches = Parallel(n_jobs, return_as="generator")(calls)
        results: list[list[Any]] = []
        with tqdm(
            desc=f"Tuning, {function.__name__} fits",
            total=sum(len(items) for _, items in tasks),
            unit="fit",
            disable=not progress,
            delay=PROGRESS_DELAY_SECONDS,
            mininterval=0.2 if sys.stderr.isatty() else 5.0,
            miniters=1,
            leave=False,
        ) as bar:
            for batch in batches:
                results.append([])
                for result in batch:
                    results[-1].append(result)
                    bar.update()
        return results

    return run


def _collected(function: Callable[..., Iterator[Any]], task: Task, n_rows: int) -> list[Any]:
    # On larger matrices joblib shares the cores out among its workers' BLAS threads.
    with threads_for(n_rows):
        return list(function(*task))


def tune(procedure: GroupSparse, searches: Sequence[Search], y: Array) -> Tuned:
    """Run all the searches; the first gives the model and the others its Q2 on the targets y.

    Each search extends its own grids, so none is steered by the rows that will score it.
    """
    grids = dict.fromkeys(searches, procedure.trials.grids[: procedure.dimensions])
    best: dict[Search, Candidate] = {}
    pending = list(searches)
    while pending:
        procedure.prepare([(search, grids[search]) for search in pending])
        for search in pending.copy():
            candidates, errors = _errors(procedure, search, grids[search], y)
            tied = errors <= errors.min() * (1 + TIE_RELATIVE) + TIE_OF_VARIANCE * y.var()
            best[search] = candidates[int(np.argmax(tied))]
            wider = tuple(map(Grid.extended, grids[search], best[search]))
            if wider == grids[search]:
                pending.remove(search)
            grids[search] = wider

    main, *scoring = searches
    procedure.prepare_scoring([(search, best[search]) for search in scoring])
    held_out = np.full(len(y), np.nan)
    for search in scoring:
        rows = list(search.scored)
        held_out[rows] = procedure.predictions(search, search.train, best[search])[rows]

    candidates, errors = _errors(procedure, main, grids[main], y)
    results = procedure.penalties(main, candidates)
    position = candidates.index(best[main])
    return Tuned(
        fit=procedure.refit(main, best[main]),
        chosen={name: float(values[position]) for name, values in results.items()},
        results={**results, "mse": errors},
        q2=1 - float(np.mean((y - held_out) ** 2) / y.var()),
        selection_gap=procedure.selection_gap(main, best[main]),
        worst_gap=max(outcome.gap for outcome in procedure.outcomes.values()),
    )


def _errors(
    procedure: GroupSparse, search: Search, grids: Sequence[Grid], y: Array
) -> tuple[list[Candidate], Array]:
    """The candidates, strongest penalties first, and their mean squared validation errors."""
    candidates = list(product(*(grid.values for grid in grids)))
    squares = [
        (np.array([procedure.predictions(search, train, c) for c in candidates]) - y)[:, valid] ** 2
        for train, valid in search.splits
    ]
    return candidates, np.hstack(squares).mean(axis=1)

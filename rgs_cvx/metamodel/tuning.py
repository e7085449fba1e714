"""Choosing the penalties, and scoring that choice on rows that played no part in it."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from rgs_cvx.checks import Array
from rgs_cvx.errors import InputError
from rgs_cvx.memory import require_floats, sparse_fit_floats
from rgs_cvx.metamodel.fitter import Fit
from rgs_cvx.metamodel.folds import Search
from rgs_cvx.metamodel.grids import Grid
from rgs_cvx.metamodel.procedures import Candidate, GroupSparse, Runner, Task
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.threads import threads_for

# Errors this close count as equal, and the stronger penalty wins; rounding must not choose.
TIE_RELATIVE, TIE_OF_VARIANCE = 1e-6, 1e-14
PROGRESS_DELAY_SECONDS = 1.0


@dataclass(frozen=True)
class Tuned:
    """The chosen fit. ``held_out`` predicts each target by a model that never saw it."""

    fit: Fit
    chosen: dict[str, float]
    results: dict[str, Array]
    mu_weights: dict[Group, float]
    held_out: Array
    selection_gap: float | None
    worst_gap: float
    ridge_weights: dict[Group, float] | None = None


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
            desc=f"Tuning, {function.__name__.strip('_')} fits",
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


class _Choice(NamedTuple):
    error: float
    procedure: GroupSparse
    candidate: Candidate
    grids: tuple[Grid, ...]


def tune(procedures: Sequence[GroupSparse], searches: Sequence[Search], y: Array) -> Tuned:
    """Run all the searches; the first gives the model and the others its Q2 on the targets y.

    There is one procedure for each kernel on offer. Each search picks its own kernel and extends
    its own grids, so none is steered by the rows that will score it.
    """
    by_kernel = [_choices(procedure, searches, y) for procedure in procedures]
    best = {s: min((found[s] for found in by_kernel), key=lambda c: c.error) for s in searches}
    main, *scoring = searches
    for procedure in procedures:
        own = [(s, best[s].candidate) for s in scoring if best[s].procedure is procedure]
        procedure.prepare_scoring(own)
    held_out = np.full(len(y), np.nan)
    for search in scoring:
        rows, (_, procedure, candidate, _) = list(search.scored), best[search]
        held_out[rows] = procedure.predictions(search, search.train, candidate)[rows]

    _, procedure, candidate, grids = best[main]
    candidates, errors = _errors(procedure, main, grids, y)
    results = procedure.penalties(main, candidates)
    position = candidates.index(candidate)
    trials = procedure.trials
    return Tuned(
        fit=procedure.refit(main, candidate),
        chosen={name: float(values[position]) for name, values in results.items()},
        results={**results, "mse": errors},
        mu_weights=dict(zip(trials.fitter.space.groups, trials.mu_weights.tolist(), strict=True)),
        held_out=held_out,
        selection_gap=procedure.selection_gap(main, candidate),
        worst_gap=max(outcome.gap for p in procedures for outcome in p.outcomes.values()),
    )


def _choices(procedure: GroupSparse, searches: Sequence[Search], y: Array) -> dict[Search, _Choice]:
    grids = dict.fromkeys(searches, procedure.trials.grids[: procedure.dimensions])
    best: dict[Search, _Choice] = {}
    pending = list(searches)
    while pending:
        procedure.prepare([(search, grids[search]) for search in pending])
        for search in pending.copy():
            candidates, errors = _errors(procedure, search, grids[search], y)
            tied = errors <= errors.min() * (1 + TIE_RELATIVE) + TIE_OF_VARIANCE * y.var()
            candidate = candidates[int(np.argmax(tied))]
            best[search] = _Choice(float(errors.min()), procedure, candidate, grids[search])
            wider = tuple(map(Grid.extended, grids[search], candidate))
            if wider == grids[search]:
                pending.remove(search)
            grids[search] = wider
    return best


def _errors(
    procedure: GroupSparse, search: Search, grids: Sequence[Grid], y: Array
) -> tuple[list[Candidate], Array]:
    """The candidates, strongest penalties first, and their mean squared validation errors."""
    candidates = list(product(*(grid.values for grid in grids)))
    if most := procedure.trials.max_groups:
        candidates = [c for c in candidates if len(procedure.support(search, c)) <= most]
        if not candidates:
            raise InputError(f"Every fit selects more than max_groups={most}. Give larger mus.")
    squares = [
        (np.array([procedure.predictions(search, train, c) for c in candidates]) - y)[:, valid] ** 2
        for train, valid in search.splits
    ]
    return candidates, np.hstack(squares).mean(axis=1)

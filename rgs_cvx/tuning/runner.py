"""Running batches of fits, perhaps in parallel."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from joblib import delayed

from rgs_cvx._util.memory import require_floats
from rgs_cvx._util.parallel import count_workers, in_parallel, progress_bar
from rgs_cvx._util.threads import threads_for
from rgs_cvx.space.anova import AnovaSpace

# What a batch of fits shares, and what differs from one fit to the next.
Task = tuple[Any, Sequence[Any]]
# Collects what a generator yields for each task.
Runner = Callable[[Callable[..., Iterator[Any]], list[Task]], list[list[Any]]]


def make_runner(space: AnovaSpace, floats: int, n_jobs: int | None, progress: bool) -> Runner:
    """Run tasks that hold ``floats`` numbers each. Slow ones show a progress bar."""
    n_rows, workers = len(space.design), count_workers(n_jobs)
    if workers > 1:
        require_floats(workers * floats, f"{workers} processes", "Lower `n_jobs`")
    require_floats(floats, f"Tuning with {len(space.kernels)} inputs on {n_rows} rows")

    def run(function: Callable[..., Iterator[Any]], tasks: list[Task]) -> list[list[Any]]:
        batches: Iterable[Iterable[Any]] = (function(*task) for task in tasks)
        if workers > 1 and len(tasks) > 1:
            calls = (delayed(_collected)(function, task, n_rows) for task in tasks)
            batches = in_parallel(calls, n_jobs, ordered=True)
        results: list[list[Any]] = []
        title = f"Tuning, {function.__name__.strip('_')} fits"
        with progress_bar(title, sum(len(items) for _, items in tasks), progress) as bar:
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

"""Calls through joblib, under whichever backend the user has chosen, and their progress."""

import sys
from collections.abc import Iterable
from numbers import Integral
from typing import Any

from joblib import Parallel, effective_n_jobs
from tqdm import tqdm

from rgs_cvx._util.errors import InputError

# A bar that came and went sooner would only flicker.
PROGRESS_DELAY_SECONDS = 1.0


def count_workers(n_jobs: int | None) -> int:
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs):
        raise InputError(
            f"`n_jobs` is {n_jobs!r}. Give a number of processes, or -1 for all cores."
        )
    return int(effective_n_jobs(n_jobs))


def in_parallel(calls: Iterable[Any], n_jobs: int | None, *, ordered: bool) -> Iterable[Any]:
    """The results of ``joblib.delayed`` calls, each as soon as the backend can hand it over."""
    try:
        parallel = Parallel(n_jobs, return_as="generator" if ordered else "generator_unordered")
    except ValueError:  # this backend returns them all at once
        parallel = Parallel(n_jobs)
    return parallel(calls)


def progress_bar(title: str, fits: int, is_shown: bool, unit: str = "fit") -> Any:
    # A windowed program has no standard error.
    is_shown = is_shown and sys.stderr is not None
    # A log file keeps every update of the bar, so it gets fewer than a terminal.
    is_terminal = is_shown and getattr(sys.stderr, "isatty", bool)()
    return tqdm(
        desc=title,
        total=fits,
        unit=unit,
        disable=not is_shown,
        delay=PROGRESS_DELAY_SECONDS,
        mininterval=0.2 if is_terminal else 5.0,
        miniters=1,
        leave=False,
    )

"""Calls through joblib, under whichever backend the user has chosen."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

from joblib import Parallel, effective_n_jobs

from rgs_cvx._util.errors import InputError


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

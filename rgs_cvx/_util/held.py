"""Warnings that are kept as data, so that they can cross processes and be shown once."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rgs_cvx._util.errors import ConvergenceWarning, DataWarning

_lock, _local = threading.Lock(), threading.local()
# The hook is global to the process, so overlapping callers share one and the last removes it.
_holders, _hook = 0, ExitStack()


@contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """Gather the warnings of this thread in a list. If an error comes, they are given after all."""
    global _holders
    outer, held = getattr(_local, "held", None), list[Warning]()
    with _lock:
        if not _holders:
            _install_hook()
        _holders += 1
    _local.held, finished = held, False
    try:
        yield held
        finished = True
    finally:
        _local.held = outer
        with _lock:
            _holders -= 1
            if not _holders:
                _hook.close()
        for warning in () if finished else held:
            warnings.warn(warning, stacklevel=3)


def _install_hook() -> None:
    _hook.enter_context(warnings.catch_warnings())
    usual = warnings.showwarning

    def show(message: Any, *where: Any, **more: Any) -> None:
        if (held := getattr(_local, "held", None)) is None:
            usual(message, *where, **more)
        else:
            held.append(message)

    warnings.showwarning = show
    for category in (DataWarning, ConvergenceWarning):
        warnings.simplefilter("always", category)

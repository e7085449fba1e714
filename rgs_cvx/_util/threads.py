"""One BLAS thread for small matrices, where more threads cost more than they save."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

# Small products lose more to starting threads than they gain. The crossing point is a tuning
# choice.
ROWS_WORTH_THREADS = 600

_lock = threading.Lock()
# The limit is global to the process, so overlapping callers share one and the last lifts it.
_holders = 0
_limiter: Any = None


@cache
def _controller() -> Any:
    import_module("scipy.linalg")  # its BLAS must be loaded to be found
    try:
        return import_module("threadpoolctl").ThreadpoolController()
    except ImportError:  # the solvers work without it
        return None


@contextmanager
def threads_for(n_rows: int) -> Iterator[None]:
    """Limit BLAS to one thread, unless matrices of ``n_rows`` rows gain from more."""
    global _holders, _limiter
    if n_rows >= ROWS_WORTH_THREADS or _controller() is None:
        yield
        return
    with _lock:
        if not _holders:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limiter.restore_original_limits()

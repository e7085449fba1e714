"""Calling compiled code, which does not look at signals, in a way that Ctrl-C can end."""

import atexit
import threading
from collections.abc import Callable

# Set when Python exits. A call that can stop early should do so then.
EXITING = threading.Event()
# Short enough for Ctrl-C to feel immediate where a plain join cannot be interrupted.
POLL_SECONDS = 0.1

# Whether a call has ended. Thread.is_alive cannot tell, once Ctrl-C has interrupted a join.
_running: set[threading.Event] = set()


def interruptibly(call: Callable[[], object]) -> None:
    """Run ``call`` in a thread, and wait. After Ctrl-C it goes on in the background."""
    errors: list[BaseException] = []
    ended = threading.Event()

    def guarded() -> None:
        _running.add(ended)
        try:
            call()
        except BaseException as error:  # a panic in a Rust solver is not an Exception
            errors.append(error)
        finally:
            _running.discard(ended)
            ended.set()

    threading.Thread(target=guarded, daemon=True).start()
    _wait(ended)
    if errors:
        raise errors[0]


def _wait(ended: threading.Event) -> None:
    while not ended.wait(POLL_SECONDS):
        pass


@atexit.register
def _end_abandoned_calls() -> None:
    """A thread that returns from compiled code while Python shuts down aborts the process."""
    EXITING.set()
    for ended in _running.copy():
        _wait(ended)

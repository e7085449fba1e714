"""The entry point: warnings and exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib import import_module

from rgs_cvx._util.errors import ConvergenceWarning, DataWarning, InputError, SolverError
from rgs_cvx.cli.messages import say

CHECK_FAILED, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 when done, 1 if a check failed and 2 for bad input."""
    with ExitStack() as stack:
        # A windowed program has no streams, and `print` would send the notes among the results.
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                stack.enter_context(redirect(io.StringIO()))
        try:
            return _status(sys.argv[1:] if argv is None else argv)
        except BaseException as error:
            if _is_from_ctrl_c(error):
                return INTERRUPTED
            raise


def _is_from_ctrl_c(error: BaseException | None) -> bool:
    """A library that is being imported may turn it into an error of its own."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _status(words: Sequence[str]) -> int:
    # The libraries take a second to load, so this module imports none of them.
    arguments = import_module("rgs_cvx.cli.arguments").parse(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            command = import_module(f"rgs_cvx.cli.{arguments.command.replace('-', '_')}")
            passed = command.run(arguments)
            sys.stdout.flush()
        except (InputError, SolverError) as error:
            say("error", error)
            return BAD_INPUT if isinstance(error, InputError) else CHECK_FAILED
        except MemoryError:
            say("error", "Out of memory. Lower --max-order or --jobs, or use fewer rows.")
            return BAD_INPUT
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
    return 0 if passed else CHECK_FAILED

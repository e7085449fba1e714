"""The entry point: warnings and exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from rgs_cvx._util.errors import ConvergenceWarning, DataWarning, InputError, SolverError
from rgs_cvx.cli.arguments import parse
from rgs_cvx.cli.messages import say

CHECK_FAILED, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 when done, 1 if a check failed and 2 for bad input."""
    arguments = parse(sys.argv[1:] if argv is None else argv)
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
        except KeyboardInterrupt:
            return INTERRUPTED
        except MemoryError:
            say("error", "Out of memory. Lower --max-order or --jobs, or use fewer rows.")
            return BAD_INPUT
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
    return 0 if passed else CHECK_FAILED

"""The errors and warnings of the package.

A message names a setting in backticks, as `max_order`. The command shows its flag instead.
"""

from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used, or the job is past a size limit.

    It is a ``ValueError``. The message names the cause and the cure.
    """


class InfeasibleError(InputError):
    """No function satisfies all the constraints.

    It is an `InputError`. The message names the constraints in conflict.
    """


class SolverError(RuntimeError):
    """The conic solver returned no iterate, so there is no answer to judge."""


class ConvergenceWarning(UserWarning):
    """A tolerance was missed. The message gives the accuracy that was reached."""


class DataWarning(UserWarning):
    """The result stands, but something about the data limits what it means.

    The usual causes are extrapolation, and each `Finding` of a fit.
    """


def unknown_name(kind: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a misspelt name, listing the valid ones."""
    choices = [repr(choice) for choice in valid]
    # Sixty names still make a readable message; there can be thousands of groups.
    listed = ", ".join(choices[:60]) + (", ..." if len(choices) > 60 else "")
    return InputError(f"Unknown {kind} {name!r}. Use one of: {listed}.")

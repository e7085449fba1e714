"""The constraints that the flags of ``analyze`` ask for."""

from argparse import Namespace
from collections.abc import Sequence

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.constraints.kinds import Bounds, Concave, Constraint, Convex, Decreasing, Increasing
from rgs_cvx.io.tables.names import respelt


def constraints_of(arguments: Namespace, inputs: Sequence[str]) -> list[Constraint]:
    constraints: list[Constraint] = []
    for kind in (Increasing, Decreasing, Convex, Concave):
        flag = kind.__name__.lower()
        for name in respelt(getattr(arguments, flag), inputs):
            if name not in inputs:
                raise unknown_name(f"input after --{flag}:", name, inputs)
            constraints.append(kind(name))
    if arguments.bounds is not None:
        constraints.append(_bounds(arguments.bounds))
    return constraints


def _bounds(text: str) -> Bounds:
    try:
        lower, upper = (float(end) if end.strip() else None for end in text.split(","))
    except ValueError:
        raise InputError(
            f"--bounds is {text!r}. Give two numbers with a comma between them, such as 0,1.5. "
            "Leave one out for no limit on that side, as in '0,'."
        ) from None
    return Bounds(lower, upper)

"""An output of two labels, such as pass and fail, as 0 and 1."""

from collections.abc import Collection, Mapping

from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError


def binary_codes(name: str, labels: Collection[str], cure: str = "") -> dict[str, float]:
    """The label that comes first in the alphabet is 0. No index depends on which that is."""
    ordered = sorted(labels, key=lambda label: (label.lower(), label))
    if len(ordered) > 2:
        raise InputError(
            f"The output {name!r} has the labels {listed(ordered)}. A target must be numeric, or "
            f"have two labels: give a column of 0 and 1 for each label of interest.{cure}"
        )
    return {label: float(code) for code, label in enumerate(ordered)}


def coding_note(name: str, codes: Mapping[str, float]) -> str:
    readings = " and ".join(f"{label!r} as {code:g}" for label, code in codes.items())
    return f"In the output {name!r}, read {readings}."

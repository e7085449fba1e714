"""The sparse fit that selects at most a given number of groups."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from rgs_cvx._util.checks import Array, GroupKey
from rgs_cvx._util.errors import InputError
from rgs_cvx.constraints.fitter import Fitter
from rgs_cvx.model.record import FitRecord

# The bisection ends when mu is known to this ratio, which moves no index visibly.
BISECTION_RATIO = 1.002
MAX_RAISES = 6


class Selective(Protocol):
    @property
    def support(self) -> tuple[GroupKey, ...]: ...


Fit = TypeVar("Fit", bound=Selective)


def fit_at_most(
    fitter: Fitter, mu: Array, gamma: Array, max_groups: int | None, loosest: float = 0.0
) -> FitRecord:
    """The fit on all rows, with mu raised as little as it takes to select ``max_groups``."""
    rows = fitter.training.every_row
    return at_most(
        lambda factor: next(fitter.fits(rows, [(factor * mu, gamma)], loosest)),
        lambda: fitter.training.mu_max(rows, mu),
        max_groups,
    )


def at_most(fit: Callable[[float], Fit], top: Callable[[], float], max_groups: int | None) -> Fit:
    """The same for any ``fit`` at a multiple of mu. At the multiple ``top`` it selects nothing."""
    if max_groups is None:
        return fit(1.0)
    # From the top down, since the dense fits are the costly ones.
    enough, too_little = max(top(), 1.0), None
    # Constraints can keep groups in beyond that.
    for _ in range(MAX_RAISES):
        if len((best := fit(enough)).support) <= max_groups:
            break
        enough *= 4
    else:
        raise InputError(
            f"No mu leaves at most {max_groups} groups: {len(best.support)} are forced in "
            "or have mu = 0. Raise `max_groups`, or penalise them."
        )
    while enough > (1.0 if too_little is None else too_little * BISECTION_RATIO):
        factor = max(enough / 2, 1.0) if too_little is None else (enough * too_little) ** 0.5
        trial = fit(factor)
        if len(trial.support) <= max_groups:
            enough, best = factor, trial
        else:
            too_little = factor
    return best

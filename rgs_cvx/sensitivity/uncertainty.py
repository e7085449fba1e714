"""How sure the indices are: an interval and a selection frequency for each."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rgs_cvx._util.checks import MIN_ROWS, Array, Indices
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.training import Training
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.intervals import (
    IN_INTERACTION,
    IN_MAIN_EFFECT,
    SobolIntervals,
    Uncertainty,
)
from rgs_cvx.space.groups import Group
from rgs_cvx.space.sampling import canonical_order
from rgs_cvx.tuning.interface import Reselect, Support
from rgs_cvx.tuning.runner import Runner, Task

# Enough rows to resemble the full fit, and enough left out for the selection to vary.
SUBSAMPLE_SHARE = 0.8
# The unexplained variance is raised by this many standard errors: a few runs often hold most of it.
ERROR_MARGIN = 2.0
# If a share t of the variance lies beyond the runs, the log of its true size has the standard
# deviation (TAIL_DOUBT t)^3, up to the second figure. A short reach is safe; a long one is not.
TAIL_DOUBT, MOST_TAIL_DOUBT = 3.5, 2.0


class Misfit(NamedTuple):
    """What the errors of a metamodel leave open, in squared units of y."""

    sampling: float  # the variance of a mean of the errors over the runs
    unexplained: float  # the part of the held-out error that is not noise

    @classmethod
    def of(cls, in_sample: Array, held_out: Array, clusters: Indices | None) -> "Misfit":
        """From the residuals at the runs, and those of predictions that are held out."""
        squares = held_out**2
        if not (error := float(squares.mean())):
            return cls(0.0, 0.0)
        # A smoother's errors in and out of sample lie the same factor below and above the noise.
        unexplained = max(error - np.sqrt(error * np.mean(in_sample**2)), 0.0)
        labels = np.arange(len(held_out)) if clusters is None else clusters
        doubt = np.linalg.norm(np.bincount(labels, squares / error - 1)) / len(held_out)
        # Runs that err together count for fewer.
        sharing = max(float(np.sum(np.bincount(labels, held_out) ** 2) / squares.sum()), 1.0)
        return cls(error * sharing / len(in_sample), unexplained * (1 + ERROR_MARGIN * doubt))


def subsample_supports(
    training: Training, refit: Reselect, run: Runner, count: int, rng: np.random.Generator
) -> list[Support]:
    """What is selected on rows drawn without replacement, whatever order they came in."""
    order = canonical_order(training.space, training.y)
    size = max(round(SUBSAMPLE_SHARE * len(order)), MIN_ROWS)
    subsets = (np.sort(rng.permutation(order)[:size]) for _ in range(count))
    tasks: list[Task] = [(tuple(rows.tolist()), [()]) for rows in subsets]
    return [outcome.support for (outcome,) in run(refit, tasks)]


def block_errors(model: Metamodel) -> dict[int, float]:
    """A block has its runs as its law. So the variance of its terms has this relative error."""
    space, errors = model.space, {}
    blocks = [a for a in set().union(*model.theta) if space.law(a) is None]
    components = model.components(space.design) if blocks else {}
    for a in blocks:
        squares = sum(f for group, f in components.items() if a in group) ** 2
        count = len(np.unique(space.column(space.design, a), axis=0))
        # Where its rows repeat, as levels do, the runs are no sample of a wider law.
        if 2 * count > len(space.design):
            errors[a] = float(np.std(squares) / np.mean(squares) / np.sqrt(count))
    return errors


def make_intervals(
    sobol: SobolIndices,
    misfit: Misfit,
    beyond: Mapping[Group, float],
    possible: Collection[Group],
    supports: Sequence[Support],
    level: float,
    doubts: Array | None = None,
    blocks: Mapping[int, float] | None = None,
) -> SobolIntervals:
    """The arguments are those of `Uncertainty`."""
    variance, z = sum(sobol.variances.values()), float(ndtri((1 + level) / 2))
    uncertainty = Uncertainty(
        level,
        # The sampling error of an index S is the same for every S on the scale of arcsin(sqrt(S)).
        z * (misfit.sampling / variance) ** 0.5 if variance else np.inf,
        z * misfit.unexplained / ((variance + misfit.unexplained) or 1.0),
        float(np.exp(z * min((TAIL_DOUBT * sum(beyond.values())) ** 3, MOST_TAIL_DOUBT))),
        dict(beyond),
        {a: (z * error, float(sobol.total[a])) for a, error in (blocks or {}).items()},
        tuple(group for group in sobol.terms if group not in possible),
        tuple(tuple(support) for support in supports),
        (0.0,) * len(sobol.names) if doubts is None else tuple(doubts.tolist()),
    )
    terms = {
        g: uncertainty.interval({g: index}, g, IN_INTERACTION if len(g) > 1 else IN_MAIN_EFFECT)
        for g, index in sobol.terms.items()
    }
    inputs = [(a,) for a in range(len(sobol.names))]
    firsts = (uncertainty.closed(sobol.terms, one) for one in inputs)
    totals = (uncertainty.total(sobol.terms, one) for one in inputs)
    return SobolIntervals(level, terms, tuple(firsts), tuple(totals), uncertainty=uncertainty)

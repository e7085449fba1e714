"""The adaptive procedure under requirements: the free fit if it meets them, or else its steps."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from rgs_cvx._util.checks import is_constant
from rgs_cvx._util.errors import InfeasibleError
from rgs_cvx.constraints.costs import TUNING_VIOLATION
from rgs_cvx.constraints.exchange import TooManyCutsError, if_met
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.gp.learner import MAX_CANDIDATES
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.adaptive import low_rank
from rgs_cvx.tuning.adaptive.fitting import Fitting
from rgs_cvx.tuning.adaptive.guide import Guide
from rgs_cvx.tuning.adaptive.steps import Fit, Steps

# A guide that needs more cuts than this has the wrong shape, and is dropped.
CUTS_IF_AVERAGED, CUTS_IF_DECISIVE = 300, 600
# A copy has hundreds of centres, so that this many rounds of the exchange cost two free fits.
GUIDED_ROUNDS = 25
# A copy that varies by less than this share of sd(y) gives the problem no scale.
FLAT = 1e-4
GUIDE_DROPPED = "A guide was found and left out, since the constraints are far from it."


def fit_under(fitting: Fitting, needs: Sequence[Requirement], loosest: float = 0.0) -> Fit:
    """A fit that only serves to tune gives ``loosest``, to which shapes are then imposed."""
    free = fitting.free
    if not needs or is_constant(fitting.runs.y):
        return free
    if record := if_met(free.refit.record, needs, loosest):
        return free._replace(refit=free.refit._replace(record=record))

    possible, steps = fitting.runs.possible_groups(), partial(fitting.steps, needs, loosest)
    # Whoever states a shape knows that its input matters, even if the runs hardly show it.
    named = [need.forced_in if need.axis is None else (need.axis,) for need in needs]
    named = [group for group in named if group in possible]
    if fitting.guide:
        with suppress(InfeasibleError, TooManyCutsError):
            return _guided(fitting, steps(), fitting.guide, named)._replace(is_bound=True)
    unguided = partial(_copied, fitting) if fitting.plan.centres else fitting.plain
    try:
        fit = unguided(steps(), named)
    except InfeasibleError:  # the constraints may need groups that the runs do not show
        most = max(MAX_CANDIDATES, len(fitting.runs.space.kernels))
        fit = unguided(steps(), named + possible[:most])
    return fit._replace(is_bound=True, notes=(GUIDE_DROPPED,) if fitting.guide else ())


def _guided(fitting: Fitting, steps: Steps, guide: Guide, named: Sequence[Group]) -> Fit:
    guide = replace(guide, covariance=guide.covariance.including(named))
    copier = replace(steps.fitter, affordable_cuts=CUTS_IF_DECISIVE)
    if not guide.is_decisive:
        first = Steps(steps.fitter, TUNING_VIOLATION)
        guide = guide.averaged(fitting.plain(first, named).refit.record.metamodel)
        copier = replace(first.fitter, affordable_cuts=CUTS_IF_AVERAGED)
    return fitting.guided(Steps(replace(copier, most_rounds=GUIDED_ROUNDS), steps.loosest), guide)


def _copied(fitting: Fitting, steps: Steps, added: Sequence[Group]) -> Fit:
    """A low-rank fit is copied like a guide, since limits need exact matrices."""
    assert fitting.plan.centres
    free, record, needs = fitting.free, fitting.free.refit.record, steps.fitter.requirements
    copy = low_rank.copy_of(free.refit, fitting.runs, added, fitting.plan.centres)
    copy = fitting.thinned(copy.tied(needs), needs)
    if copy.typical.std() < FLAT * fitting.runs.spread:
        typical = fitting.regression().typical
        copy = low_rank.sample_of(fitting.runs, typical, copy, fitting.plan.centres)
    steps.fitter = replace(steps.fitter, training=copy.training)
    last = steps.refit(steps.with_noise(copy))
    runs = fitting.runs.on(copy.training.space.at(record.metamodel.space.design))
    fit = Fit.of(runs, record, last, [*free.misses, *steps.misses])
    return fit._replace(selection_gap=free.selection_gap)

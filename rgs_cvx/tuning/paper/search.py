"""Choosing the penalties, and scoring that choice on rows that played no part in it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.memory import chunks, sparse_fit_floats
from rgs_cvx.constraints.costs import with_costs
from rgs_cvx.constraints.fitter import Fitter
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.model.record import FitRecord
from rgs_cvx.optim.losses import drawn_in
from rgs_cvx.optim.weights import penalty_weights
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.tuning.folds import Search, held_out_searches, nested_searches
from rgs_cvx.tuning.interface import Targets, Tuned
from rgs_cvx.tuning.paper.candidates import RidgeRefits, SparseFits
from rgs_cvx.tuning.paper.grids import GAMMA, LAMBDA, MU, Grid
from rgs_cvx.tuning.paper.trials import Candidate, Reselection, Trials
from rgs_cvx.tuning.plan import Options, Plan
from rgs_cvx.tuning.runner import Runner

# Errors this close count as equal, and the stronger penalty wins; rounding must not choose.
TIE_RELATIVE, TIE_OF_VARIANCE = 1e-6, 1e-14
MIXED_KERNELS = ("matern", "gaussian", "brownian")
# The candidates of the paper's Proc. GS and Proc. rdg, and their first grids of mu and gamma. A
# refit undoes the shrinkage, and its best supports come from a strong gamma with a weak mu.
PROCEDURES: dict[str, tuple[type[SparseFits], Grid, Grid]] = {
    "gs": (SparseFits, MU, GAMMA),
    "ridge": (RidgeRefits, replace(MU, stop=13), replace(GAMMA, start=1, stop=6)),
}


def tune(plan: Plan, options: Options, fitter: Fitter, targets: Targets, run: Runner) -> Tuned:
    """Search the grids for the least prediction error (Section 5.2 of the paper)."""
    space, fitters = fitter.training.space, [fitter]
    if options.mixed_kernels:
        choices = (dict.fromkeys(space.open_kernels, kernel) for kernel in MIXED_KERNELS)
        fitters = [replace(fitter, training=fitter.training.on(space.changed(k))) for k in choices]
    searches = (
        held_out_searches(len(space.design), targets.folds)
        if targets.is_test_set
        else nested_searches(targets.folds)
    )
    candidates, mu, gamma = PROCEDURES[plan.procedure]
    grids = (
        mu.unless_given(options.mus, "mus"),
        gamma.unless_given(options.gammas, "gammas"),
        LAMBDA.unless_given(options.lambdas, "lambdas"),
    )
    if 0 in grids[2].ladder:
        raise InputError("lambdas contains 0. Give values above 0.")
    tables = [candidates(_trials(options, f, targets, grids), run) for f in fitters]
    return _best(tables, searches, targets)


def floats(plan: Plan, options: Options, space: AnovaSpace) -> int:
    """The most numbers that one process holds."""
    sizes = len(space.groups), len(space.design), len(space.kernels)
    return _n_kernels(options) * sparse_fit_floats(*sizes)


def _trials(options: Options, fitter: Fitter, targets: Targets, grids: tuple[Grid, ...]) -> Trials:
    space, grams = fitter.training.space, fitter.training.grams
    omega, zeta = penalty_weights(grams, "unit" if options.weights is None else options.weights)
    omega *= space.per_group(options.mu_weights, "mu_weights", absent=1.0)
    zeta *= space.per_group(options.gamma_weights, "gamma_weights", absent=1.0)
    cross = space.products(targets.points) if targets.is_test_set else grams
    return Trials(
        fitter, targets.points, cross, omega, zeta, grids, options.max_groups, _n_kernels(options)
    )


def _n_kernels(options: Options) -> int:
    return len(MIXED_KERNELS) if options.mixed_kernels else 1


class _Choice(NamedTuple):
    error: float
    table: SparseFits
    candidate: Candidate
    grids: tuple[Grid, ...]


def _best(tables: Sequence[SparseFits], searches: Sequence[Search], targets: Targets) -> Tuned:
    """Run all the searches; the first gives the model and the others its Q2 on the targets.

    There is one table of candidates for each kernel on offer. Each search picks its own kernel
    and extends its own grids, so none is steered by the rows that will score it.
    """
    by_kernel = [_choices(table, searches, targets) for table in tables]
    best = {s: min((found[s] for found in by_kernel), key=lambda c: c.error) for s in searches}
    main, *scoring = searches
    for table in tables:
        own = [(s, best[s].candidate) for s in scoring if best[s].table is table]
        table.prepare_scoring(own)
    held_out = np.full(len(targets.y), np.nan)
    for search in scoring:
        rows, (_, table, candidate, _) = list(search.scored), best[search]
        held_out[rows] = table.predictions(search, search.train, candidate)[rows]

    _, table, candidate, grids = best[main]
    candidates, errors = _errors(table, main, grids, targets)
    results = table.penalties(main, candidates)
    position = candidates.index(candidate)
    trials, fit = table.trials, table.refit(main, candidate)
    runs, needs, fitter = trials.training, trials.fitter.requirements, trials.fitter

    def refit(others: Sequence[Requirement], loosest: float) -> FitRecord:
        freer = replace(trials, fitter=replace(fitter, requirements=others))
        return next(freer.fits(main.train, [candidate], loosest))

    return Tuned(
        fit=with_costs(fit, needs, runs, refit, trust_prices=True),
        chosen={name: float(values[position]) for name, values in results.items()},
        results={**results, "mse": errors},
        mu_weights=dict(zip(trials.training.space.groups, trials.mu_weights.tolist(), strict=True)),
        lambda_weights=dict.fromkeys(fit.support, 1.0) if "lambda" in results else None,
        held_out=held_out,
        selection_gap=table.selection_gap(main, candidate),
        worst_gap=max(outcome.gap for t in tables for outcome in t.outcomes.values()),
        misses=tuple(m for t in tables for outcome in t.outcomes.values() for m in outcome.misses),
        test_set_use=f"test set in {len(scoring)} parts, each scored after tuning on the others",
        reselect=Reselection(trials.fitter, fit.sparse_step.mu, fit.sparse_step.gamma).subsample,
    )


def _choices(
    table: SparseFits, searches: Sequence[Search], targets: Targets
) -> dict[Search, _Choice]:
    grids = dict.fromkeys(searches, table.trials.grids[: table.dimensions])
    best: dict[Search, _Choice] = {}
    pending, variance = list(searches), drawn_in(targets.loss, targets.y).var()
    while pending:
        table.prepare([(search, grids[search]) for search in pending])
        for search in pending.copy():
            candidates, errors = _errors(table, search, grids[search], targets)
            tied = errors <= errors.min() * (1 + TIE_RELATIVE) + TIE_OF_VARIANCE * variance
            candidate = candidates[int(np.argmax(tied))]
            best[search] = _Choice(float(errors.min()), table, candidate, grids[search])
            wider = tuple(map(Grid.extended, grids[search], candidate))
            if wider == grids[search]:
                pending.remove(search)
            grids[search] = wider
    return best


def _errors(
    table: SparseFits, search: Search, grids: Sequence[Grid], targets: Targets
) -> tuple[list[Candidate], Array]:
    """The candidates, strongest penalties first, and their mean validation losses."""
    candidates = list(product(*(grid.values for grid in grids)))
    if most := table.trials.max_groups:
        candidates = [c for c in candidates if len(table.support(search, c)) <= most]
        if not candidates:
            raise InputError(f"Every fit selects more than max_groups={most}. Give larger mus.")

    def errors(some: list[Candidate]) -> Array:
        losses = [
            targets.losses(np.array([table.predictions(search, train, c) for c in some]))[:, valid]
            for train, valid in search.splits
        ]
        return np.hstack(losses).mean(axis=1)

    return candidates, np.hstack(
        [errors(candidates[k]) for k in chunks(len(candidates), len(targets.y))]
    )

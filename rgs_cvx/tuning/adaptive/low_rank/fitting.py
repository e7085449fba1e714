"""From what a few rows taught to a fit of all the rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from rgs_cvx._util.checks import Array, is_constant
from rgs_cvx._util.memory import COPIES_PER_STORED_GROUP
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import SparseStep
from rgs_cvx.model.training import Training
from rgs_cvx.optim.path import descent_path
from rgs_cvx.optim.problem import Problem, mu_max
from rgs_cvx.optim.solution import Solution
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import by_size
from rgs_cvx.tuning.adaptive.learning import MAX_CANDIDATES, Terms, kernel_weights
from rgs_cvx.tuning.adaptive.low_rank.factor import BATCH
from rgs_cvx.tuning.adaptive.low_rank.features import LEAST_PER_GROUP, MOST_PER_INPUT, Features
from rgs_cvx.tuning.adaptive.low_rank.refit import refit_on_centres
from rgs_cvx.tuning.adaptive.low_rank.regression import Posterior, Regression
from rgs_cvx.tuning.adaptive.low_rank.screening import overlooked
from rgs_cvx.tuning.adaptive.selection import SELECTION_NOISE, Refit, Weights, no_step
from rgs_cvx.tuning.folds import canonical_order
from rgs_cvx.tuning.max_groups import at_most

# Features for each centre. The selection only chooses groups, and so needs less detail.
FEATURE_SHARE = 0.5


def low_rank_fit(
    training: Training, terms: Terms, centres: int, max_groups: int | None, tol: float
) -> tuple[Refit, float]:
    """The refit, with the sparse step that chose its groups; and the gap of that step."""
    if is_constant(training.y):
        return refit_on_centres(training.space, training.y, {}, terms.noise, centres, tol), 0.0
    order, candidates = canonical_order(training.space, training.y), training.possible_groups()
    whole = training.space.changed(terms.kernels)
    space, y = whole.changed(rows=order), training.y[order]
    z, count = (y - y.mean()) / y.std(), max(int(FEATURE_SHARE * centres), 1)
    features, residual = Features(space, set().union(*candidates)), z
    weights, noise = terms.on(space)[1], terms.noise
    if weights:
        own = features.shared_out(weights, count)
        found = (regression := Regression(own, z)).likeliest(weights, noise)
        residual = z - np.hstack([*own.values()]) @ found.coefficients
        weights, noise = _by_group(regression, found), found.noise
        del own
    others = (group for group in candidates if group not in weights)
    if added := overlooked(features, others, residual - residual.mean()):
        weights |= kernel_weights(space, added)
        weights = {group: weights[group] for group in sorted(weights, key=by_size)}
        regression = Regression(features.shared_out(weights, count), z)
        found = regression.likeliest(weights, float(residual.var()))
    del features

    step, gap, jitter = no_step(training.y), 0.0, 0.0
    if weights:
        solution, mu = _selected(regression, found, max_groups, tol)
        groups, gap, jitter = tuple(regression.groups), solution.gap, regression.jitter
        step = SparseStep(training.y, groups, mu * y.std(), 0 * mu, np.inf + mu)
        # As elsewhere, the weights are shares of the signal's variance.
        signal = float(found.weights @ regression.sizes()) / len(y)
        learned = _by_group(regression, found)
        weights = {g: weight / signal for g, weight in learned.items() if g in solution.support}
        # The centres follow more detail than the features, to which that detail is noise.
        noise = min(found.noise / signal, terms.noise if terms.variances else np.inf)
    last = refit_on_centres(space, y, weights, noise, centres, tol)
    metamodel = replace(last.fit.metamodel, space=whole)
    record = replace(last.fit, metamodel=metamodel, sparse_step=step, jitter=jitter)
    return last._replace(fit=record), gap


def _by_group(regression: Regression, found: Posterior) -> Weights:
    return dict(zip(regression.groups, found.weights.tolist(), strict=True))


def _selected(
    regression: Regression, found: Posterior, max_groups: int | None, tol: float
) -> tuple[Solution, Array]:
    """The sparse fit and its mu. As in `select`, more noise is assumed if its proof needs that."""
    most = SELECTION_NOISE[1] * float(found.weights @ regression.sizes())
    while True:
        # The penalties of `select`, where tr(Sigma^-1 K_v) is the group's freedom over its weight.
        mu = 2 * found.noise * np.sqrt((found.freedoms + 1) / found.weights) / regression.n
        problem = regression.problem(mu)
        top = partial(mu_max, problem.grams, problem.y, problem.mu)
        solution = at_most(partial(_solved, problem, tol), top, max_groups)
        if solution.converged or found.noise >= most:
            return solution, solution.mu * mu / problem.mu
        found = regression.posterior(found.weights, min(30 * found.noise, most))


def _solved(problem: Problem, tol: float, factor: float) -> Solution:
    return next(descent_path([problem.replace(mu=factor * problem.mu)], tol))


def low_rank_floats(space: AnovaSpace, centres: int) -> int:
    """The numbers held: the inputs' features or columns, three tall matrices, and the selection."""
    groups = min(len(space.groups), 2 * MAX_CANDIDATES)
    features = int(FEATURE_SHARE * centres) + LEAST_PER_GROUP * groups // 2
    per_row = (len(space.kernels) + 4) * max(MOST_PER_INPUT, BATCH) + 3 * max(centres, features)
    return len(space.design) * per_row + (groups + COPIES_PER_STORED_GROUP) * features**2


def approximation(metamodel: Metamodel) -> str:
    """Which problems the gaps of a low-rank fit refer to."""
    n_rows, n_centres = len(metamodel.space.design), len(metamodel.centres)
    return (
        f"The gaps refer to low-rank problems on all {n_rows} runs: the selection uses the leading "
        f"eigenvectors of each kernel, and the refit is the best of the functions on {n_centres} "
        "centres."
    )

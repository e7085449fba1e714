"""The convex steps for many rows, on low-rank matrices: their cost is linear in the rows."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import helmert, solve_triangular
from scipy.special import chdtrc

from rgs_cvx._util.checks import EPS, MIN_ROWS, Array, Indices
from rgs_cvx._util.memory import COPIES_PER_STORED_GROUP
from rgs_cvx.constraints.fitter import Fitter
from rgs_cvx.gp.covariance import UNLEARNED_SHARE, Multiples, multiples_of, precisions_of, tempered
from rgs_cvx.gp.features import (
    BATCH,
    LEAST_PER_GROUP,
    MOST_PER_INPUT,
    GroupFeatures,
    low_rank_factor,
)
from rgs_cvx.gp.learner import MAX_CANDIDATES, learning_rows
from rgs_cvx.gp.lesson import Lesson
from rgs_cvx.gp.posterior import Compressed, LowRank
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.training import Training
from rgs_cvx.optim.links import Link
from rgs_cvx.optim.losses import SQUARED, Loss
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.ridge import POOL
from rgs_cvx.optim.solution import Solution
from rgs_cvx.optim.solve import solved
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group, by_size
from rgs_cvx.space.products import group_product
from rgs_cvx.space.sampling import canonical_order
from rgs_cvx.tuning.adaptive.steps import (
    JITTER,
    SELECTION_NOISE,
    Fit,
    Refit,
    Regression,
    provable,
    sparse_penalties,
)

# Features for each centre. The selection only chooses groups, and so needs less detail.
FEATURE_SHARE = 0.5
# Of the variances. They settle to about 1% in these, or else are on their way to 0.
UPDATES = 8
# The chance that any group without an effect is let in. It must then still be selected.
FALSE_ENTRY_RATE = 0.01
# Of the variance of y. Without noise, groups of no practical size would pass too.
LEAST_SHARE = 1e-5
# Huber's fit has settled when no value moves by this share of the largest pull.
MAX_DRAWS, SETTLED = 1000, 1e-4
# The same under a link, on its scale.
NEWTON_STEPS, NEWTON_SETTLED, LONGEST_STEP = 40, 1e-6, 3.0


def fit(
    runs: Training, lesson: Lesson, centres: int, max_groups: int | None, fitter: Fitter
) -> Fit:
    """Learn the variances again from all the rows, select, and refit."""
    covariance, whole = lesson.covariance, runs.space.changed(lesson.covariance.kernels)
    order = canonical_order(runs.space, lesson.typical)
    ordered, typical = runs.on(whole).at(order), lesson.typical[order]
    curvature = np.broadcast_to(lesson.curvature, len(order))[order]
    regression = Regression(ordered, typical, covariance.on(whole)[1], covariance.noise, curvature)
    step, gap, jitter = SparseStep.skipped(runs.y), 0.0, 0.0
    if process := _learned_again(regression, max(int(FEATURE_SHARE * centres), 1)):
        # As elsewhere, the multiples are shares of the signal's variance.
        signal = process.signal / len(typical)
        multiples = {group: multiple / signal for group, multiple in process.multiples.items()}
        # The centres follow more detail than the features, to which that detail is noise.
        learned = covariance.noise if covariance.variances else np.inf
        noise = min(process.posterior.level / signal, learned)
        regression = replace(regression, multiples=multiples, noise=noise)
        solution, mu = process.selected(fitter)
        regression = regression.among([g for g in multiples if g in solution.support])
        ranked = sorted(regression.multiples, key=process.size, reverse=True)
        regression = regression.keeping(ranked[:max_groups])
        step = SparseStep(runs.y, process.groups, mu * typical.std(), 0 * mu, np.inf + mu)
        gap, jitter = solution.gap, JITTER * len(solution.fitted)
    del process
    last, misses = refit_on_centres(regression, centres, fitter.tol)
    model = replace(last.record.metamodel, space=whole)
    record = replace(last.record, metamodel=model, sparse_step=step, jitter=jitter)
    return Fit(last._replace(record=record), gap, misses)


class GroupProcess(NamedTuple):
    """A low-rank process whose features belong to groups. ``owners`` has the group of each."""

    groups: tuple[Group, ...]
    owners: Indices
    posterior: LowRank

    @classmethod
    def likeliest(
        cls,
        features: dict[Group, Array],
        y: Array,
        precisions: Array,
        start: Multiples,
        noise: float,
    ) -> Self:
        """With the variances of the largest marginal likelihood, by MacKay's updates."""
        groups, owners = (
            tuple(features),
            np.repeat(range(len(start)), [F.shape[1] for F in features.values()]),
        )
        table = Compressed(np.hstack([features.pop(group) for group in groups]), y, precisions)
        found = cls(groups, owners, LowRank(table, np.array([*start.values()])[owners], noise))
        for _ in range(UPDATES):
            fit = found.posterior
            squares, freedoms = found.sums(fit.coefficients**2), found.sums(fit.determined)
            # The tiny terms leave a group that the runs do not see with a variance above 0.
            variances = (squares[owners] + 1e-12 * fit.variances / 2) / (freedoms[owners] + 1e-12)
            noise = fit.misfit / max(len(y) - 1 - freedoms.sum(), 1)
            least = (
                SELECTION_NOISE[0]
                * float(variances @ table.products.diagonal())
                / precisions.mean()
            )
            found = found._replace(posterior=LowRank(table, variances, max(noise, least)))
        return found

    def sums(self, values: Array) -> Array:
        return np.bincount(self.owners, values).astype(float)

    @property
    def multiples(self) -> Multiples:
        return {
            self.groups[v]: float(m)
            for v, m in zip(self.owners, self.posterior.variances, strict=True)
        }

    @property
    def signal(self) -> float:
        """The trace of its matrix."""
        table = self.posterior.table
        return float(self.posterior.variances @ table.products.diagonal() / table.precisions.mean())

    def size(self, group: Group) -> float:
        """The length of a group's component over the rows."""
        own = self.owners == self.groups.index(group)
        return float(
            np.linalg.norm(self.posterior.table.rows[:, own] @ self.posterior.coefficients[own])
        )

    def selected(self, fitter: Fitter) -> tuple[Solution, Array]:
        """The sparse fit, and its mu."""
        table, multiples = self.posterior.table, np.array([*self.multiples.values()])

        def solve(noise: float) -> tuple[tuple[Solution, Array], float]:
            found = LowRank(table, self.posterior.variances, noise)
            expected = self.sums(found.determined) / multiples
            mu = sparse_penalties(noise / table.precisions.sum(), expected, multiples, 1.0)
            solution = solved(self.problem(mu), fitter.tol, copy(fitter.backend))
            return (solution, mu), solution.gap / fitter.tol

        return provable(solve, self.posterior.level, SELECTION_NOISE[1] * self.signal)[0]

    def problem(self, mu: Array) -> Problem:
        """The paper's problem for the matrices F F' on all the rows, up to a constant factor."""
        table = self.posterior.table
        # The rows are turned to be orthogonal to constants, as the intercept is fitted already.
        turn = helmert(size := len(table.outputs) + 1).T
        grams = {}
        for v, group in enumerate(self.groups):
            F = turn @ table.rows[:, self.owners == v]
            # They are singular by design, and rounding in their null spaces would hide the gap.
            grams[group] = F @ F.T + JITTER * np.vdot(F, F) * np.eye(size)
        return Problem(grams, turn @ table.outputs, mu * table.precisions.sum() / size)


def _learned_again(regression: Regression, count: int) -> GroupProcess | None:
    """The variances from all the rows, with any groups that only so many can show."""
    runs, multiples, noise = regression.training, regression.multiples, regression.noise
    z = (regression.typical - regression.typical.mean()) / regression.typical.std()
    candidates, precisions = runs.possible_groups(), regression.precisions
    features, found, residual = GroupFeatures(runs.space, set().union(*candidates)), None, z
    if multiples:
        found = GroupProcess.likeliest(
            features.shared_out(multiples, count), z, precisions, multiples, noise
        )
        multiples, residual = found.multiples, found.posterior.residuals
    others = (group for group in candidates if group not in multiples)
    if added := overlooked(features, others, residual, tempered(precisions)):
        del found
        multiples = multiples | multiples_of(runs.space, added)
        multiples = {group: multiples[group] for group in sorted(multiples, key=by_size)}
        own = features.shared_out(multiples, count)
        return GroupProcess.likeliest(own, z, precisions, multiples, float(residual.var()))
    return found


def overlooked(
    features: GroupFeatures, groups: Iterable[Group], residual: Array, counts: Array
) -> dict[Group, float]:
    """The groups whose features explain the residual of a standardised y, and how much of it."""
    groups, shares = list(groups), {}
    residual = counts * (residual - np.average(residual, weights=counts))
    for group in groups:
        # A score test, which allows the noise to differ from run to run.
        terms = features.leading(group).T * residual
        terms /= np.maximum(np.sqrt(np.vecdot(terms, terms)), 1e-300)[:, None]
        scores = terms.sum(axis=1)
        solved, _, rank, _ = np.linalg.lstsq(terms @ terms.T, scores, rcond=1e-8)
        share = (scores @ solved - rank) * residual.var() / len(residual)
        if share > LEAST_SHARE and chdtrc(rank, scores @ solved) < FALSE_ENTRY_RATE / len(groups):
            shares[group] = float(share)
    return dict(sorted(shares.items(), key=lambda item: -item[1])[:MAX_CANDIDATES])


def refit_on_centres(regression: Regression, most: int, tol: float) -> tuple[Refit, list[str]]:
    """Minimise ``||y - f0 - F b||^2 / n + lambda ||b||^2``, with the weights of the runs.

    The kernel is the weighted sum of the groups', and F F' is its matrix as the centres carry it.
    In the singular vectors of F, that is a `Problem` with a diagonal matrix and no intercept.
    """
    runs, multiples = regression.training, regression.multiples
    space, design, precisions = runs.space, runs.space.design, precisions_of(runs.weights)

    def columns(rows: Indices) -> Array:
        total = np.zeros((len(design), len(rows)))
        for group, gram in space.grams(design, design[rows], multiples):
            total += multiples[group] * gram
        return total

    own = {a: space.diagonal(a) for a in set().union(*multiples)}
    diagonal = sum((m * group_product(own, g) for g, m in multiples.items()), np.zeros(len(design)))
    factor, centres = low_rank_factor(columns, diagonal, most)
    # What the centres cannot carry acts as noise.
    lost = max(float(np.mean(diagonal - np.vecdot(factor, factor))), 0.0)
    regression = regression.at(regression.noise + lost)
    table, misses = Compressed(factor, regression.typical, precisions), list[str]()
    if isinstance(runs.loss, Link):
        table, misses = _linearised_at_fit(factor, regression, runs.loss)
    elif runs.loss != SQUARED:
        posterior = partial(LowRank, table, np.ones(len(centres)))
        floor = regression.outlier_floor / posterior(regression.noise).amplitude
        regression = regression.at(max(regression.noise, floor))
        near, misses = _drawn_to_fit(posterior(regression.noise), runs.y, runs.loss)
        table = Compressed(factor, near, precisions)
    left, singular, right = np.linalg.svd(table.rows)

    size = len(table.outputs) + MIN_ROWS
    outputs, roots = (
        np.pad(values, (0, size - len(values))) * (size / precisions.sum()) ** 0.5
        for values in (table.outputs @ left, singular)
    )
    grams, radius = {POOL: np.diag(roots**2)}, None if multiples else 0.0
    problem = Problem(
        grams, outputs, 0, 0, radius, ridge=regression.penalty, constant=np.zeros(size)
    )
    solution = solved(problem, tol)
    b = (roots * solution.theta[0])[: len(singular)] @ right[: len(singular)]
    a = solve_triangular(factor[centres], b, lower=True, trans=1)
    intercept = float(np.average(table.y, weights=table.precisions) - table.means @ b)
    theta = {group: multiple * a for group, multiple in multiples.items()}
    model = Metamodel(space, design[centres] if theta else design[:most], intercept, theta)
    step = SparseStep.skipped(runs.y)
    record = FitRecord(
        model, step, solution.objective, solution.gap, posed=problem, solution=solution
    )
    return Refit(record, multiples, regression.penalty), misses


def _drawn_to_fit(posterior: LowRank, y: Array, loss: Loss) -> tuple[Array, list[str]]:
    """The outputs on which least squares gives the fit under ``loss``: each pulls as it would."""
    fitted: Array = posterior.table.y - posterior.residuals
    previous = fitted
    for step in range(MAX_DRAWS):
        ahead = fitted + step / (step + 3) * (fitted - previous)  # Nesterov's momentum
        pulls = loss._pull(y, ahead) / 2
        near, previous = ahead + pulls, fitted
        fitted = posterior.smoothed(near)
        if (move := np.abs(fitted - ahead).max()) <= SETTLED * np.abs(pulls).max():
            return near, []
    return near, [f"The low-rank fit under {loss} still moves by {move:.1e}. Raise the threshold."]


def _linearised_at_fit(
    F: Array, regression: Regression, loss: Link
) -> tuple[Compressed, list[str]]:
    """By Newton's method, the least squares problem whose answer is the fit under ``loss``."""
    y, counts = regression.training.y, precisions_of(regression.training.weights)
    outputs, curvature, z = regression.typical, regression.curvature, None
    for _ in range(NEWTON_STEPS):
        table = Compressed(F, outputs, counts * curvature)
        fit = LowRank(table, np.ones(F.shape[1]), regression.penalty * counts.sum()).mean(F)
        if (move := np.inf if z is None else np.abs(fit - z).max()) <= NEWTON_SETTLED:
            return table, []
        z = fit if z is None else z + (fit - z) / max(move / LONGEST_STEP, 1)
        curvature = np.maximum(loss._variance(z), EPS * loss._variance(z).max()) / 2
        outputs = z + loss._pull(y, z) / 2 / curvature
    return table, [f"The low-rank fit under {loss} still moves by {move:.1e}. Raise max_centres."]


def copy_of(free: Refit, runs: Training, added: Iterable[Group], count: int) -> Regression:
    """The regression on a low-rank fit's values, at its centres and at runs that make up ``count``.

    It has the fit's groups, and those that are ``added``.
    """
    model = free.record.metamodel
    others = runs.space.design[learning_rows(runs.space, runs.y, count - len(model.centres) + 1)]
    table = model.space.at(np.unique(np.vstack([model.centres, others])[:count], axis=0))
    values = model(table.design)
    multiples = multiples_of(table, dict.fromkeys(added, UNLEARNED_SHARE)) | free.multiples
    multiples = {group: multiples[group] for group in sorted(multiples, key=by_size)}
    # At the same lambda, each point stands for several runs.
    return Regression(Training(table, values), values, multiples, free.penalty * len(values))


def sample_of(runs: Training, typical: Array, copy: Regression, count: int) -> Regression:
    """In place of a copy that is flat: some of the runs, as noise around its level."""
    rows = learning_rows(runs.space, typical, count)
    values = typical[rows] - typical[rows].mean() + copy.typical.mean()
    table = copy.training.space.at(runs.space.design[rows])
    return Regression(Training(table, values), values, copy.multiples, 1.0)


def floats(space: AnovaSpace, centres: int) -> int:
    """The numbers held: the inputs' features or columns, three tall matrices, and the selection."""
    groups = min(len(space.groups), 2 * MAX_CANDIDATES)
    features = int(FEATURE_SHARE * centres) + LEAST_PER_GROUP * groups // 2
    per_row = (len(space.kernels) + 4) * max(MOST_PER_INPUT, BATCH) + 3 * max(centres, features)
    return len(space.design) * per_row + (groups + COPIES_PER_STORED_GROUP) * features**2


def approximation(fit: Fit, runs: Training) -> str:
    """Which problems the gaps of a low-rank fit refer to."""
    refit = f"is the best of the functions on {len(fit.refit.record.metamodel.centres)} centres"
    if fit.is_bound:
        refit = "copies the free low-rank fit under the constraints"
    stand_ins = "with the outliers drawn in" if runs.loss._slides else "on normal stand-ins"
    robust = f" Both are least squares, {stand_ins}." * (runs.loss != SQUARED)
    return (
        f"The gaps refer to low-rank problems on all {len(runs.y)} runs: the selection uses the "
        f"leading eigenvectors of each kernel, and the refit {refit}.{robust}"
    )

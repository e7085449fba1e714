"""Learn kernels and weights, select by the ridge-group-sparse criterion, and refit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rgs_cvx.checks import Array, is_constant
from rgs_cvx.metamodel.adaptive.evidence import evidence
from rgs_cvx.metamodel.adaptive.learning import Learned, learn
from rgs_cvx.metamodel.fitter import Fit, Fitter
from rgs_cvx.metamodel.folds import Rows, as_rows
from rgs_cvx.metamodel.function import Metamodel
from rgs_cvx.metamodel.procedures import Outcome, Runner, Task
from rgs_cvx.metamodel.tuning import Tuned
from rgs_cvx.optim.ridge import ridge_fits, ridge_gap
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group

# Both are shares of the signal's variance; the first is per row.
LEAST_SELECTION_NOISE, HARMLESS_NOISE = 1e-10, 1e-5


class AdaptiveFit(NamedTuple):
    """The ridge refit, and the sparse fit that chose its support."""

    fit: Fit
    selection: Fit
    ridge_weights: dict[Group, float]
    penalty: float


@dataclass(frozen=True)
class Adaptive:
    """The whole procedure, on any subset of the rows of ``fitter``."""

    fitter: Fitter
    max_groups: int | None

    def learned(self, rows: Rows) -> Learned:
        space, y = self.fitter.space.changed(rows=np.array(rows)), self.fitter.y[list(rows)]
        allowed = [g for g, r in zip(space.groups, self.fitter.radius, strict=True) if r > 0]
        return (
            learn(space, y, allowed) if allowed and not is_constant(y) else Learned({}, {}, {}, 1)
        )

    def fit(self, rows: Rows, learned: Learned) -> AdaptiveFit:
        y, candidates = self.fitter.y[list(rows)], tuple(learned.variances)
        used = {a: k for a, k in learned.kernels.items() if any(a in g for g in candidates)}
        space = self.fitter.space.changed(used, rows=np.array(rows))
        if not candidates:
            flat = Metamodel(space, space.design, float(y.mean()), {})
            nothing = Fit(flat, np.empty(0), np.empty(0), float(y.var()), 0.0, candidates=())
            return AdaptiveFit(nothing, nothing, {}, learned.noise / len(y))

        no_balls = np.full(len(candidates), np.inf)
        few = space.changed(groups=candidates)
        fitter = Fitter(few, y, no_balls, (), self.fitter.backend, self.fitter.tol)
        weights = kernel_weights(space, learned.variances)
        for noise in _ladder(max(learned.noise, LEAST_SELECTION_NOISE * len(y))):
            mu = _penalties(fitter, weights, noise)
            selection = fitter.fit_at_most(mu, np.zeros_like(mu), self.max_groups)
            if (selection.gap or 0.0) <= fitter.tol:
                break

        weights = {group: weights[group] for group in selection.model.theta}
        gram = sum((w * fitter.grams[g] for g, w in weights.items()), np.zeros((len(y), len(y))))
        penalties = _ladder(learned.noise) / len(y)
        for penalty, intercept, shared in zip(
            penalties, *ridge_fits(gram, y, penalties), strict=True
        ):
            objective, gap = ridge_gap(gram, y, penalty, shared)
            theta = {group: weight * shared for group, weight in weights.items()}
            model = Metamodel(space, space.design, float(intercept), theta)
            if gap <= fitter.tol:
                break
        fit = replace(selection, model=model, objective=objective, gap=gap, candidates=candidates)
        return AdaptiveFit(fit, selection, weights, float(penalty))

    def tuned(
        self, learned: Learned, run: Runner, folds: np.ndarray | None, targets: Array, y: Array
    ) -> Tuned:
        """The fit on all rows, scored on the ``folds`` of the design or else on a test set."""
        found = self.fit(tuple(range(len(self.fitter.y))), learned)
        held_out: Array = np.empty(len(y))
        gaps = [found.selection.gap or 0.0]
        if folds is None:
            held_out = found.fit.model(targets)
        else:
            masks = [folds == fold for fold in np.unique(folds)]
            tasks: list[Task] = [(as_rows(~mask), [as_rows(mask)]) for mask in masks]
            for mask, (outcome,) in zip(masks, run(self.adaptive, tasks), strict=True):
                held_out[mask] = outcome.predictions
                gaps.append(outcome.gap)
        mu = float(min(found.selection.mu, default=0.0))
        chosen = {"mu": mu, "gamma": 0.0, "lambda": found.penalty}
        results = {**chosen, "mse": float(np.mean((y - held_out) ** 2))}
        return Tuned(
            fit=found.fit,
            chosen=chosen,
            results={name: np.array([value]) for name, value in results.items()},
            mu_weights=dict(
                zip(learned.variances, (found.selection.mu / mu).tolist(), strict=True)
            ),
            held_out=held_out,
            selection_gap=found.selection.gap,
            worst_gap=max(gaps),
            ridge_weights=found.ridge_weights,
        )

    def adaptive(self, rows: Rows, scored: Sequence[Rows]) -> Iterator[Outcome]:
        """Learn and fit on ``rows`` alone, and predict other rows."""
        found = self.fit(rows, self.learned(rows))
        model, gap = found.fit.model, max(found.fit.gap or 0.0, found.selection.gap or 0.0)
        for others in scored:
            yield Outcome(tuple(model.theta), model(self.fitter.space.design[list(others)]), gap)


def _ladder(noise: float) -> Array:
    """Noise levels to try in turn: near zero, rounding can keep a fit from being certified."""
    levels = noise * 10.0 ** np.arange(6)
    return levels[levels <= max(noise, HARMLESS_NOISE)]


def kernel_weights(space: AnovaSpace, variances: dict[Group, float]) -> dict[Group, float]:
    """The multiple of each group's kernel whose Gaussian process has the given variance."""
    sizes = {a: space.kernels[a].mean_diagonal for a in set().union(*variances)}
    return {g: share / float(np.prod([sizes[a] for a in g])) for g, share in variances.items()}


def _penalties(fitter: Fitter, weights: dict[Group, float], noise: float) -> Array:
    """The mu_v for which the sparse fit is a majorisation step on the marginal likelihood.

    A group enters if the residual projects on it more than the learned model expects, which is
    the trace term, plus a charge for an exponential prior on its variance.
    """
    grams, y = fitter.grams, fitter.y
    total = sum((w * grams[g] for g, w in weights.items()), np.zeros((len(y), len(y))))
    fit = evidence(total, noise, (y - y.mean()) / y.std())
    expected = np.array(
        [max(float(np.vdot(fit.precision, grams[g])), 0) + 1 / w for g, w in weights.items()]
    )
    return 2 * noise * y.std() * np.sqrt(fit.amplitude * expected) / len(y)

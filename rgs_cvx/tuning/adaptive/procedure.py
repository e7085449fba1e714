"""Learn kernels and weights, select by the ridge-group-sparse criterion, and refit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.model.fitter import Fitter
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.record import FitRecord, SparseStep
from rgs_cvx.model.training import Training
from rgs_cvx.optim.ridge import ridge_fits, ridge_gap
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group, by_size
from rgs_cvx.tuning.adaptive.evidence import evidence
from rgs_cvx.tuning.adaptive.learning import learn_on, learning_floats
from rgs_cvx.tuning.folds import Rows, as_rows
from rgs_cvx.tuning.interface import NO_RIDGE_REFIT, Outcome, Procedure, Targets, Tuned
from rgs_cvx.tuning.max_groups import fit_at_most
from rgs_cvx.tuning.runner import Runner, Task

# Per row, as shares of the signal's variance. With less noise than the first, mu is too small for
# any solver. Up to the second is assumed if a proof needs it, which can hide terms of that size.
SELECTION_NOISE = (1e-10, 1e-6)
# Per row, as a share of a matrix's mean diagonal: far above rounding, and far below that noise.
JITTER = 1e-12
# In all. So little noise moves no index visibly, and the refit may assume it to get its gap.
HARMLESS_NOISE = 1e-5
GRID_OPTIONS = ("mus", "gammas", "lambdas", "mu_weights", "gamma_weights", "weights")


class Adaptive(Procedure):
    name = "adaptive"
    # It ranks groups before it builds any, so it can afford many more.
    most_inputs_at_order_three = 30

    def column_order(self, space: AnovaSpace) -> list[int]:
        return space.column_order

    def floats(self, space: AnovaSpace) -> int:
        return max(super().floats(space), learning_floats(space))

    def objection(self) -> str | None:
        options = self.options
        if options.has_balls or options.has_constraints:
            return NO_RIDGE_REFIT
        for_grids = [name for name in GRID_OPTIONS if getattr(options, name) is not None]
        for_grids += ["kernel='mixed'"] * options.mixed_kernels
        if for_grids:
            return (
                "The adaptive procedure learns its own kernels and penalties. Leave out "
                f"{for_grids[0]}, or use procedure='ridge' or 'gs'."
            )
        return None

    def tune(self, fitter: Fitter, targets: Targets, run: Runner) -> Tuned:
        steps = _Steps(fitter, self.options.max_groups)
        fit, selection_gap, weights, penalty = steps.fit(tuple(fitter.training.every_row.tolist()))
        held_out: Array = np.empty(len(targets.y))
        gaps = [selection_gap]
        if targets.is_test_set:
            held_out = fit.metamodel(targets.points)
        else:
            masks = [targets.folds == fold for fold in np.unique(targets.folds)]
            tasks: list[Task] = [(as_rows(~mask), [as_rows(mask)]) for mask in masks]
            for mask, (outcome,) in zip(masks, run(steps.adaptive, tasks), strict=True):
                held_out[mask] = outcome.predictions
                gaps.append(outcome.gap)
        step = fit.sparse_step
        mu = float(min(step.mu, default=0.0))
        chosen = {"mu": mu, "gamma": 0.0, "lambda": penalty}
        results = {**chosen, "mse": float(np.mean((targets.y - held_out) ** 2))}
        return Tuned(
            fit=fit,
            chosen=chosen,
            results={name: np.array([value]) for name, value in results.items()},
            mu_weights=dict(zip(step.groups, (step.mu / mu).tolist(), strict=True)),
            lambda_weights={group: 1 / weight for group, weight in weights.items()},
            selection_gap=selection_gap,
            worst_gap=max(gaps),
            held_out=held_out,
            test_set_use="test set, not used in the fit",
            reselect=steps.adaptive,
        )


@dataclass(frozen=True)
class _Steps:
    """The whole procedure, on any subset of the training rows."""

    fitter: Fitter
    max_groups: int | None

    def fit(self, rows: Rows) -> tuple[FitRecord, float, dict[Group, float], float]:
        """The ridge refit; the gap of the selection; the refit's kernel weights and its lambda."""
        training, tol = self.fitter.training, self.fitter.tol
        learned = learn_on(training, np.array(rows))
        y, candidates = training.y[list(rows)], tuple(sorted(learned.variances, key=by_size))
        used = {a: k for a, k in learned.kernels.items() if any(a in g for g in candidates)}
        space = training.space.changed(used, rows=np.array(rows))
        if not candidates:
            flat, none = Metamodel(space, space.design, float(y.mean()), {}), np.empty(0)
            nothing = FitRecord(flat, SparseStep(y, (), none, none, none), float(y.var()), 0.0)
            return nothing, 0.0, {}, learned.noise / len(y)

        few = Training(space.changed(groups=candidates), y)
        weights = kernel_weights(space, {group: learned.variances[group] for group in candidates})
        selection = self._selection(few, weights, learned.noise)
        weights = {group: weights[group] for group in selection.support}
        gram, penalties = _weighted_gram(few, weights), _ladder(learned.noise) / len(y)
        for penalty, intercept, shared in zip(
            penalties, *ridge_fits(gram, y, penalties), strict=True
        ):
            objective, gap = ridge_gap(gram, y, penalty, shared)
            theta = {group: weight * shared for group, weight in weights.items()}
            metamodel = Metamodel(space, space.design, float(intercept), theta)
            if gap <= tol:
                break
        fit = replace(selection, metamodel=metamodel, objective=objective, gap=gap)
        return fit, selection.gap or 0.0, weights, float(penalty)

    def _selection(self, few: Training, weights: dict[Group, float], noise: float) -> FitRecord:
        """The sparse fit, on the first of these problems whose gap can be proven.

        Without noise, mu is so small that the rounding in singular matrices decides the optimum.
        The paper's jitter makes them definite. Then more noise is assumed, as little as it takes.
        """
        n = len(few.y)

        def solved(training: Training, noise: float) -> tuple[FitRecord, float]:
            fitter, mu = (
                replace(self.fitter, training=training),
                _penalties(training, weights, noise),
            )
            fit = fit_at_most(fitter, mu, np.zeros_like(mu), self.max_groups)
            return replace(fit, jitter=training.jitter), (fit.gap or 0.0) / fitter.tol

        if noise > HARMLESS_NOISE and (found := solved(few, noise))[1] <= 1:
            return found[0]
        definite = Training(few.space, few.y, jitter=JITTER * n)
        noise, most = (max(noise, share * n) for share in SELECTION_NOISE)
        while (found := solved(definite, noise))[1] > 1 and noise < most:
            # Rounding's share of the gap falls about as 1 / noise. Short steps overshoot less.
            noise = min(noise * min(2 * found[1], 30), most)
        return found[0]

    def adaptive(self, rows: Rows, scored: Sequence[Rows]) -> Iterator[Outcome]:
        """Learn and fit on ``rows`` alone, and predict other rows."""
        fit, selection_gap, _, _ = self.fit(rows)
        for others in scored:
            predictions = fit.metamodel(self.fitter.training.space.design[list(others)])
            yield Outcome(fit.support, predictions, max(fit.gap or 0.0, selection_gap))


def _weighted_gram(training: Training, weights: dict[Group, float]) -> Array:
    zero = np.zeros((len(training.y),) * 2)
    return sum((weight * training.grams[group] for group, weight in weights.items()), zero)


def _ladder(noise: float) -> Array:
    """Noise levels to try in turn: near zero, rounding can keep a fit from being certified."""
    # Six levels span the range from the least noise that is learned to HARMLESS_NOISE.
    levels = noise * 10.0 ** np.arange(6)
    return levels[levels <= max(noise, HARMLESS_NOISE)]


def kernel_weights(space: AnovaSpace, variances: dict[Group, float]) -> dict[Group, float]:
    """The multiple of each group's kernel whose Gaussian process has the given variance."""
    sizes = {a: space.kernels[a].mean_diagonal for a in set().union(*variances)}
    return {g: share / float(np.prod([sizes[a] for a in g])) for g, share in variances.items()}


def _penalties(training: Training, weights: dict[Group, float], noise: float) -> Array:
    """The mu_v for which the sparse fit is a majorisation step on the marginal likelihood.

    A group enters if the residual projects on it more than the learned model expects, which is
    the trace term, plus a charge for an exponential prior on its variance.
    """
    grams, y = training.grams, training.y
    fit = evidence(_weighted_gram(training, weights), noise, (y - y.mean()) / y.std())
    expected = np.array(
        [max(float(np.vdot(fit.precision, grams[g])), 0) + 1 / w for g, w in weights.items()]
    )
    return 2 * noise * y.std() * np.sqrt(fit.amplitude * expected) / len(y)

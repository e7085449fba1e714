"""How far Q2 can be trusted, whether it is high enough, and what constraints cost of it."""

from collections.abc import Sequence

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.sensitivity.design.clusters import Replicates
from rgs_cvx.sensitivity.design.findings import KINDS, Finding
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.quadrature import NO_KINKS
from rgs_cvx.tuning.interface import Alternatives, Targets

# Below this, most of the output's variance lies outside what the indices share out.
LOW_Q2 = 0.5
# Under a link: the mean deviance that chance alone leaves is near 1, and a fit that saves so much
# in all has indices as good as those of a Q2 of 0.5 from 100 runs.
MOST_DEVIANCE, LEAST_SAVED = 1.5, 100.0
# With a larger standard error, Q2 is often more than 0.05 from the score on fresh points.
ROUGH = 0.03
# Nearest distances are compared by their medians, which this many points settle.
PROBES = 200
# Squared, as shares of the prior variance. Held-out runs may be half as far as fresh points; and
# the distance that is left by six levels of a linear effect is too short to matter.
NEAREST_RATIO, NEGLIGIBLE_DISTANCE = 0.25, 0.01
# These already say that points drawn from the laws are unlike the runs.
NEW_POINTS_DIFFER = set(KINDS[: KINDS.index("weighted_law")]) - {"wild_output"}
# A loss of Q2 below the first figure moves no index visibly. A larger one must be so many standard
# errors, or multiply the error by so much: without noise, a few runs can hold all of it.
LEAST_COST, STANDARD_ERRORS, ERROR_RATIO = 0.005, 2.0, 3.0


def score_findings(
    held_out: Array,
    model: Metamodel,
    sobol: SobolIndices,
    targets: Targets,
    replicates: Replicates,
    others: list[Finding],
) -> list[Finding]:
    """``others`` are the findings so far. Some explain the score, or already put it in doubt."""
    kinds, n_rows = {finding.kind for finding in others}, len(model.space.design)
    q2 = targets.q2(held_out)
    if sobol.is_exact and (replicates.noise_share or 0) < 1 - LOW_Q2:
        return []
    if q2 < LOW_Q2 and not _is_only_chance(held_out, targets):
        return [low_q2_finding(q2, n_rows, replicates, "wild_output" in kinds)]
    if sobol.is_exact or not sobol.ranked() or kinds & NEW_POINTS_DIFFER:
        return []
    if _is_scored_nearby(model.space, sobol.total, targets):
        message = (
            "Q2 may be too high: the runs that score the metamodel lie much nearer to its training "
            "runs than new points would."
        )
        cure = "Say which runs belong together with `groups`, or score on independent runs."
        return [Finding("optimistic_q2", message, cure)]
    clusters = targets.clusters
    if (
        clusters is not None
        and (error := _standard_error(targets.y, targets.loss._mean(held_out), clusters)) > ROUGH
    ):
        message = (
            f"Q2 is only a rough guide: the {n_rows} runs form {clusters.max() + 1} clusters of "
            f"related runs, which leave it a standard error of {error:.2f}."
        )
        return [Finding("rough_q2", message, "More clusters help more than larger ones.")]
    return []


def _is_only_chance(held_out: Array, targets: Targets) -> bool:
    """Whether Q2 is low only because counts or outcomes scatter around a well settled fit."""
    if targets.loss._slides or (targets.y % 1).any():
        return False
    q2, left = targets.q2(held_out), float(targets.losses(held_out).mean())
    return left <= MOST_DEVIANCE and len(targets.y) * left * q2 / (1 - q2) >= LEAST_SAVED


def low_q2_finding(q2: float, n_rows: int, replicates: Replicates, is_wild: bool) -> Finding:
    cure = "More rows or another kernel may help."
    if replicates.n_distinct <= n_rows / 2:
        cure = f"The {n_rows} runs are only {replicates.n_distinct} distinct points: add more."
    message = (
        f"Q2 is {q2:.2f}, too low to trust the indices: they describe a metamodel that "
        "predicts little of the output."
    )
    return Finding("low_q2", message, cure * (not is_wild))


def _standard_error(y: Array, held_out: Array, clusters: Indices) -> float:
    """Of Q2, a ratio of two sums over independent clusters."""
    errors, spreads = (np.bincount(clusters, (y - guess) ** 2) for guess in (held_out, y.mean()))
    influence = (errors - spreads * errors.sum() / spreads.sum()) / spreads.mean()
    return float(influence.std(ddof=1) / np.sqrt(len(influence)))


def _is_scored_nearby(space: AnovaSpace, total: Array, targets: Targets) -> bool:
    """Whether the targets lie nearer to their training runs than fresh points do to all the runs.

    Distances are those of the fitted kernels, and an input counts by its total index.
    """
    scored, folds = targets.points, targets.folds
    rng, design = np.random.default_rng(0), space.design
    picked = rng.permutation(np.lexsort(scored[:, space.column_order].T))[:PROBES]
    held_out, fresh = np.zeros((len(picked), len(design))), np.zeros((PROBES, len(design)))
    for a in (a for a in space.input_order if total[a]):
        centred = space.kernels[a]
        runs, targeted = (centred.coordinate(space.column(x, a)) for x in (design, scored[picked]))
        nodes, weights = centred.measure.rule(NO_KINKS)
        draws = nodes[rng.choice(len(nodes), PROBES, p=weights / weights.sum())]
        for squares, x in ((held_out, targeted), (fresh, draws)):
            half = centred.squared_distances(x[:, None], runs[None, :]) / 2
            squares += total[a] / total.sum() * half / centred.mean_diagonal
    if not targets.is_test_set:
        held_out[folds[picked, None] == folds] = np.inf
    near, far = (float(np.median(squares.min(axis=1))) for squares in (held_out, fresh))
    return far > NEGLIGIBLE_DISTANCE and near < NEAREST_RATIO * far


def contradiction_findings(
    names: Sequence[str], held_out: Array, others: Alternatives, targets: Targets
) -> list[Finding]:
    """``held_out`` predicts the targets under all the constraints, which have these names."""
    if not _is_worse(held_out, others.free, targets):
        return []
    free, bound = targets.q2(others.free), targets.q2(held_out)
    cost = f"a cost of {free - bound:.3f} in Q2, from {free:.3f} without constraints to {bound:.3f}"
    message = f"The runs contradict {names[0]}. It is imposed, at {cost}."
    if len(names) > 1:
        alone = [
            f"{name} alone costs {free - targets.q2(predictions):.3f}"
            for name, predictions in zip(names, others.each_alone(), strict=True)
            if _is_worse(predictions, others.free, targets)
        ]
        blame = "; ".join(alone) if alone else "No single one is to blame"
        message = f"The runs contradict the constraints. They are imposed, at {cost}. {blame}."
    return [Finding("contradicted", message, "Check the constraint, and the runs that break it.")]


def _is_worse(predictions: Array, free: Array, targets: Targets) -> bool:
    own, others = targets.losses(predictions), targets.losses(free)
    labels = np.arange(len(own)) if targets.clusters is None else targets.clusters
    excess = np.bincount(labels, own - others)
    error = excess.std(ddof=1) / np.sqrt(len(excess))
    is_clear = excess.mean() > STANDARD_ERRORS * error or own.sum() > ERROR_RATIO * others.sum()
    return bool(is_clear and targets.q2(free) - targets.q2(predictions) > LEAST_COST)

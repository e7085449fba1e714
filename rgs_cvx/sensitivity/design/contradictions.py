"""Constraints that the runs contradict, and the Q2 that they cost."""

from collections.abc import Sequence

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.sensitivity.design.findings import Finding
from rgs_cvx.tuning.interface import Alternatives, Targets

# A loss of Q2 below the first figure moves no index visibly. A larger one must be so many standard
# errors, or multiply the error by so much: without noise, a few runs can hold all of it.
LEAST_COST, STANDARD_ERRORS, ERROR_RATIO = 0.005, 2.0, 3.0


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

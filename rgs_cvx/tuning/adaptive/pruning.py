"""Leaving out the inputs and the interactions that the runs do not support."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from rgs_cvx._util.checks import Array
from rgs_cvx.tuning.adaptive.trial import Trial, group_products

# The inputs that are dropped may together cost this much log likelihood: a likelihood ratio of 20.
# They are judged together, since many weak ones can each be doubtful and yet clearly matter.
INPUT_EVIDENCE = 3.0
# The interactions must together add this much, or the function is taken to be a sum.
INTERACTION_EVIDENCE = 1.5
# Interactions that together hold less than this share of the prediction error are lost in it.
UNSEEN_SHARE = 0.05


def supported(trial: Trial) -> Trial:
    """``trial`` less its idle inputs, and the interactions that add no likelihood or are unseen."""
    members, matrices = trial.members or (), trial.kernels.at(trial.point.shape)[0]
    grams, shares = group_products(matrices, members), softmax(trial.point.weights)
    holds = np.array([[a in m for m in members] for a in range(len(matrices))])
    gram = np.tensordot(shares, grams, 1)
    current = trial.misfit(gram)
    allowed = current + INPUT_EVIDENCE
    for involved in holds[np.argsort(holds @ shares, kind="stable")]:
        rest = np.tensordot(shares * ~involved, grams, 1)
        if shares[involved].any() and (loss := trial.misfit(rest)) < allowed:
            shares, gram, current = shares * ~involved, rest, loss
    is_main = holds.sum(axis=0) == 1
    rest = np.tensordot(shares * is_main, grams, 1)
    if shares[is_main].any() and (loss := trial.misfit(rest)) < current + INTERACTION_EVIDENCE:
        shares, gram, current = shares * is_main, rest, loss
    for v in np.argsort(shares, kind="stable"):
        if shares[v] and not is_main[v]:
            rest = gram - shares[v] * grams[v]
            if (loss := trial.misfit(rest)) < current:
                shares[v], gram, current = 0, rest, loss
    fit = trial.evidence(gram)
    sizes = shares**2 * (grams @ fit.weights).var(axis=1)
    kept = np.flatnonzero(shares * visible(members, sizes, float(np.mean(fit.left_out() ** 2))))
    noise = trial.point.noise - np.log(shares[kept].sum() or 1.0)
    point = trial.point._replace(weights=np.log(shares[kept]), noise=noise)
    return replace(trial, point=point, members=[members[v] for v in kept.tolist()])


def visible(groups: Sequence[tuple[int, ...]], sizes: Array, error: float) -> np.ndarray:
    """Which groups to keep, from the variances of their fits and the mean squared error."""
    sizes = np.where([len(group) > 1 for group in groups], sizes, np.inf)
    order = np.argsort(sizes, kind="stable")
    return (np.cumsum(sizes[order]) > UNSEEN_SHARE * error)[np.argsort(order)]

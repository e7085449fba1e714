"""Leaving out the inputs and the interactions that the runs do not support."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import softmax

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.search.trial import Trial, group_products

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
    current = trial.posterior(gram).loss
    allowed = current + INPUT_EVIDENCE
    # Outcomes and counts tell so little that an input which matters can have less evidence.
    if trial.response.noise and trial.posterior(0 * gram).loss > allowed:
        return visible(trial)
    for involved in holds[np.argsort(holds @ shares, kind="stable")]:
        rest = np.tensordot(shares * ~involved, grams, 1)
        if shares[involved].any() and (loss := trial.posterior(rest).loss) < allowed:
            shares, gram, current = shares * ~involved, rest, loss
    is_main = holds.sum(axis=0) == 1
    rest = np.tensordot(shares * is_main, grams, 1)
    if (
        shares[is_main].any()
        and (loss := trial.posterior(rest).loss) < current + INTERACTION_EVIDENCE
    ):
        shares, gram, current = shares * is_main, rest, loss
    for v in np.argsort(shares, kind="stable"):
        if shares[v] and not is_main[v]:
            rest = gram - shares[v] * grams[v]
            if (loss := trial.posterior(rest).loss) < current:
                shares[v], gram, current = 0, rest, loss
    return visible(_with_shares(trial, shares))


def visible(trial: Trial, error: float | None = None) -> Trial:
    """``trial`` less the interactions that are lost in a mean squared error: by default its own."""
    if not trial.members:
        return trial
    matrices, shares = trial.kernels.at(trial.point.shape)[0], softmax(trial.point.weights)
    grams = group_products(matrices, trial.members)
    fit = trial.posterior(np.tensordot(shares, grams, 1))
    if error is None:
        error = trial.mean_square(fit.left_out())
    sizes = shares**2 * (grams @ fit.coefficients).var(axis=1)
    sizes[[len(members) == 1 for members in trial.members]] = np.inf
    order = np.argsort(sizes, kind="stable")
    shares[order[np.cumsum(sizes[order]) <= UNSEEN_SHARE * error]] = 0
    return _with_shares(trial, shares)


def _with_shares(trial: Trial, shares: Array) -> Trial:
    """The groups whose share is not 0. The noise keeps its size beside each."""
    noise = trial.point.noise - np.log(shares.sum() or 1.0)
    point = trial.point._replace(weights=np.log(shares[shares > 0]), noise=noise)
    return replace(trial, point=point, members=list(compress(trial.members or (), shares)))

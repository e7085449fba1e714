"""Groups that are too weak to show in the rows of the learning, but show in all of them."""

from collections.abc import Iterable

import numpy as np
from scipy.special import chdtrc

from rgs_cvx._util.checks import Array
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.adaptive.learning import MAX_CANDIDATES
from rgs_cvx.tuning.adaptive.low_rank.features import Features

# The chance that any group without an effect passes. It must then still be selected.
FALSE_ENTRY_RATE = 0.01
# Of the variance of y. Without noise, groups of no practical size would pass too.
LEAST_SHARE = 1e-5


def overlooked(features: Features, groups: Iterable[Group], residual: Array) -> dict[Group, float]:
    """The groups whose features explain the residual of a standardised y, and how much of it."""
    groups, shares = list(groups), {}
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

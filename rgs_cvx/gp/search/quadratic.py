"""A quadratic regression, as a rival to the process.

A product of kernels that has the squares of two inputs also has the product of those squares, so
on the few runs of a response surface it cannot tell that a quadratic is enough.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import logsumexp

from rgs_cvx.gp.search.kernels import TAILED_SPREAD
from rgs_cvx.gp.search.parameters import NOISE_BOUNDS, SHAPE_BOUNDS
from rgs_cvx.gp.search.trial import Members, Trial, group_products

# The prior: equally likely variances of a second-order term beside a line's, and of the noise.
SECOND_ORDER, LOG_NOISES = (1.0, 0.1, 0.01), (-1, -2, -3, -4, -5, -6, -8, -11, -16)
# A Gaussian kernel this long is a line, a square with this share of the line's variance, and next
# to nothing else.
LENGTH = 10.0
SQUARE_SHARE = 1 / (15 * LENGTH**2)


def quadratic(trial: Trial, members: Members) -> Trial | None:
    """The regression on these inputs and pairs, with its evidence.

    The process that stands for it has a wider prior on the lines, which hardly moves its mean.
    There is none if an input has a given kernel, no main effect, or a tail far longer than LENGTH.
    """
    kernels = trial.kernels.preferring(["units"] * len(trial.kernels.learned))
    is_main = np.array([len(group) == 1 for group in members])
    suited = [axis for axis in kernels.axes if axis.spread > TAILED_SPREAD]
    if not len(kernels.order) == len(suited) == is_main.sum():
        return None
    lines = np.array([axis.to_rows @ axis.line @ axis.to_rows.T for axis in suited])
    grams = group_products(lines, members)
    first, second = grams[is_main].sum(axis=0), grams[~is_main].sum(axis=0)
    second += np.sum(grams[is_main] ** 2, axis=0)
    choices, losses = list(product(SECOND_ORDER, LOG_NOISES)), []
    for variance, noise in choices:
        tried = replace(trial, point=trial.point._replace(noise=noise))
        gram = (first + variance * second) / (is_main.sum() + variance * len(members))
        losses.append(tried.posterior(gram).loss)
    variance, noise = choices[np.argmin(losses)]
    weights = np.where(is_main, max(variance / SQUARE_SHARE, 1), variance)
    noise += np.log((is_main.sum() + variance * len(members)) / weights.sum())
    shape = np.repeat([[np.log(LENGTH)], *SHAPE_BOUNDS[1:, :1]], len(lines), axis=1)
    point = trial.point._replace(
        weights=np.log(weights), shape=shape, noise=max(noise, np.log(NOISE_BOUNDS[0]))
    )
    loss = float(-logsumexp(np.negative(losses), b=1 / len(losses)))
    return Trial(kernels, trial.response, point, members, loss, alike=True)

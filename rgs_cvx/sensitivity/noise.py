"""A quick test of whether columns of values depend on the inputs at all."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.features import GroupFeatures
from rgs_cvx.space.anova import AnovaSpace

# The chance that a column of noise is taken for more.
FALSE_ALARM_RATE = 0.02
FEATURES_PER_GROUP = 20
# The variance of the leading feature, as a multiple of that of the noise's projection on it.
RATIOS = np.logspace(-1, 9, 21)


def is_noise(space: AnovaSpace, residuals: Array) -> np.ndarray:
    """For each column, whether no group explains any of it, and neither do all the main effects."""
    centred = residuals - residuals.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    best, count = np.zeros(centred.shape[1]), 0
    for features in _feature_sets(space):
        best, count = np.maximum(best, _gains(features, centred)), count + 1
    # A variance cannot be negative, which halves the tail of the likelihood ratio.
    return count * chdtrc(1, 2 * best) / 2 >= FALSE_ALARM_RATE


def _feature_sets(space: AnovaSpace) -> Iterator[Array]:
    inputs = set(range(len(space.kernels))) - space.constant_inputs()
    features = GroupFeatures(space, inputs)
    mains = [features.leading((a,), FEATURES_PER_GROUP) for a in sorted(inputs)]
    if mains:
        yield np.hstack([F / np.linalg.norm(F) for F in mains])
    for group in (group for group in space.groups if inputs >= set(group)):
        yield features.leading(group, FEATURES_PER_GROUP)


def _gains(features: Array, columns: Array) -> Array:
    """What a Gaussian process on the features adds to the log likelihood of each unit column."""
    directions, sizes, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
    variances = np.outer(RATIOS, (sizes / (sizes[0] or 1.0)) ** 2)
    left = 1 - (variances / (1 + variances)) @ (directions.T @ columns) ** 2
    logs = (len(columns) - 1) * np.log(np.maximum(left, 1e-300))
    return -np.min(logs + np.log1p(variances).sum(axis=1, keepdims=True), axis=0) / 2

from itertools import permutations

import numpy as np
from numpy.testing import assert_allclose

import rgs_cvx as rgs


def test_they_are_the_mean_gains_in_explained_variance_over_all_orders_of_the_inputs():
    levels = np.stack(np.meshgrid(*[np.arange(3.0)] * 3, indexing="ij"), axis=-1)
    a, b, c = np.moveaxis(levels, -1, 0)
    values = a * b**2 + (a - 1) * (b - 1) * np.cos(c) + c

    def explained(known):
        return values.mean(axis=tuple({0, 1, 2} - set(known))).var()

    gains = np.zeros(3)
    for order in permutations(range(3)):
        gains[list(order)] += np.diff([explained(order[:k]) for k in range(4)]) / 6
    sobol = rgs.RGSRegressorCV(cv=2).fit(levels.reshape(-1, 3), values.ravel()).sobol_
    assert_allclose(sobol.shapley, gains / values.var())
    assert_allclose(sobol.to_frame()["shapley"], sobol.shapley)

"""Violations of shapes by brute force, shared by the tests."""

import numpy as np

import rgs_cvx as rgs


def on_grid(model, count=121, d=2, ends=(0, 1)):
    grid = np.stack(np.meshgrid(*[np.linspace(*ends, count)] * d, indexing="ij"), axis=-1)
    return model.predict(grid.reshape(-1, d)).reshape(grid.shape[:-1])


def violation(constraint, values):
    """On an evenly spaced grid."""
    if isinstance(constraint, rgs.Bounds):
        return max(values.max() - constraint.upper, constraint.lower - values.min())
    sign = 1 if isinstance(constraint, rgs.Increasing | rgs.Convex) else -1
    f = sign * np.moveaxis(values, constraint.input, 0)
    if isinstance(constraint, rgs.Increasing | rgs.Decreasing):
        return (np.maximum.accumulate(f) - f).max()
    return max((f[s:-s] - (f[2 * s :] + f[: -2 * s]) / 2).max() for s in range(1, len(f) // 2))

"""Shape constraints that the data contradict, checked by brute force on a dense grid."""

import time
from collections.abc import Iterator
from itertools import product

import numpy as np
from pages import PAGES, table, write_section
from threadpoolctl import threadpool_limits

import rgs_cvx as rgs

GRID_SIDE = {2: 401, 3: 61}
LOWER, UPPER = -0.3, 0.9


def violation(constraint: object, values: np.ndarray) -> float:
    if isinstance(constraint, rgs.Bounds):
        return max(values.max() - UPPER, LOWER - values.min(), 0)
    f = np.moveaxis(values, constraint.input, 0)
    if isinstance(constraint, rgs.Increasing):
        return (np.maximum.accumulate(f) - f).max()
    return max((f[s:-s] - (f[2 * s :] + f[: -2 * s]) / 2).max() for s in range(1, len(f) // 2))


def rows() -> Iterator[list[object]]:
    violations = ["Free fit", "Search", "Dense grid", "Proven"]
    yield ["Inputs", "Kernel", "Constraint", *violations, "Gap", "Seconds"]
    for d, kernel in product(GRID_SIDE, ["matern", "gaussian"]):
        rng = np.random.default_rng(0)
        X = rng.random((40, d))
        y = np.sin(5 * X[:, 0]) + 2 * (X[:, 1] - 0.3) * X[:, -1] + 0.1 * rng.normal(size=40)
        grid = np.stack(np.meshgrid(*[np.linspace(0, 1, GRID_SIDE[d])] * d, indexing="ij"), -1)
        model = rgs.RGSRegressor(0.001, 0.005, inputs=(0, 1), kernel=kernel)
        free = model.fit(X, y).predict(grid.reshape(-1, d)).reshape(grid.shape[:-1])
        for constraint in (rgs.Increasing(d - 1), rgs.Convex(0), rgs.Bounds(LOWER, UPPER)):
            start = time.process_time()
            model.set_params(constraints=[constraint]).fit(X, y)
            elapsed = time.process_time() - start
            values = model.predict(grid.reshape(-1, d)).reshape(free.shape)
            amounts = (
                violation(constraint, free),
                model.violations_[0],
                violation(constraint, values),
                model.violation_bounds_[0],
            )
            cells = [d, kernel, type(constraint).__name__, *(f"{a / y.std():.1e}" for a in amounts)]
            yield [*cells, f"{model.gap_:.0e}", f"{elapsed:.1f}"]


if __name__ == "__main__":
    with threadpool_limits(1):
        write_section(PAGES / "constraints.md", "contradicted", table(list(rows())))

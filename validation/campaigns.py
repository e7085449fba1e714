"""Curves as outputs, many rows, and the bands of main effects. Times are CPU times on one thread.

Every section is kept in validation/results/campaigns/, so an interrupted run resumes.
"""

import argparse
import json
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import functions
import numpy as np
import pandas as pd
from accuracy import Default
from curves import CURVES
from intervals import SMALLEST_INDEX
from matplotlib.figure import Figure
from pages import PAGES, RESULTS, hardware, remembered, table, write_section
from scipy.stats import qmc
from speed import peak_gb
from threadpoolctl import threadpool_limits

import rgs_cvx as rgs

STEPS, COMPARED_STEPS = 300, 15
# Runs, and the noise as a share of each step's sd.
CURVE_SETTINGS = ((40, 0.0), (100, 0.0), (100, 0.05))
# Of the Gauss rule in each of the four inputs that a curve can use. A fifth input has no effect.
NODES = 10
# A g-function in which every input matters.
COEFFICIENTS = (0, 0.5, 1, 2, 3, 4, 5, 6, 8, 10)
COMPARED = ("g-function", "Ishigami", "Friedman", "Wing weight")
SAMPLES = 2


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start


def both(sobol: rgs.SobolIndices) -> np.ndarray:
    return np.array([sobol.first_order, sobol.total])


def true_indices(curve: Callable[..., np.ndarray]) -> np.ndarray:
    """Step, kind of index, input."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    grid = np.stack(np.meshgrid(*[(nodes + 1) / 2] * 4, indexing="ij"), axis=-1)
    values = curve(grid.reshape(-1, 4), STEPS).reshape(*grid.shape[:4], STEPS)

    def variance(kept: list[int]) -> np.ndarray:
        """Of the mean over the other inputs."""

        def mean(of: np.ndarray, inputs: list[int]) -> np.ndarray:
            for a in inputs:
                of = np.average(of, a, weights, keepdims=True)
            return of

        part = mean(values, [a for a in range(4) if a not in kept])
        return mean((part - mean(part, kept)) ** 2, kept).ravel()

    whole = variance([0, 1, 2, 3])
    first = [variance([a]) / whole for a in range(4)]
    total = [1 - variance([b for b in range(4) if b != a]) / whole for a in range(4)]
    return np.array([[*first, 0 * whole], [*total, 0 * whole]]).transpose(2, 0, 1)


def curves() -> Iterator[list[Any]]:
    titles = ["Basis", "Most lost, %", "Cost in single fits", "Most apart"]
    yield ["Curve", "n", "Noise", *titles, "Error, shared", "Error, separate", "Coverage, %"]
    # The subsamples serve only the selection frequencies.
    options = {"inputs": (0, 1), "interval_level": 0.9, "n_subsamples": 1}
    for curve in CURVES:
        truth = true_indices(curve)
        for n, noise in CURVE_SETTINGS:
            rng = np.random.default_rng(n)
            Y = curve(X := qmc.LatinHypercube(5, seed=rng).random(n), STEPS)
            Y += noise * Y.std(axis=0) * rng.normal(size=Y.shape)
            result, cost = timed(rgs.analyze, X, Y, **options)
            shared = np.array([both(sobol) for sobol in result.outputs.values()])
            steps = np.linspace(0, STEPS - 1, COMPARED_STEPS).round().astype(int)
            fits = [timed(rgs.RGSRegressorCV(**options).fit, X, Y[:, step]) for step in steps]
            alone = np.array([both(model.sobol_) for model, _ in fits])
            pairs = (shared[steps], alone), (shared[steps], truth[steps]), (alone, truth[steps])
            limits = np.array([[i[:2] for i in s.intervals.total] for s in result.outputs.values()])
            covered = (limits[..., 0] <= truth[:, 1]) & (truth[:, 1] <= limits[..., 1])
            yield [
                curve.__name__,
                n,
                f"{noise:.0%}",
                sum(basis["size"] for basis in json.loads(result.to_json())["bases"]),
                f"{100 * max(result.lost_variance.values()):.4f}",
                f"{cost / np.mean([seconds for _, seconds in fits]):.1f}",
                *(f"{np.abs(one - other).max():.4f}" for one, other in pairs),
                f"{100 * covered[truth[:, 1] > SMALLEST_INDEX].mean():.0f}",
            ]


def sample(function: rgs.KnownFunction, n: int, noise: float, seed: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(seed)
    X = qmc.LatinHypercube(function.dimension, seed=rng).random(n)
    return X, function(X) + noise * function.sd * rng.normal(size=n)


def error(model: rgs.RGSRegressorCV, function: rgs.KnownFunction) -> float:
    return float(np.abs(both(model.sobol_) - both(function.sobol)).max())


def large_fit(n: int, d: int, centres: int | None) -> list[Any]:
    """Runs in a process of its own, so that the peak memory is that of this fit."""
    function = rgs.KnownFunction.sobol_g(COEFFICIENTS[:d])
    with threadpool_limits(1):
        fit = rgs.RGSRegressorCV(max_centres=centres).fit
        model, seconds = timed(fit, *sample(function, n, 0.1, 0))
    cells = [f"{seconds:.0f}", f"{peak_gb():.2f}", f"{error(model, function):.4f}"]
    gap = max(model.gap_, model.selection_gap_)
    return [n, d, "low-rank" if centres else "exact", *cells, f"{model.q2_:.4f}", f"{gap:.0e}"]


def many_rows() -> Iterator[list[Any]]:
    yield ["n", "d", "Matrices", "Seconds", "Peak GB", "Largest error", "Q²", "Gap"]
    centres = rgs.RGSRegressorCV().max_centres
    larger = [(n, 10, centres) for n in (5000, 10_000, 20_000)]
    for job in [(2000, 8, None), (2000, 8, centres), *larger]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(large_fit, *job).result()


def chosen_functions() -> list[rgs.KnownFunction]:
    return [f for f in (*functions.development(), *functions.held_out()) if f.name in COMPARED]


def against_exact() -> Iterator[list[Any]]:
    yield ["Function", "Noise", "1000 error, exact", "1000 error, low-rank", "1000 most apart"]
    # Without noise, an exact fit of the last can take over twenty minutes.
    for function in chosen_functions()[:-1]:
        for noise in (0, 0.25):
            errors, apart = [], []
            for runs in (sample(function, 2000, noise, seed) for seed in range(SAMPLES)):
                exact = Default(inputs=(0, 1), max_centres=None).fit(*runs)
                quick = Default(inputs=(0, 1)).fit(*runs)
                errors.append([error(exact, function), error(quick, function)])
                apart.append(np.abs(both(exact.sobol_) - both(quick.sobol_)).max())
            figures = (*np.mean(errors, axis=0), max(apart))
            yield [function.name, f"{noise:.0%}", *(f"{1000 * value:.3f}" for value in figures)]


def band_coverage(function: rgs.KnownFunction, n: int, noise: float, seed: int) -> Iterator[float]:
    """For each input that has a main effect, the share of its band that holds the truth."""
    model = rgs.RGSRegressorCV(inputs=(0, 1)).fit(*sample(function, n, noise, seed))
    others = qmc.Sobol(function.dimension, seed=0).random_base2(14)
    for a in np.flatnonzero(function.sobol.first_order > SMALLEST_INDEX).tolist():
        ax = rgs.plot_main_effect(model, a, Figure().subplots(), level=0.9)
        corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
        low, high = corners.min().iloc[::10], corners.max().iloc[::10]
        is_input = np.arange(function.dimension) == a
        truth = [function(np.where(is_input, x, others)).mean() for x in low.index]
        yield float(np.mean((low <= truth) & (truth <= high)))


def bands() -> Iterator[list[Any]]:
    settings = [(n, noise) for n in (50, 200) for noise in (0.05, 0.25)]
    yield ["Function", *(f"n = {n}, noise {noise:.0%}" for n, noise in settings)]
    for function in chosen_functions():
        shares = (
            [share for seed in range(5) for share in band_coverage(function, *setting, seed)]
            for setting in settings
        )
        yield [function.name, *(f"{100 * np.mean(own):.0f}" for own in shares)]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    page = PAGES / "campaigns.md"
    warnings.simplefilter("ignore", rgs.DataWarning)
    for section in (curves, bands, against_exact, many_rows):
        with threadpool_limits(1):
            rows = remembered(RESULTS / "campaigns" / f"{section.__name__}.json", section)
        write_section(page, section.__name__, table(rows))
    write_section(page, "hardware", hardware())


if __name__ == "__main__":
    main()

"""The time of the default fit, beside that of a release, which is taken from git.

Each fit runs in a fresh process, and the two versions take turns. Finished fits are kept in
validation/results/cost/.
"""

import os
import subprocess
import sys
import tarfile
import time
import warnings
from collections.abc import Iterator
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from pages import PAGES, RESULTS, remembered, table, write_section

RELEASE, ROOT, FOLDER = "1f39181", Path(__file__).parents[1], RESULTS / "cost"
SAMPLES, ROUNDS = 5, 5
# The noise of the large fits, as a share of the output's sd.
LARGE_NOISE = 0.1
# The release's noise-free fit is stopped at this many times its noisy one, plus a start's seconds.
PATIENCE, START = 3, 30


def seconds_of_fits(name: str, n: int, noise: float, samples: int) -> float:
    import rgs_cvx as rgs  # whichever version the path gives

    warnings.simplefilter("ignore")
    if name == "wing_weight":
        import uqtestfuns  # slow to load

        function = rgs.KnownFunction.from_uqtestfuns(uqtestfuns.WingWeight())
    else:
        function = getattr(rgs.KnownFunction, name)()
    model, d, total = rgs.RGSRegressorCV(inputs=(0, 1)), function.dimension, 0.0
    for seed, rows in enumerate([20, *[n] * samples]):  # the first fit loads the libraries
        rng = np.random.default_rng(seed)
        X = rng.random((rows, d))
        y = function(X) + noise * function.sd * rng.normal(size=rows)
        start = time.perf_counter()
        model.set_params(max_centres=None).fit(X, y)
        total += (time.perf_counter() - start) * bool(seed)
    return total / samples


def timed(source: Path, *arguments: Any, limit: float | None = None) -> float:
    environment = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, *map(str, arguments)]
    return float(subprocess.check_output(command, env=environment, timeout=limit))


@cache
def release() -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASE, "rgs_cvx"], cwd=ROOT)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(FOLDER / RELEASE, filter="data")
    return FOLDER / RELEASE


def small_pair(name: str, noise: float) -> list[str]:
    sources = release(), ROOT
    pairs = [[timed(s, name, 100, noise, SAMPLES) for s in sources] for _ in range(ROUNDS)]
    ratio = median(now / then for then, now in pairs)
    return [f"{figure:.2f}" for figure in (*np.median(pairs, axis=0), ratio)]


def small() -> Iterator[list[Any]]:
    yield ["Function", "Noise", "Release, s", "Now, s", "Now / release"]
    for name in ("sobol_g", "ishigami"):
        for noise in (0.0, 0.2):
            path = FOLDER / f"{name} {noise}.json"
            yield [name, noise, *remembered(path, partial(small_pair, name, noise))]


def large_pair(name: str, source: Path) -> list[str]:
    noisy = timed(source, name, 2000, LARGE_NOISE, 1)
    limit = None if source == ROOT else PATIENCE * noisy + START
    try:
        exact = timed(source, name, 2000, 0.0, 1, limit=limit)
    except subprocess.TimeoutExpired:
        return [f"{noisy:.0f}", "stopped", f"over {PATIENCE}"]
    return [f"{noisy:.0f}", f"{exact:.0f}", f"{exact / noisy:.1f}"]


def large() -> Iterator[list[Any]]:
    yield ["Function", "Version", "Noisy, s", "Noise-free, s", "Noise-free / noisy"]
    for name in ("wing_weight", "sobol_g"):
        for version, source in (("now", ROOT), ("release", release())):
            path = FOLDER / f"{name} {version}.json"
            yield [name, version, *remembered(path, partial(large_pair, name, source))]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(seconds_of_fits(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4])))
    else:
        for section in (small, large):
            rows = list(section())
            write_section(PAGES / "speed.md", f"default_{section.__name__}", table(rows))

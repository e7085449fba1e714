"""The settings of the benchmark on published models, and its fits. Finished ones are kept."""

import zlib
from functools import partial
from itertools import product
from math import comb
from typing import Any

import numpy as np
import pandas as pd
from models import Model
from pages import RESULTS
from scipy.stats import qmc

import rgs_cvx as rgs

# As shares of the output's sd.
NOISES = (0.0, 0.1, 0.3)
REPLICATIONS = 6
# Runs for each input. With many inputs, so many runs would make every method exact.
RUNS_PER_INPUT, MANY_INPUTS, RUNS_IF_MANY = 12, 20, 3


def runs_of(model: Model) -> int:
    d = len(model.laws)
    if model.design is not None:
        return len(model.design)
    return d * (RUNS_IF_MANY if d >= MANY_INPUTS else RUNS_PER_INPUT)


def fixed(values: np.ndarray, *_: Any) -> np.ndarray:
    return values


def sample(model: Model, replication: int) -> dict[str, Any]:
    """The benchmark's own draws, as the design and the noise of a study."""
    rng = np.random.default_rng([zlib.crc32(model.name.encode()), replication])
    shares = qmc.LatinHypercube(len(model.laws), seed=rng).random(runs_of(model))
    if model.design is not None:
        shares = np.transpose([u.cdf(x) for u, x in zip(model.laws, model.design.T, strict=True)])
    noise = model.known().sd * rng.normal(size=len(shares))
    return {"design": partial(fixed, shares), "noise_law": partial(fixed, noise)}


def measured(
    estimators: dict[str, Any], models: list[Model], count: int, jobs: int, folder: str
) -> pd.DataFrame:
    """A regression is left out where it has more terms than there are runs."""
    parts, options = [], {"folder": RESULTS / "published" / folder, "n_jobs": jobs}
    for model, k in product(models, range(count)):
        d, n = len(model.laws), runs_of(model)
        able = {
            name: e for name, e in estimators.items() if comb(d + getattr(e, "degree", 0), d) <= n
        }
        found = rgs.run_study(able, model.known(), n, NOISES, 1, **sample(model, k), **options)
        parts.append(found.assign(replication=k))
    return pd.concat(parts, ignore_index=True)

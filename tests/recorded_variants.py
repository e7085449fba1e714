"""Fits of many variants, whose answers are kept in `estimators/recorded_variants.json`.

Those with given penalties were recorded with solvers that shared no code with today's. Those of the
default procedure only show when it moves. Run this file to record these anew.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import rgs_cvx as rgs

FILE = Path(__file__).parent / "estimators" / "recorded_variants.json"
rng = np.random.default_rng(22)
X, POINTS, WEIGHTS = rng.random((36, 3)), rng.random((6, 3)), rng.uniform(0.2, 3, 36)
EXACT = np.sin(2.5 * X[:, 0]) + X[:, 1] + 2 * X[:, 0] * X[:, 2]
Y = EXACT + 0.1 * rng.normal(size=36)
WILD = Y + 4 * (np.arange(36) % 13 == 0)

KNOWN = rgs.KnownValues(POINTS[:2], [1.0, 2.0])
VARIANTS = {
    "weights": ({}, Y, WEIGHTS),
    "huber": ({"loss": rgs.Huber(0.15)}, WILD, None),
    "weighted huber": ({"loss": rgs.Huber(0.15), "radius": 2.0}, WILD, WEIGHTS),
    "quantile": ({"loss": rgs.Quantile(0.8)}, Y, None),
    "decreasing": ({"constraints": [rgs.Decreasing(1)]}, Y, None),
    "bounds": ({"constraints": [rgs.Bounds(0.8, 2.4)]}, Y, WEIGHTS),
    "known values": ({"constraints": [KNOWN]}, Y, None),
    "budget": ({"constraints": [rgs.NormBudget(3.0)]}, Y, None),
    "cap": ({"constraints": [rgs.VarianceCap(0, 0.03)]}, Y, None),
    "forced": ({"constraints": [rgs.ForceIn((1, 2)), rgs.ForceOut((0, 2))]}, Y, None),
}
TUNED = {
    "default": ({}, Y, None),
    "default without noise": ({}, EXACT, None),
    "default, weights": ({}, Y, WEIGHTS),
    "default, huber": ({"loss": rgs.Huber(0.15)}, WILD, None),
    "default, increasing": ({"constraints": [rgs.Increasing(0)]}, Y, None),
    "default, known values": ({"constraints": [KNOWN]}, Y, None),
    "default, low rank": ({"max_centres": 20}, Y, None),
    "ridge": ({"procedure": "ridge", "mus": [0.01], "gammas": [0.01]}, Y, None),
}
NAMES = [*VARIANTS, *(f"{name}, gamma" for name in VARIANTS), *TUNED]


def fitted(name):
    if name in TUNED:
        settings, y, weights = TUNED[name]
        model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, **settings)
    else:
        settings, y, weights = VARIANTS[name.removesuffix(", gamma")]
        gamma = 0.02 * name.endswith("gamma")
        model = rgs.RGSRegressor(0.004, gamma, inputs=(0, 1), max_order=2, **settings)
    with warnings.catch_warnings(action="ignore", category=rgs.DataWarning):
        return model.fit(X, y, sample_weight=weights)


def answers(model):
    return {
        "objective": model.objective_,
        "support": [list(group) for group in model.support_],
        "predictions": model.predict(POINTS).round(7).tolist(),
    }


if __name__ == "__main__":
    anew = {name: answers(fitted(name)) for name in NAMES if name.startswith("default")}
    recorded = json.loads(FILE.read_text()) | anew
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in recorded.items()]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")

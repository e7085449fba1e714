"""The fixed settings of the engineering benchmark, and its measure of error."""

from typing import Any

import pandas as pd

import rgs_cvx as rgs

# Runs, and the noise as a share of the output's sd.
SETTINGS = ((40, 0), (70, 0), (120, 0), (200, 0), (70, 0.1), (200, 0.25))
# The held-out half gives the headline, and so gets the larger share of the time.
REPLICATIONS = {"held out": 6, "development": 3}
# Added to each error, so that no credit is given for digits that nobody reads.
FLOOR = 1e-4


def study(
    estimators: dict[str, Any], functions: list[rgs.KnownFunction], count: int, **options: Any
) -> pd.DataFrame:
    """`run_study` in every setting. The noise is rounded, as it names stored results."""
    parts = (
        rgs.run_study(estimators, f, n, float(f"{share * f.sd:.3g}"), count, **options)
        for f in functions
        for n, share in SETTINGS
    )
    return pd.concat(parts, ignore_index=True)


def errors(results: pd.DataFrame) -> pd.DataFrame:
    """A row per replication of a setting, and a column per estimator. The floor is included."""
    keys = ["function", "n", "noise", "replication"]
    wanted = results.query("indicator == 'input_error'")
    return FLOOR + wanted.pivot_table("value", keys, "estimator", sort=False)


def mean_errors(found: pd.DataFrame) -> pd.DataFrame:
    """A row per setting."""
    return found.groupby(["function", "n", "noise"], sort=False).mean()

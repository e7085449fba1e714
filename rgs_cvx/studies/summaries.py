"""A study's results over its replications: means, and paired differences."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.studies.indicators import AIMS, FAILED

SETTING = ["function", "n", "noise", "estimator"]
KEYS = [*SETTING, "indicator", "term"]


def summarise_study(results: pd.DataFrame) -> pd.DataFrame:
    """Average a study over its replications.

    Parameters
    ----------
    results : DataFrame
        The table that `run_study` returns.

    Returns
    -------
    DataFrame
        One row per setting, indicator and term, with ``truth``, ``mean``, ``sd``, ``count``, ``se``
        and ``failed``. ``sd`` is the spread over replications, which the paper calls an index's
        standard error. ``se`` is the Monte Carlo error of ``mean``. ``failed`` counts the fits of
        that setting that failed, and so are in no mean.
    """
    results = _checked(results, "truth")
    summary = results.groupby(KEYS, sort=False, as_index=False, dropna=False).agg(
        truth=("truth", "first"),
        mean=("value", "mean"),
        sd=("value", "std"),
        count=("value", "count"),
    )
    summary["se"] = summary["sd"] / np.sqrt(summary["count"])
    failures = summary["count"] * (summary["indicator"] == FAILED)
    by_setting = failures.groupby([summary[key] for key in SETTING], dropna=False)
    return summary.assign(failed=by_setting.transform("sum"))


def compare_study(
    results: pd.DataFrame, baseline: str, *, higher_is_better: Collection[str] = ()
) -> pd.DataFrame:
    """Compare each estimator with a baseline, sample by sample.

    Both saw the same samples, so their difference is known better than either mean.

    Parameters
    ----------
    results : DataFrame
        The table that `run_study` returns.
    baseline : str
        The name of one of its estimators.
    higher_is_better : collection of str, optional
        Those of your own indicators in which the higher value wins. In the others the lower does.

    Returns
    -------
    DataFrame
        One row per setting, other estimator, indicator and term. ``difference`` is the mean of its
        value less the baseline's, and ``se`` the standard error of that. ``win_rate`` is the share
        of the samples on which it is better, where a tie counts half: nearer to the truth for an
        index, and NaN for a coverage or a width. ``mean`` and ``baseline_mean`` are over the same
        ``count`` pairs. ``failed`` counts the samples on which either fit failed.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> estimators = {f"mu = {mu}": rgs.RGSRegressor(mu, inputs=(0, 1)) for mu in (0.01, 10)}
    >>> function = rgs.KnownFunction.ishigami()
    >>> results = rgs.run_study(estimators, function, 30, replications=3, verbose=False)
    >>> rgs.compare_study(results, "mu = 10").query("indicator == 'ER'")["win_rate"].tolist()
    [1.0]
    """
    results, sample = _checked(results, "truth", "replication"), [*SETTING[:3], "replication"]
    higher = {higher_is_better} if isinstance(higher_is_better, str) else set(higher_is_better)
    require_among(results, "estimator", baseline)
    for name in higher:
        require_among(results, "indicator", name)
    if results.duplicated([*KEYS, "replication"]).any():
        raise InputError(
            "The table holds some fits twice, as from two studies with other designs or seeds. "
            "Compare each study on its own."
        )
    is_base, is_failure = results["estimator"] == baseline, results["indicator"] == FAILED
    shared, measured = [*sample, "indicator", "term"], results["value"].notna() & ~is_failure
    base = results.loc[is_base & measured, [*shared, "value"]].rename(columns={"value": "base"})
    pairs = results[~is_base & measured].merge(base, on=shared)
    if pairs.empty:
        raise InputError(
            f"No other estimator shares a result with {baseline!r}. Run them together."
        )
    pairs["difference"] = pairs["value"] - pairs["base"]
    aims = pairs["indicator"].map(lambda name: "high" if name in higher else AIMS.get(name, "low"))
    truth = pairs["truth"].astype(float)
    nearer = (pairs["base"] - truth).abs() - (pairs["value"] - truth).abs()
    gains = {"high": pairs["difference"], "low": -pairs["difference"], "truth": nearer}
    gain = np.select([aims == aim for aim in gains], list(gains.values()), np.nan)
    found = pairs.assign(win=(np.sign(gain) + 1) / 2).groupby(KEYS, sort=False, as_index=False)
    found = found.agg(
        difference=("difference", "mean"),
        se=("difference", "sem"),
        win_rate=("win", "mean"),
        count=("difference", "size"),
        mean=("value", "mean"),
        baseline_mean=("base", "mean"),
    )
    lost = results[is_failure].groupby(SETTING)["replication"].agg(set).to_dict()
    found["failed"] = [
        len(lost.get((*setting, name), set()) | lost.get((*setting, baseline), set()))
        for *setting, name in found[SETTING].itertuples(index=False)
    ]
    return found


def one_indicator(table: pd.DataFrame, indicator: str) -> tuple[pd.DataFrame, str]:
    """Its rows in a summary or a comparison, and their main column. Results are summarised."""
    columns = set(getattr(table, "columns", ()))
    main = "difference" if "difference" in columns else "mean"
    if not {*KEYS, main, "se", "failed"} <= columns:
        table, main = summarise_study(table), "mean"
    require_among(table, "indicator", indicator)
    rows = table[table["indicator"] == indicator].fillna({"term": ""})
    if rows.duplicated(KEYS).any():
        raise InputError("The table holds some settings twice. Give one study at a time.")
    # An estimator that always failed has no mean, and must still be shown.
    absent = ~table.set_index(SETTING).index.isin(rows.set_index(SETTING).index)
    failures = table[absent & (table["indicator"] == FAILED)].drop(columns=["term", main, "se"])
    return pd.concat([rows, failures.merge(rows[["term"]].drop_duplicates(), how="cross")]), main


def require_among(table: pd.DataFrame, column: str, name: object) -> None:
    if name not in (known := table[column].unique().tolist()):
        raise unknown_name(column, name, [str(value) for value in known])


def _checked(results: pd.DataFrame, *others: str) -> pd.DataFrame:
    if not {*KEYS, "value", *others} <= set(getattr(results, "columns", ())):
        raise InputError("Give the table that run_study returns, with all its columns.")
    # An empty term comes back from a CSV file as missing.
    return results.fillna({"term": ""}).reset_index(drop=True)

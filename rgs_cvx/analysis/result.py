"""What `analyze` returns."""

from __future__ import annotations

import json
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rgs_cvx._util.errors import InputError
from rgs_cvx._util.files import require_writable, write_atomically
from rgs_cvx.analysis.campaign import Campaign
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.propagation.result import Propagation
from rgs_cvx.report.json_data import results_json
from rgs_cvx.report.learning_curve import Curve
from rgs_cvx.report.results import UNDEFINED, Results
from rgs_cvx.report.series import chosen_details
from rgs_cvx.report.summary import summary
from rgs_cvx.report.text import results_text
from rgs_cvx.sensitivity.indices import SobolIndices, input_columns


class Analysis:
    """The Sobol indices of every output of a table of runs.

    Get it from `analyze`. It prints as the command's text does.
    """

    def __init__(self, results: Results, campaign: Campaign, labels: Sequence[Hashable]) -> None:
        self._results, self._campaign, self._labels = results, campaign, labels

    @cached_property
    def outputs(self) -> dict[Any, SobolIndices]:
        """Name -> `SobolIndices`, in column order. Those of a constant output are NaN."""
        first = self._results.first.sobol
        unknown = dict.fromkeys(first.terms, np.nan)
        undefined = SobolIndices(first.names, unknown, unknown, caveats=(UNDEFINED,))
        fitted = self._results.fitted
        return self._labelled({n: o.sobol if o else undefined for n, o in fitted.items()})

    @property
    def aggregate(self) -> SobolIndices:
        """The indices averaged by the outputs' variances, which suits outputs of one unit."""
        return self._results.aggregate

    @cached_property
    def models(self) -> dict[Any, RGSRegressorCV]:
        """Name -> `RGSRegressorCV`, for the outputs that were fitted alone."""
        return self._labelled({name: output.model for name, output in self._results.alone.items()})

    @property
    def correlated(self) -> dict[Any, Propagation]:
        """Name -> `Propagation`, if `analyze` was given ``correlation``."""
        varying = self._results.varying
        return self._labelled({n: o.correlated for n, o in varying.items() if o.correlated})

    @cached_property
    def lost_variance(self) -> dict[Any, float]:
        """Name -> the share of its variance that is left out, for the outputs of a shared basis."""
        varying = self._results.varying
        return self._labelled({n: o.shared.lost_variance for n, o in varying.items() if o.shared})

    @property
    def summary(self) -> list[str]:
        """The findings in a few sentences."""
        return summary(self._results)

    def _labelled(self, by_name: Mapping[str, Any]) -> dict[Any, Any]:
        return {label: by_name[str(label)] for label in self._labels if str(label) in by_name}

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the indices by output and input.

        Returns
        -------
        DataFrame
            A row for each ``output`` and ``input``, which are its index. It has the columns of
            `SobolIndices.to_frame`, and the output's ``q2``.
        """
        outputs, names = self.outputs, self._results.first.sobol.names
        parts = [
            input_columns(sobol) | {"q2": [sobol.q2] * len(names)} for sobol in outputs.values()
        ]
        lacking = [np.nan] * len(names)
        columns = {
            key: np.array([part.get(key, lacking) for part in parts], dtype=float).ravel()
            for key in max(parts, key=len)
        }
        labels = pd.Index(list(outputs), tupleize_cols=False)
        index = pd.MultiIndex.from_product([labels, names], names=["output", "input"])
        return pd.DataFrame(columns, index).rename_axis(columns=self.aggregate.scale)

    def learning_curve(self) -> pd.DataFrame:
        """Tabulate the indices and Q² against the number of runs.

        Returns
        -------
        DataFrame
            A row for each ``output``, number of ``runs`` and ``input``, which are its index, with
            ``first_order``, ``total`` and ``q2``.

        Raises
        ------
        InputError
            If `analyze` was called without ``learning_curve=True``.
        """
        results = results_of(self, with_stages=True)
        curves = self._labelled({name: Curve.of(results, name) for name in results.varying})
        rows = [
            (label, runs, *cells, q2)
            for label, curve in curves.items()
            for runs, q2, first_order, total in zip(*curve, strict=True)
            for cells in zip(self.aggregate.names, first_order, total, strict=True)
        ]
        keys = ["output", "runs", "input"]
        frame = pd.DataFrame(rows, columns=[*keys, "first_order", "total", "q2"])
        return frame.set_index(keys).rename_axis(columns=self.aggregate.scale)

    def to_json(self) -> str:
        """Write the results as the command does with ``--json``.

        Returns
        -------
        str
            The JSON text.
        """
        return json.dumps(results_json(self._results), indent=2, allow_nan=False)

    def write_report(
        self, path: str | PathLike[str], detail: Sequence[Hashable] | None = None
    ) -> None:
        """Write one HTML page with the findings, the figures and the tables, whole or not at all.

        Under constraints, the outputs that it shows in full are also fitted without them.

        Parameters
        ----------
        path : str or path
            The file. An existing one is replaced.
        detail : list of names, optional
            The outputs to show in full. Any that shares a basis is then fitted alone. By default a
            few, and for a series those that carry its variance.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        from rgs_cvx.report.html.page import report_page  # noqa: PLC0415 (it loads matplotlib)

        require_writable(Path(path))
        results, alone = self._results, self._results.alone
        names = chosen_details(results, detail)
        if lacking := [name for name in names if name in results.varying and name not in alone]:
            alone |= dict(zip(lacking, self._campaign.only(lacking).fit_each(), strict=True))
        # The units were read with the table, and a new fit does not know them.
        details = {
            name: (own := results.fitted[name]) and replace(alone[name], units=own.units)
            for name in names
        }
        write_atomically(
            Path(path),
            report_page(results, details, self._campaign.runs.Y, self._free_fit).encode(),
        )

    def _free_fit(self, name: str) -> RGSRegressorCV:
        plain = self._campaign.changed(constraints=None, interval_level=None)
        (free,) = plain.only([name]).fit_each()
        known = self._results.varying[name].warnings
        for warning in (warning for warning in free.others if str(warning) not in known):
            warnings.warn(f"In the free fit: {warning}", type(warning), stacklevel=2)
        return free.model

    def __repr__(self) -> str:
        return results_text(self._results)


def results_of(analysis: object, *, with_stages: bool = False) -> Results:
    """Other folders read an analysis through this alone."""
    if not isinstance(analysis, Analysis):
        raise InputError(f"This is a {type(analysis).__name__}. Give the result of analyze.")
    if with_stages and analysis._results.stages is None:
        raise InputError("There is no learning curve. Call analyze with learning_curve=True.")
    return analysis._results


def with_results(analysis: Analysis, results: Results) -> Analysis:
    """The same analysis, with its results in other words."""
    return Analysis(results, analysis._campaign, analysis._labels)

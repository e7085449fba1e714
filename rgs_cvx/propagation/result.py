"""What `propagate` returns."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from rgs_cvx._util.checks import Array, finite_array
from rgs_cvx._util.deferred import pd
from rgs_cvx._util.display import Listing, as_html, as_text
from rgs_cvx._util.errors import InputError
from rgs_cvx.propagation.question import KINDS, Question
from rgs_cvx.propagation.sample import LEAST_HITS

USUAL_LEVELS = (0.05, 0.5, 0.95)
ERRORS = ("sampling_error", "model_error")
BOUND_LEVEL = 0.95
UNDER_CORRELATION = (
    "The inputs are correlated. First order is all that an input tells of the output, also through "
    "the others. Total is what is left to it once the others are known, and can be smaller. Only "
    "the Shapley effects sum to 1."
)
ON_ERRORS = (
    "Errors are standard errors. That of the model is an estimate from the runs, and cannot allow "
    "for what none of them shows."
)


class Propagation:
    """The law of a metamodel's output, and the inputs that drive it.

    Get it from `propagate`, and print it. Each figure is computed when it is first asked for.
    """

    def __init__(self, question: Question) -> None:
        self._question = question

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the inputs, in the order of the indices."""
        return self._question.metamodel.space.inputs.names

    @property
    def correlation(self) -> Array:
        """The correlation matrix of the inputs' normal scores that was used."""
        return self._question.correlation.copy()

    @property
    def caveats(self) -> tuple[str, ...]:
        """What limits these figures, in sentences."""
        return self._question.caveats

    @property
    def mean(self) -> float:
        """The mean of the output."""
        return self._moment(0)

    @property
    def sd(self) -> float:
        """The standard deviation of the output, without any noise."""
        return self._moment(1)

    def _moment(self, k: int) -> float:
        return float((self._question.exact_moments or self._figures(np.empty(0))[0])[k])

    def quantile(self, level: ArrayLike) -> float | Array:
        """Find the value below which the output lies with some probability.

        Parameters
        ----------
        level : float or array
            Probabilities between 0 and 1. One that is too near an end for the sample is refused.

        Returns
        -------
        float or array
            The quantile at each.
        """
        found = np.quantile(self._question.sample.values, self._checked(level))
        return found if np.ndim(level) else float(found)

    def _checked(self, levels: ArrayLike) -> Array:
        checked, least = (
            finite_array(levels, "level"),
            LEAST_HITS / self._question.sample.values.size,
        )
        if (np.minimum(checked, 1 - checked) < least).any():
            raise InputError(
                f"The sample settles quantiles only at levels from {least:.2g} to 1 - {least:.2g}. "
                "Give a level between those, or ask for the probability of a threshold."
            )
        return checked

    @property
    def probability(self) -> float | None:
        """That of an output above the threshold, or None without one. See ``bound``."""
        return (
            None if self._question.threshold is None else float(self._figures(np.empty(0))[0][-1])
        )

    @property
    def bound(self) -> str | None:
        """None; or "upper" or "lower", if ``probability`` is only such a 95% bound."""
        question = self._question
        if question.threshold is None or question.sample.hits >= LEAST_HITS:
            return None
        return "upper" if question.is_rarely_above else "lower"

    def _figures(self, levels: Array) -> tuple[Array, Array]:
        question, sample = self._question, self._question.sample
        values, errors = sample.figures(levels)
        if question.exact_moments:
            values[:2], errors[:2] = question.exact_moments, 0
        if self.bound:
            most = stats.gamma.ppf(BOUND_LEVEL, sample.hits + 1) / sample.values.size
            values[-1], errors[-1] = most if self.bound == "upper" else 1 - most, np.nan
        return values, errors

    @property
    def first_order(self) -> Array:
        """Var E[g | input] / Var g, where g is the output, or with a threshold the event."""
        return self._question.first_and_total[0][: len(self.names)].copy()

    @property
    def total(self) -> Array:
        """E Var[g | the others] / Var g. Under correlation it can be below ``first_order``."""
        return self._question.first_and_total[0][len(self.names) :].copy()

    @property
    def shapley(self) -> Array:
        """The Shapley effects on g, which sum to 1. Under a ``bound``, all indices are NaN."""
        return self._question.shapley[0].copy()

    def to_frame(self, levels: Sequence[float] = USUAL_LEVELS) -> pd.DataFrame:
        """Tabulate the figures of the output with their errors.

        Parameters
        ----------
        levels : list of float, default (0.05, 0.5, 0.95)
            Those of the quantiles.

        Returns
        -------
        DataFrame
            Rows such as "mean", "sd", "quantile 0.95" and "probability". ``sampling_error`` is the
            standard error of each ``value``, and 0 if that is exact. ``model_error`` is how far
            the true function's figure may be from the metamodel's, also as a standard error.
        """
        checked = self._checked(levels).ravel()
        rows = ["mean", "sd", *(f"quantile {level:g}" for level in checked)]
        rows += ["probability"] * (self._question.threshold is not None)
        columns = [*self._figures(checked), self._question.model_errors(checked)]
        return pd.DataFrame(
            np.transpose(columns), pd.Index(rows, name="figure"), ["value", *ERRORS]
        )

    def indices_frame(self) -> pd.DataFrame:
        """Tabulate the indices with their errors.

        Returns
        -------
        DataFrame
            A row per input, with ``first_order``, ``total`` and ``shapley``, and columns such as
            ``total_sampling_error`` and ``total_model_error``.
        """
        return self._indices.copy()

    @cached_property
    def _indices(self) -> pd.DataFrame:
        question, columns = self._question, dict[str, Array]()
        values, errors = np.hstack([question.first_and_total, question.shapley]).reshape(2, 3, -1)
        for kind, own, error in zip(KINDS, values, errors, strict=True):
            parts = own, error, question.model_errors_of_indices(own)
            columns |= dict(zip([kind, *(f"{kind}_{e}" for e in ERRORS)], parts, strict=True))
        return pd.DataFrame(columns, pd.Index(self.names, name="input"))

    def to_json(self, levels: Sequence[float] = USUAL_LEVELS) -> str:
        """Write both tables as the command does with ``--json``.

        Parameters
        ----------
        levels : list of float, default (0.05, 0.5, 0.95)
            Those of the quantiles.

        Returns
        -------
        str
            The JSON text. It has null for a number that is not known.
        """
        data: dict[str, Any] = {"figures": _by_row(self.to_frame(levels)), "bound": self.bound}
        data |= {"threshold": self._question.threshold, **effects_json(self)}
        return json.dumps(data, indent=2, allow_nan=False)

    def __repr__(self) -> str:
        return text_of(self, USUAL_LEVELS)

    def _repr_html_(self) -> str:
        return "".join(map(as_html, _listings(self, USUAL_LEVELS)))


def _by_row(frame: pd.DataFrame) -> dict[str, Any]:
    return frame.astype(object).where(np.isfinite(frame), None).to_dict("index")


def effects_json(found: Propagation) -> dict[str, Any]:
    indices, correlation = _by_row(found.indices_frame()), found.correlation.tolist()
    return {"indices": indices, "correlation": correlation, "caveats": list(found.caveats)}


def question_of(found: object) -> Question:
    """Other folders read a propagation through this alone."""
    if not isinstance(found, Propagation):
        raise InputError(f"This is a {type(found).__name__}. Give the result of propagate.")
    return found._question


def text_of(found: Propagation, levels: Sequence[float]) -> str:
    return "\n\n".join(map(as_text, _listings(found, levels)))


def _listings(found: Propagation, levels: Sequence[float]) -> list[Listing]:
    question = found._question
    rows = [[question.subject, "value", "sampling error", "model error"]]
    for name, (value, sampling, model) in found.to_frame(levels).iterrows():
        cells = [
            name,
            f"{value:.4g}",
            "exact" if sampling == 0 and name in ("mean", "sd") else f"{sampling:.1g}",
        ]
        if name == "probability":
            cells[0] = f"P({question.event})"
        if name == "probability" and found.bound:
            is_upper = found.bound == "upper"
            cells[1:] = (
                f"below {value:.2g}" if is_upper else f"above 1 - {1 - value:.2g}",
                "a bound",
            )
        rows.append([*cells, f"{model:.2g}"])
    notes = (Listing([], caveat) for caveat in (ON_ERRORS, *found.caveats))
    return [Listing(rows), effects_listing(found), *notes]


def effects_listing(found: Propagation) -> Listing:
    question, frame = found._question, found.indices_frame()
    if found.bound:
        return Listing(
            [], "The threshold is crossed too seldom in the sample to tell what drives it."
        )
    rows = [["input", "first order", "total", "Shapley", "sampling error", "model error"]]
    for name, row in frame.sort_values("shapley", ascending=False, kind="stable").iterrows():
        errors = (row.filter(like=error).max() for error in ERRORS)
        rows.append([name, *(f"{x:.3f}" for x in (*row[list(KINDS)], *errors))])
    subject = question.subject if question.threshold is None else f"the event {question.event}"
    note = f"These are the indices of {subject}, with the largest error of each row."
    return Listing(rows, note + f" {UNDER_CORRELATION}" * question.is_correlated)

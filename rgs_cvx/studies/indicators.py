"""The measures of an estimator on one sample."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.stats import qmc

from rgs_cvx._util.checks import Array, finite_array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.groups import Group, group_label
from rgs_cvx.studies.known_functions import KnownFunction
from rgs_cvx.studies.sampling import HALF_CELL
from rgs_cvx.studies.truth import of_predictor

Indicator = Callable[[Any, KnownFunction, Array, Array], float]

# The paper's rho: true indices above it are the ones worth selecting.
NOTABLE_INDEX = 1e-4
# A normal variable lies within this many standard deviations of its mean 90% of the time.
NORMAL_90 = 1.645
RISK_POINTS = 2**12
KINDS = ("first_order", "total")
FAILED = "failed"
# Our indicators, by what is better: a low or a high value, one near the truth, or none in itself.
AIMS = {
    name: aim
    for aim, names in {
        "low": "GE ER L2_risk input_error pSel_small pSel_small_listed gap seconds",
        "high": "R2 Q2 pSel_large selected",
        "truth": "index first_order total",
        "none": "covered width first_order_covered first_order_width total_covered total_width "
        f"prediction_covered sampling_error {FAILED}",
    }.items()
    for name in names.split()
}


class StudyEstimator(Protocol):
    """Anything that has indices in ``sobol_`` once fitted, or else ``predict``."""

    def fit(self, X: Array, y: Array, /) -> object: ...


class UnmeasurableError(InputError):
    """No fit of this estimator could be measured, so the study ends."""


class Measurement(NamedTuple):
    """One number. ``term`` and ``truth`` are set for one index, and ``message`` for a failure."""

    indicator: str
    value: float
    term: str = ""
    truth: float | None = None
    message: str = ""


class Sample(NamedTuple):
    X: Array
    exact: Array
    y: Array


@dataclass(frozen=True)
class Examiner:
    """Measures the fits to ``train``. ``seed`` draws the points of every integral."""

    function: KnownFunction
    train: Sample
    fresh: Sample
    seed: Sequence[int]
    order: int
    own: Mapping[str, Indicator]

    def measures(self, model: Any) -> list[Measurement]:
        """What can be measured of a fitted ``model``."""
        function, sobol = self.function, getattr(model, "sobol_", None)
        inputs, terms, last = range(function.dimension), getattr(sobol, "terms", None), []
        if terms is not None:
            terms = dict(terms)
            first_order = [terms.get((a,), 0.0) for a in inputs]
            indices = first_order, [sum(s for g, s in terms.items() if a in g) for a in inputs]
        elif all(np.shape(getattr(sobol, kind, ())) == (len(inputs),) for kind in KINDS):
            indices = model.sobol_.first_order, model.sobol_.total
        elif sobol is None and hasattr(model, "predict"):
            predict = partial(_predictions, model)
            found = of_predictor(predict, function._truth, function._quantiles, self.seed)
            terms, indices = found.terms, (found.first_order.tolist(), found.total.tolist())
            last.append(Measurement("sampling_error", found.variances.error))
        else:
            raise UnmeasurableError(
                f"{type(model).__name__} has no sobol_.terms after fit. A study needs that mapping "
                "from group to index, or sobol_.first_order and sobol_.total with one index per "
                "input, or else predict and no sobol_."
            )
        of_inputs = _of_inputs(model, function, *finite_array(indices, "sobol_").tolist())
        errors, of_terms = [], list[Measurement]()
        if terms is not None and (true := function._truth.terms) is not None:
            squares = [(terms.get(g, 0.0) - true.get(g, 0.0)) ** 2 for g in {**true, **terms}]
            errors = [Measurement("GE", float(np.sum(squares)))]
            of_terms = list(self._of_terms(model, terms, true, selects=sobol is not None))
        return [*errors, *self._of_fit(model), *of_terms, *of_inputs, *last, *self._own(model)]

    def _of_fit(self, model: Any) -> Iterator[Measurement]:
        train, fresh = self.train, self.fresh
        if hasattr(model, "predict"):
            on_train, on_fresh = (_predictions(model, sample.X) for sample in (train, fresh))
            yield Measurement("R2", 1 - float(np.mean((fresh.y - on_fresh) ** 2) / fresh.y.var()))
            yield Measurement("ER", float(np.mean((train.exact - on_train) ** 2)))
            engine = qmc.Sobol(self.function.dimension, seed=np.random.default_rng(self.seed))
            X = self.function.quantiles(engine.random(RISK_POINTS) + HALF_CELL)
            yield Measurement(
                "L2_risk", float(np.mean((self.function(X) - _predictions(model, X)) ** 2))
            )
            if (std := _prediction_std(model, fresh.X)) is not None:
                covered = np.abs(fresh.y - on_fresh) <= NORMAL_90 * std
                yield Measurement("prediction_covered", float(covered.mean()))
        if hasattr(model, "q2_"):
            yield Measurement("Q2", float(model.q2_))
        gaps = [getattr(model, name, None) for name in ("gap_", "selection_gap_")]
        if known := [float(gap) for gap in gaps if gap is not None]:
            yield Measurement("gap", max(known))

    def _of_terms(
        self,
        model: Any,
        terms: Mapping[Group, float],
        true: Mapping[Group, float],
        *,
        selects: bool,
    ) -> Iterator[Measurement]:
        notable = {group: index for group, index in true.items() if index > NOTABLE_INDEX}
        d, intervals = self.function.dimension, getattr(model, "intervals_", None)
        if selects:
            selected = set(getattr(model, "support_", (group for group in terms if terms[group])))
            small = sum(math.comb(d, size) for size in range(1, min(self.order, d) + 1))
            small -= sum(len(group) <= self.order for group in notable)
            if notable:
                yield Measurement("pSel_large", len(selected & set(notable)) / len(notable))
            if small:
                chosen = sum(len(group) <= self.order for group in selected - set(notable))
                yield Measurement("pSel_small", chosen / small)
        for group, index in notable.items():
            values = {"index": terms.get(group, 0.0)}
            if selects:
                values["selected"] = group in selected
            if intervals is not None:
                low, high = intervals.terms.get(group, (0.0, 0.0))[:2]
                values |= {"covered": low <= index <= high, "width": high - low}
            label = group_label(group, [f"x{a}" for a in range(d)])
            yield from (Measurement(name, float(v), label, index) for name, v in values.items())

    def _own(self, model: Any) -> Iterator[Measurement]:
        for name, indicator in self.own.items():
            try:
                value = float(
                    indicator(model, self.function, self.train.X.copy(), self.train.y.copy())
                )
            except Exception as error:
                error.add_note(f"It was raised by the indicator {name!r}.")
                raise
            yield Measurement(name, value)


def _predictions(model: Any, X: Array) -> Array:
    return finite_array(model.predict(X.copy()), "The prediction").reshape(len(X))


def _prediction_std(model: Any, X: Array) -> Array | None:
    if "return_std" not in inspect.signature(model.predict).parameters:
        return None
    try:
        return np.ravel(model.predict(X, return_std=True)[1])
    except (InputError, NotImplementedError):  # this way of fitting gives none
        return None


def _of_inputs(
    model: Any, function: KnownFunction, first_order: list[float], total: list[float]
) -> Iterator[Measurement]:
    error, doubt = 0.0, function._truth.error
    for kind, estimates in (("total", total), ("first_order", first_order)):
        intervals = getattr(getattr(model, "intervals_", None), kind, None)
        for a, index in enumerate(getattr(function._truth, kind).tolist()):
            values = {kind: estimates[a]}
            if intervals is not None:
                low, high = intervals[a][:2]
                values[f"{kind}_width"] = high - low
                # A truth from sampling cannot judge an interval that is narrower than its error.
                if high - low >= 2 * doubt or not low - doubt <= index <= high + doubt:
                    values[f"{kind}_covered"] = low <= index <= high
            yield from (Measurement(name, float(v), f"x{a}", index) for name, v in values.items())
            error += (estimates[a] - index) ** 2
    yield Measurement("input_error", float(error))

"""The results of an analysis, which the text, the JSON and the HTML page all show."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import ConvergenceWarning, DataWarning
from rgs_cvx.estimators.base import noise_of
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.propagation.result import Propagation
from rgs_cvx.sensitivity.design.clusters import Replicates
from rgs_cvx.sensitivity.design.findings import Finding
from rgs_cvx.sensitivity.indices import SobolIndices, from_variances
from rgs_cvx.space.groups import Group

UNDEFINED = "The output is constant up to rounding."
AGGREGATE_TITLE = "All outputs, weighted by variance"
# With more outputs than this, the text is a summary and the report details only some.
MOST_IN_FULL = 4
# The findings whose message differs from one output to the next.
OF_ONE_OUTPUT = ("wild_output", "aliased", "excess_variance", "contradicted", "low_q2", "rough_q2")
# With fewer outputs, numbered names need not mean a series.
LEAST_IN_SERIES = 13
NUMBERED = re.compile(r"(\D*?)(-?\d+\.?\d*(?:[eE][-+]?\d+)?)(\D*)")

Item = TypeVar("Item")


def series_places(names: Sequence[str]) -> Array | None:
    """The numbers in the names, if these differ only in a number that rises, as times do."""
    found = [match.groups() for name in names if (match := NUMBERED.fullmatch(name))]
    if len(found) < max(len(names), LEAST_IN_SERIES) or len({(a, c) for a, _, c in found}) > 1:
        return None
    places = np.array([float(number) for _, number, _ in found])
    return places if np.isfinite(places).all() and (np.diff(places) > 0).all() else None


class Located(NamedTuple):
    """A finding, with the file and the lines of its rows."""

    finding: Finding
    file: str | None = None
    lines: tuple[int, ...] = ()


class Shared(NamedTuple):
    """What an output has of its own, if it is a combination of the ``fits`` of a basis."""

    fits: Sequence[RGSRegressorCV]
    sobol: SobolIndices
    replicates: Replicates
    lost_variance: float


@dataclass(frozen=True)
class Output:
    """One output. If it is ``shared``, ``model`` is the fit that has most weight in it."""

    model: RGSRegressorCV
    rows: int
    variance: float
    findings: Sequence[Located]
    others: Sequence[Warning] = ()  # its warnings that are no findings
    shared: Shared | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    correlated: Propagation | None = None  # its effects under a copula, if one was asked for

    @property
    def sobol(self) -> SobolIndices:
        return self.shared.sobol if self.shared else self.model.sobol_

    @property
    def q2(self) -> float:
        assert self.sobol.q2 is not None
        return self.sobol.q2

    @property
    def noise(self) -> float:
        """The share of its variance that is no function of the inputs, as far as the runs show."""
        if self.shared:
            return self.shared.replicates.noise_share or self.shared.lost_variance
        return noise_of(self.model).share

    @property
    def noise_inputs(self) -> tuple[str, ...]:
        return () if self.shared else self.model.noise_inputs_

    @property
    def shapley(self) -> Array:
        return (self.correlated or self.sobol).shapley

    @property
    def is_trusted(self) -> bool:
        return self.sobol.is_exact or all(f.kind != "low_q2" for f, *_ in self.findings)

    @property
    def fits(self) -> Sequence[RGSRegressorCV]:
        return self.shared.fits if self.shared else [self.model]

    @property
    def warnings(self) -> list[str]:
        return [*(str(located.finding) for located in self.findings), *map(str, self.others)]


class BasisCheck(NamedTuple):
    """``disagreement`` is the largest change of an index when the ``checked`` are fitted alone."""

    outputs: tuple[str, ...]
    size: int
    lost_variance: float
    checked: tuple[str, ...]
    disagreement: float


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """``fitted`` has None for a constant output. ``stages`` has the results of fewer runs.

    ``checks`` has the separate fits of some outputs that share a basis.
    """

    fitted: Mapping[str, Output | None]
    bases: Sequence[BasisCheck] = ()
    sets: Mapping[str, Group] = field(default_factory=dict)
    stages: Sequence["Results"] | None = None
    notes: Sequence[str] = ()
    checks: Mapping[str, Output] = field(default_factory=dict)

    @cached_property
    def varying(self) -> dict[str, Output]:
        return {name: output for name, output in self.fitted.items() if output}

    @cached_property
    def places(self) -> Array | None:
        """Where the outputs that vary lie along their series, if they form one."""
        return series_places(list(self.varying))

    @property
    def is_series(self) -> bool:
        return self.places is not None

    @property
    def alone(self) -> dict[str, Output]:
        """The outputs that have a fit of their own."""
        found = {**self.varying, **self.checks}
        return {name: output for name, output in found.items() if not output.shared}

    @property
    def variances(self) -> Array:
        return np.array([output.variance for output in self.varying.values()])

    @property
    def first(self) -> Output:
        return next(iter(self.varying.values()))

    @property
    def is_summarised(self) -> bool:
        """Whether there are too many outputs to show each in full."""
        return len(self.fitted) > MOST_IN_FULL

    @cached_property
    def aggregate(self) -> SobolIndices:
        """The indices averaged over the outputs, with their variances as weights."""
        shares: dict[Group, float] = {}
        for output in self.varying.values():
            for group, index in output.sobol.terms.items():
                shares[group] = shares.get(group, 0.0) + output.variance * index
        first = self.first.sobol
        return replace(from_variances(first.names, shares), sets=first.sets, scale=first.scale)

    def indices(self, kind: str) -> Array:
        """A row for each output that varies, and a column per input."""
        outputs = self.varying.values()
        return np.array([getattr(o if kind == "shapley" else o.sobol, kind) for o in outputs])

    def distinct_warnings(self, *, findings_only: bool = False) -> list[Warning]:
        """The warnings of all outputs. Among many, one stands for the others of its kind."""
        alike: dict[object, dict[str, Warning]] = {}
        for name, output in self.varying.items():
            own = [(f.kind, DataWarning(str(f))) for f, *_ in output.findings]
            others = [] if findings_only else [(type(other), other) for other in output.others]
            for kind, warning in [*own, *others]:
                is_own = self.is_summarised and kind in (*OF_ONE_OUTPUT, ConvergenceWarning)
                alike.setdefault(kind if is_own else str(warning), {}).setdefault(name, warning)
        return [self._attributed(found) for found in alike.values()]

    def _attributed(self, found: Mapping[str, Warning]) -> Warning:
        (name, warning), *rest = found.items()
        is_uniform = all(str(other) == str(warning) for _, other in rest)
        if is_uniform and len(found) == len(self.varying):
            return warning
        more = f" The like holds for {listed([other for other, _ in rest], 3)}." * bool(rest)
        return type(warning)(f"For {name!r}: {warning}{more}")


def spread_over(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]

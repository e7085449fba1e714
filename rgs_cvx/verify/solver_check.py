"""The verdict on a solver over the whole battery."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import overload

from rgs_cvx._util.display import Listing, as_text, printable
from rgs_cvx._util.errors import InputError
from rgs_cvx.verify.answer_check import DEFAULT_TOLERANCE, HEADLINES, checked_tolerance
from rgs_cvx.verify.battery import chosen_cases
from rgs_cvx.verify.case import Case, CaseResult, Cases, Solver, checked_features

# A diagnosis this much rarer than the leading one is a coincidence, and is not printed.
RARE_DIAGNOSIS = 0.25
# A rough answer, the default tolerance, and the finest that is judged.
LEVELS = (1e-3, 1e-6, 1e-9)


@dataclass(frozen=True)
class SolverReport:
    """The outcome of every case. Print it.

    Attributes
    ----------
    results : tuple of CaseResult
        One per case.
    tol : float
        The tolerance that was applied.
    """

    results: tuple[CaseResult, ...]
    tol: float

    @property
    def failures(self) -> tuple[CaseResult, ...]:
        """The results of the cases that failed."""
        return tuple(result for result in self.results if result.status == "failed")

    @property
    def undecided(self) -> tuple[CaseResult, ...]:
        """The results of the cases that could be neither passed nor failed."""
        return tuple(result for result in self.results if result.status == "undecided")

    @property
    def skipped(self) -> tuple[CaseResult, ...]:
        """The results of the cases that need an unsupported feature."""
        return tuple(result for result in self.results if result.status == "skipped")

    @property
    def passed(self) -> bool:
        """Whether at least one case was judged, and all of those passed."""
        return self.status == "passed"

    @property
    def status(self) -> str:
        """The verdict: "passed", "failed" if any case failed, or else "undecided"."""
        if self.failures:
            return "failed"
        return "passed" if self._judged() and not self.undecided else "undecided"

    @property
    def seconds(self) -> float | None:
        """The solver's time over all the cases, or None if it ran elsewhere."""
        times = [result.seconds for result in self.results if result.seconds is not None]
        return sum(times) if times else None

    @property
    def solved(self) -> dict[float, float]:
        """1e-3, 1e-6 and 1e-9 -> the share of the cases, less the skipped, proven that close."""
        reached = [result.accuracy for result in self._judged()]
        return {level: sum(a <= level for a in reached) / (len(reached) or 1) for level in LEVELS}

    def _judged(self) -> list[CaseResult]:
        return [result for result in self.results if result.status != "skipped"]

    @property
    def diagnoses(self) -> dict[str, int]:
        """Code of a mistake -> the number of failures that it explains, most frequent first."""
        return dict(Counter(code for code, _ in self._explanations()).most_common())

    def _explanations(self) -> list[tuple[str, str]]:
        reports = [result.report for result in self.failures if result.report is not None]
        return [pair for report in reports for pair in report.diagnoses.items()]

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        counts = Counter(result.status for result in self.results)
        kinds = ["passed", "failed", *["undecided"] * bool(self.undecided), "skipped"]
        lines = [
            f"{HEADLINES[self.status]} at a tolerance of {self.tol:g}: "
            + ", ".join(f"{counts[kind]} {kind}" for kind in kinds),
            "Solved to "
            + ", ".join(f"{level:.0e}: {share:.0%}" for level, share in self.solved.items())
            + ("" if self.seconds is None else f", in {self.seconds:.2f} s"),
        ]
        shown = [result for result in self.results if _needs_attention(result)]
        width = max((len(result.name) for result in shown), default=0)
        for result in shown:
            label = "" if result.status == "failed" else f"{result.status}, "
            lines.append(f"  {printable(result.name):{width}}  {label}{printable(result.message)}")
        for code, count in self.diagnoses.items():
            if count < RARE_DIAGNOSIS * max(self.diagnoses.values()):
                break
            texts = Counter(text for other, text in self._explanations() if other == code)
            example = texts.most_common(1)[0][0]
            lines.append(f"In {count} of the failures: {example}")
        return "\n".join(lines)


def _needs_attention(result: CaseResult) -> bool:
    report = result.report
    return result.status == "failed" or (
        report is not None and bool(not report.passed or report.alarm or report.rank_limited)
    )


@dataclass(frozen=True)
class SolverComparison:
    """Several solvers on the same cases. Print it, or give it to `plot_solvers`.

    Attributes
    ----------
    reports : dict
        Name of a solver -> its `SolverReport`.
    """

    reports: dict[str, SolverReport]

    @property
    def passed(self) -> bool:
        """Whether every solver passed."""
        return all(self.reports.values())

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        kinds = ["passed", "failed", "undecided"]
        rows = [["solver", "verdict", *kinds, *(f"to {level:.0e}" for level in LEVELS), "seconds"]]
        for name, report in self.reports.items():
            counts = Counter(result.status for result in report.results)
            shares = (f"{share:.0%}" for share in report.solved.values())
            cells = [HEADLINES[report.status], *(str(counts[kind]) for kind in kinds), *shares]
            rows.append([name, *cells, f"{report.seconds or 0:.2f}"])
        return as_text(Listing(rows))


@overload
def check_solver(
    solver: Solver,
    tol: float = ...,
    *,
    unsupported: Collection[str] = ...,
    seed: int = ...,
    suite: str = ...,
    cases: Cases | None = ...,
) -> SolverReport: ...
@overload
def check_solver(
    solver: Mapping[str, Solver],
    tol: float = ...,
    *,
    unsupported: Collection[str] = ...,
    seed: int = ...,
    suite: str = ...,
    cases: Cases | None = ...,
) -> SolverComparison: ...
def check_solver(
    solver: Solver | Mapping[str, Solver],
    tol: float = DEFAULT_TOLERANCE,
    *,
    unsupported: Collection[str] = (),
    seed: int = 0,
    suite: str = "paper",
    cases: Cases | None = None,
) -> SolverReport | SolverComparison:
    """Run a solver, or several, on the `battery` of test problems or on your own.

    Parameters
    ----------
    solver : callable, or mapping from name to callable
        Takes a `Problem` and returns ``(intercept, theta)`` or a `Solution`. If it raises or
        returns NaN, that case alone fails. One that yields its iterates is followed until one is
        within ``tol``, or to the default limits of `trace_solver`.
    tol : float, default 1e-6
        The share by which the objective may exceed the optimum, as in `check_answer`.
    unsupported : collection of str, optional
        Skip the cases that need any of these features: "gamma", "mu_zero", "unpenalised", "balls",
        "weights" (of the penalties), "singular" and "extreme_scale"; and among the variants "loss",
        "huber", "quantile", "logistic", "poisson", "sample_weight", "ridge", "limits", "constant",
        "budget" and "caps".
    seed : int, default 0
        Draws the data of the problems.
    suite : {"paper", "variants"}, default "paper"
        Which problems, as in `battery`.
    cases : list of Problem or Case, or mapping from name to Problem, optional
        Your own problems, in place of ours.

    Returns
    -------
    SolverReport, or SolverComparison for a mapping
        The verdict on each case, the likely mistakes, the time and the accuracy reached.
    """
    named = solver if isinstance(solver, Mapping) else {"solver": solver}
    if not named or not all(isinstance(name, str) and callable(f) for name, f in named.items()):
        raise InputError(
            "solver must be a function from a Problem to (intercept, theta), or a mapping from "
            "names to such functions."
        )
    chosen = chosen_cases(cases, seed, suite)
    reports = {
        name: run_cases(chosen, partial(Case.check, solver=f, tol=tol), tol, unsupported)
        for name, f in named.items()
    }
    return SolverComparison(reports) if isinstance(solver, Mapping) else reports["solver"]


def run_cases(
    cases: Iterable[Case],
    check: Callable[[Case], CaseResult],
    tol: float,
    unsupported: Collection[str],
) -> SolverReport:
    """Apply ``check`` to each case that needs no unsupported feature."""
    tol, excluded = checked_tolerance(tol), checked_features(unsupported)
    results = []
    for case in cases:
        needed = ", ".join(sorted(case.features & excluded))
        results.append(
            CaseResult(case.name, "skipped", f"needs {needed}") if needed else check(case)
        )
    return SolverReport(tuple(results), tol)

"""The verdict on a solver over the whole battery."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from rgs_cvx._util.errors import InputError
from rgs_cvx.verify.answer_check import DEFAULT_TOLERANCE, checked_tolerance
from rgs_cvx.verify.battery import battery
from rgs_cvx.verify.case import Case, CaseResult, Solver, checked_features

# A diagnosis this much rarer than the leading one is a coincidence, and is not printed.
RARE_DIAGNOSIS = 0.25


@dataclass(frozen=True)
class SolverReport:
    """The outcome of every case. Print it.

    Attributes
    ----------
    passed : bool
        Whether at least one case was judged and none failed.
    results, failures, skipped : tuples of CaseResult
    diagnoses : dict
        Code -> the number of failures that it explains, most frequent first.
    """

    results: tuple[CaseResult, ...]
    tol: float

    @property
    def failures(self) -> tuple[CaseResult, ...]:
        return tuple(result for result in self.results if result.status == "failed")

    @property
    def skipped(self) -> tuple[CaseResult, ...]:
        return tuple(result for result in self.results if result.status == "skipped")

    @property
    def passed(self) -> bool:
        return not self.failures and len(self.skipped) < len(self.results)

    @property
    def diagnoses(self) -> dict[str, int]:
        return dict(Counter(code for code, _ in self._explanations()).most_common())

    def _explanations(self) -> list[tuple[str, str]]:
        reports = [result.report for result in self.failures if result.report is not None]
        return [pair for report in reports for pair in report.diagnoses.items()]

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        failed, skipped = len(self.failures), len(self.skipped)
        lines = [
            f"{'PASS' if self.passed else 'FAIL'} at a tolerance of {self.tol:g}: "
            f"{len(self.results) - failed - skipped} passed, {failed} failed, {skipped} skipped"
        ]
        width = max((len(result.name) for result in self.failures), default=0)
        lines += [f"  {result.name:{width}}  {result.message}" for result in self.failures]
        for code, count in self.diagnoses.items():
            if count < RARE_DIAGNOSIS * max(self.diagnoses.values()):
                break
            texts = Counter(text for other, text in self._explanations() if other == code)
            example = texts.most_common(1)[0][0]
            lines.append(f"In {count} of the failures: {example}")
        return "\n".join(lines)


def check_solver(
    solver: Solver,
    tol: float = DEFAULT_TOLERANCE,
    *,
    unsupported: Collection[str] = (),
    seed: int = 0,
) -> SolverReport:
    """Run a solver on the battery.

    Parameters
    ----------
    solver : function
        Takes a `Problem` and returns ``(intercept, theta)``. If it raises or returns NaN, that
        case alone fails.
    tol : float
        The relative excess of the objective, and of any Hilbert norm over its radius, to allow.
    unsupported : features whose cases are skipped
        Any of "gamma", "mu_zero", "unpenalised", "balls", "weights", "singular" and
        "extreme_scale".
    seed : int
    """
    if not callable(solver):
        raise InputError("solver must be a function from a Problem to (intercept, theta).")
    return run_cases(battery(seed), lambda case: case.check(solver, tol), tol, unsupported)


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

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
    def skipped(self) -> tuple[CaseResult, ...]:
        """The results of the cases that need an unsupported feature."""
        return tuple(result for result in self.results if result.status == "skipped")

    @property
    def passed(self) -> bool:
        """Whether at least one case was judged and none failed."""
        return not self.failures and len(self.skipped) < len(self.results)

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
    """Run a solver on the `battery` of test problems.

    Parameters
    ----------
    solver : callable
        Takes a `Problem` and returns ``(intercept, theta)`` or a `Solution`. If it raises or
        returns NaN, that case alone fails.
    tol : float, default 1e-6
        The share by which the objective may exceed the optimum, and a Hilbert norm its radius. At
        least 1e-9.
    unsupported : collection of str, optional
        Skip the cases that need any of these features: "gamma", "mu_zero", "unpenalised", "balls",
        "weights", "singular" and "extreme_scale".
    seed : int, default 0
        Draws the data of the problems.

    Returns
    -------
    SolverReport
        The verdict on each case, and the likely mistakes.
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

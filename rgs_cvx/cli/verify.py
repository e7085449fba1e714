"""``rgs-cvx verify``: judge the answers to an exported battery, or to the user's own problems."""

import json
import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from rgs_cvx._util.errors import InputError
from rgs_cvx.io.battery_files import is_export, read_answer, read_battery
from rgs_cvx.verify.case import Case, CaseResult
from rgs_cvx.verify.proof import require_provable
from rgs_cvx.verify.solver_check import run_cases

FIGURES = ("objective", "optimum", "excess", "lower_bound", "gap", "distance", "accuracy")
EXPORT_AGAIN = "Export the battery again to have this case judged."


def run(arguments: Namespace) -> bool:
    folder = Path(arguments.folder)
    cases = read_battery(folder)
    if arguments.prove:
        for case in cases:
            require_provable(case.problem)
    answers = Path(arguments.answers or folder / "answers")
    if not answers.is_dir():
        raise InputError(f"{answers} is not a folder. Name the folder that holds the answers.")

    def check(case: Case) -> CaseResult:
        path = answers / f"{case.name}.csv"
        if not path.exists():
            return CaseResult(case.name, "failed", f"no answer: {path} is missing")
        try:
            answer = read_answer(path, case.problem)
        except InputError as error:
            return CaseResult(case.name, "failed", str(error))
        result = case.check_answer(*answer, arguments.tol, prove=arguments.prove)
        # Early exports have cases that no answer can settle, which is not the solver's fault.
        if is_export(folder) and _is_limited_by_the_rule_alone(result):
            return replace(result, status="skipped", message=f"{result.message}. {EXPORT_AGAIN}")
        return result

    report = run_cases(cases, check, arguments.tol, arguments.unsupported)
    if arguments.json:
        outcomes = {result.name: _summary(result) for result in report.results}
        solved = {f"{level:.0e}": share for level, share in report.solved.items()}
        verdict = {"passed": report.passed, "status": report.status, "tol": report.tol}
        print(json.dumps({**verdict, "solved": solved, "cases": outcomes}, indent=2))
    else:
        detailed = report.failures + report.undecided if arguments.details else ()
        print("\n\n".join(map(str, [*detailed, report])))
    return report.passed


def _is_limited_by_the_rule_alone(result: CaseResult) -> bool:
    found = result.report
    if found is None or found.status != "undecided":
        return False
    return bool(found.rank_limited) and found.excess <= found.tol


def _summary(result: CaseResult) -> dict[str, Any]:
    summary: dict[str, Any] = {"status": result.status, "message": result.message}
    if (report := result.report) is not None:
        for name in FIGURES:
            summary[name] = value if math.isfinite(value := getattr(report, name)) else None
        summary.update(
            missed=report.missed,
            spurious=report.spurious,
            ties=report.ties,
            diagnoses=report.diagnoses,
            reason=report.reason,
            alarm=report.alarm,
            rank_limited=report.rank_limited,
            is_exact=report.is_exact,
            breaches=report.breaches,
        )
    return summary

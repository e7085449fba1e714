"""``rgs-cvx verify``: judge the answers to an exported battery."""

import json
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

from rgs_cvx._util.errors import InputError
from rgs_cvx.io.battery_files import read_answer, read_battery
from rgs_cvx.verify.case import Case, CaseResult
from rgs_cvx.verify.solver_check import run_cases

FIGURES = ("objective", "optimum", "excess", "lower_bound", "gap", "distance")


def run(arguments: Namespace) -> bool:
    folder = Path(arguments.folder)
    cases = read_battery(folder)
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
        return case.check_answer(*answer, arguments.tol)

    report = run_cases(cases, check, arguments.tol, arguments.unsupported)
    if arguments.json:
        outcomes = {result.name: _summary(result) for result in report.results}
        print(json.dumps({"passed": report.passed, "tol": report.tol, "cases": outcomes}, indent=2))
    else:
        detailed = report.failures if arguments.details else ()
        print("\n\n".join(map(str, [*detailed, report])))
    return report.passed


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
        )
    return summary

"""Traces, profiles, and the user's own problems."""

import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import by_the_formula
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from problems import simple_problem

import rgs_cvx as rgs
from rgs_cvx.cli.main import main
from rgs_cvx.verify import tracing

PROBLEM = simple_problem(n=16, d=2)
VARIANTS = {case.name: case.problem for case in rgs.battery(suite="variants")}


def approaching(problem):
    """It never stops, and writes each iterate over the last."""
    best = rgs.solve(problem, 1e-9)
    theta = np.zeros_like(best.theta)
    while True:
        yield best.intercept, theta
        theta += (best.theta - theta) / 2


@pytest.mark.parametrize("problem", [PROBLEM, VARIANTS["huber_with_gamma"], VARIANTS["poisson"]])
def test_the_gap_of_a_trace_is_the_true_distance_from_the_optimum(problem):
    trace = rgs.trace_solver(approaching, problem, max_iter=12)
    iterates = itertools.islice(approaching(problem), 12)
    values = np.array([by_the_formula.criterion(problem, *answer) for answer in iterates])
    assert list(trace) == ["iteration", "seconds", "objective", "gap"]
    assert (
        trace["iteration"].tolist() == list(range(1, 13)) and trace.attrs["stopped"] == "max_iter"
    )
    assert_allclose(trace["objective"], values, rtol=1e-9)
    assert_allclose(trace["gap"], 1 - rgs.solve_conic(problem).objective / values, atol=1e-8)


def test_only_the_solver_is_timed_and_each_limit_stops_it(monkeypatch):
    clock, real = [0.0], tracing.certified

    def slowly(*arguments):
        clock[0] += 1000
        return real(*arguments)

    def solver(problem):
        clock[0] += 5
        return (clock.__setitem__(0, clock[0] + 1) or answer for answer in approaching(problem))

    monkeypatch.setattr(tracing, "certified", slowly)
    monkeypatch.setattr(tracing, "time", type("Clock", (), {"perf_counter": lambda: clock[0]}))
    trace = rgs.trace_solver(solver, PROBLEM, max_seconds=8.5)
    assert trace["seconds"].tolist() == [6, 7, 8, 9] and trace.attrs["stopped"] == "max_seconds"
    gaps = rgs.trace_solver(solver, PROBLEM, 1e-4)["gap"]
    assert gaps.iloc[-1] <= 1e-4 < gaps.iloc[-2]
    assert len(rgs.trace_solver(rgs.solve, PROBLEM)) == 1


def test_infeasible_and_diverged_iterates_prove_nothing():
    trace = rgs.trace_solver(approaching, VARIANTS["lower_limits"], max_iter=40)
    assert trace["gap"].iloc[0] == np.inf and trace["gap"].iloc[-1] < 1e-8
    theta = np.ones((3, 16))
    trace = rgs.trace_solver(lambda _: ((0, x * theta) for x in (1, 1e300, np.inf, 1)), PROBLEM)
    assert trace.attrs["stopped"] == "diverged" and trace["gap"].iloc[-1] == np.inf
    for message, solver in {
        "yielded nothing": lambda _: iter(()),
        r"iteration 2 .* shape \(16, 3\)": lambda _: iter([(0, theta), (0, theta.T)]),
        r"\(intercept, theta\)": lambda _: iter([theta]),
    }.items():
        with pytest.raises(rgs.InputError, match=message):
            rgs.trace_solver(solver, PROBLEM)


def test_check_solver_takes_own_problems_and_follows_iterates():
    cases = [PROBLEM, rgs.Case("robust", VARIANTS["huber"])]
    report = rgs.check_solver(approaching, cases=cases)
    assert report and [result.name for result in report.results] == ["problem_1", "robust"]
    assert len(rgs.check_solver(rgs.solve_descent, cases=cases).failures) == 1
    assert rgs.check_solver(rgs.solve_descent, cases=cases, unsupported=["loss"])
    assert not rgs.check_solver(lambda p: itertools.islice(approaching(p), 3), cases={"a": PROBLEM})
    for options in ({"cases": []}, {"cases": [1]}, {"cases": cases[1:] * 2}, {"suite": "variants"}):
        with pytest.raises(rgs.InputError, match="cases"):
            rgs.check_solver(rgs.solve, **{"cases": cases} | options)


def test_own_problems_are_exported_and_their_answers_verified(tmp_path):
    problems, folder = {"plain": PROBLEM, "all": VARIANTS["everything_huber"]}, tmp_path / "own"
    for name in ("../up", "a b", ""):
        with pytest.raises(rgs.InputError, match="cannot name a folder"):
            rgs.export_battery(folder, {name: PROBLEM})
    with pytest.raises(rgs.InputError, match="not optimal"):
        rgs.export_battery(folder, [rgs.Case("a", PROBLEM, (0.0, np.zeros((3, 16))))])
    assert not any(tmp_path.iterdir())
    for case in rgs.export_battery(str(folder), problems):
        found = rgs.solve(case.problem)
        np.savetxt(folder / "answers" / f"{case}.csv", np.append(found.intercept, found.theta))
    assert main(["verify", str(folder)]) == 0
    np.savetxt(folder / "answers" / "plain.csv", np.zeros(49))
    assert main(["verify", str(folder)]) == 1


def test_a_profile_counts_only_the_cases_that_were_passed():
    def report(*outcomes):
        results = (rgs.CaseResult("", status, "", seconds=time) for status, time in outcomes)
        return rgs.SolverReport((*results, rgs.CaseResult("", "skipped", "")), 1e-6)

    fast = report(("passed", 1), ("failed", 0.1), ("passed", 6), ("failed", 1))
    slow = report(("passed", 4), ("passed", 9), ("passed", 3), ("undecided", 1))
    ax = rgs.plot_profiles(rgs.SolverComparison({"_$a$": fast, "b": slow}), Figure().subplots())
    assert [line.get_xydata().tolist() for line in ax.lines] == [
        [[1, 25], [2, 50], [4, 50], [8, 50]],
        [[1, 50], [2, 50], [4, 75], [8, 75]],
    ]
    assert ax.get_legend().texts[0].get_text() == r" _\$a\$"


def test_traces_are_drawn_with_breaks_where_nothing_is_proven():
    trace = pd.DataFrame({"iteration": [1, 2, 3], "seconds": [1, 2, 4], "gap": [np.inf, 0.1, 0]})
    ax = rgs.plot_traces({"a": trace, "b": trace[:1]}, "iteration", Figure().subplots())
    assert_allclose(ax.lines[0].get_xydata(), [[1, np.nan], [2, 0.1], [3, 1e-14]])
    assert [text.get_text() for text in ax.get_legend().texts] == ["a", "b (never feasible)"]
    with pytest.raises(rgs.InputError, match="mapping from names"):
        rgs.plot_traces(trace)


def test_a_short_run_of_benchopt_reaches_the_optimum(tmp_path):
    source = Path(__file__).parents[2] / "validation"
    copy = shutil.copytree(
        source, tmp_path / "v", ignore=shutil.ignore_patterns("results", "outputs")
    )
    command = [sys.executable, "-m", "benchopt", "run", "benchopt_rgs", "--no-plot"]
    command += ["-d", "g-function[n=15,d=3]", "-s", "rgs-cvx", "-s", "oracle"]
    subprocess.run(command, cwd=copy, check=True, capture_output=True)
    (path,) = copy.glob("benchopt_rgs/outputs/*.parquet")
    curves = pd.read_parquet(path).groupby(["objective_name", "solver_name"])
    assert len(curves) == 6 and (curves["objective_gap"].first() > 0.5).all()
    assert (curves["objective_gap"].last() <= 1e-9).all()
    assert_allclose(*curves["objective_value"].last().unstack().to_numpy().T, rtol=2e-9)

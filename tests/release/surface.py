"""Everything that a user's program can rely on, as a set of lines.

Run this file with a release installed to print that release's list.
"""

import contextlib
import inspect
import io
import json
import re
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import rgs_cvx as rgs
from rgs_cvx.cli.main import main

BATTERY = Path(__file__).parents[1] / "formats" / "battery_v1"
# Their arguments are private objects: users get one from RGSRegressor.cvxpy_model or analyze.
NOT_CONSTRUCTED_BY_USERS = {"CvxpyModel", "Analysis"}


def surface():
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        return {*_names(), *_attributes(), *_flags(), *_json_keys(Path(folder))}


def _names():
    for name in rgs.__all__:
        value = getattr(rgs, name)
        yield f"name {name}"
        if inspect.isclass(value) and issubclass(value, Exception):
            bases = [base.__name__ for base in value.__mro__]
            yield from (f"{name} is caught as {base}" for base in bases)
        elif callable(value) and name not in NOT_CONSTRUCTED_BY_USERS:
            yield from _arguments(name, value)
        for member in _own_members(value) if inspect.isclass(value) else ():
            yield f"name {name}.{member}"
            if callable(method := getattr(value, member)):
                yield from _arguments(f"{name}.{member}", method)


def _own_members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("rgs_cvx")]
    special = {"__call__", "__bool__", "_repr_html_", "_asdict"}
    names = {name for base in ours for name in vars(base)}
    # scikit-learn generates the set_*_request methods.
    return {n for n in names if n in special or not n.startswith(("_", "set_"))}


def _arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty]
    yield f"call {name} requires {required}"
    for position, p in enumerate(parameters):
        yield f"call {name} takes {p.name}"
        if p.kind is p.POSITIONAL_OR_KEYWORD:
            yield f"call {name} takes {p.name} at {position}"
        if p.default is not p.empty:
            yield f"call {name} has {p.name}={p.default!r}"


def _runs():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((20, 2)), columns=["a", "b"])
    return X, pd.Series(X.a + X.a * X.b + 0.01 * rng.normal(size=20), name="y")


def _attributes():
    X, y = _runs()
    problem = rgs.Problem(rgs.anova_grams(X), y, 0.01)
    solution = rgs.solve_descent(problem)
    answer, case = (solution.intercept, solution.theta), rgs.battery()[0]
    grid = {"mus": [0.01], "gammas": [0.0]}
    tuned = rgs.RGSRegressorCV(interval_level=0.9, n_subsamples=1).fit(X, y)
    study = rgs.run_study({"e": rgs.RGSRegressor()}, rgs.KnownFunction.ishigami(), 12, 0, 1)
    objects = {
        "Problem": problem,
        "Solution": solution,
        "Certificate": rgs.certify(problem, *answer),
        "AnswerReport": rgs.check_answer(problem, *answer),
        "Case": case,
        "CaseResult": case.check(rgs.solve_descent),
        "SolverReport": rgs.SolverReport((), 1e-6),
        "CvxpyModel": rgs.RGSRegressor().cvxpy_model(X, y),
        "CvxpyModel.solve()": rgs.RGSRegressor().cvxpy_model(X, y).solve(),
        "RGSRegressor": rgs.RGSRegressor().fit(X, y),
        "adaptive": tuned,
        "gs": rgs.RGSRegressorCV(procedure="gs", **grid).fit(X, y),
        "ridge": rgs.RGSRegressorCV(procedure="ridge", **grid).fit(X, y),
        "SobolIndices": tuned.sobol_,
        "SobolIntervals": tuned.intervals_,
    }
    for label, value in objects.items():
        lazy = [n for n, member in vars(type(value)).items() if isinstance(member, cached_property)]
        yield from (f"attribute {label}.{n}" for n in [*vars(value), *lazy] if n[0] != "_")
    keyed = {
        **{
            f"{name}.cv_results_": objects[name].cv_results_ for name in ("adaptive", "gs", "ridge")
        },
        "to_frame()": tuned.sobol_.to_frame(),
        "terms_frame()": tuned.sobol_.terms_frame(),
        "to_salib()": tuned.sobol_.to_salib(),
        "run_study()": study,
        "run_study() indicator": study.indicator,
        "summarise_study()": rgs.summarise_study(study),
    }
    for label, keys in keyed.items():
        yield from (f"key {label} {key}" for key in keys)


def _printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([str(argument) for argument in arguments])
    return out.getvalue()


def _flags():
    usage = _printed("--help")
    commands = re.search(r"\{(.*?)\}", usage)[1].split(",")
    helps = {"rgs-cvx": usage, **{command: _printed(command, "--help") for command in commands}}
    for command, text in helps.items():
        yield from (f"flag {command} {flag}" for flag in re.findall(r"\[(--[a-z-]+)", text))


def _json_keys(folder):
    X, y = _runs()
    runs, battery = folder / "runs.csv", shutil.copytree(BATTERY, folder / "battery")
    X.assign(y=y, flat=1.0).to_csv(runs, index=False)
    analyze = ["analyze", runs, "--target", "y", "--target", "flat", "--set", "both=a,b"]
    for command in (
        [*analyze, "--intervals", "--save", folder / "model.npz"],
        ["predict", folder / "model.npz", runs],
        ["demo"],
        ["verify", battery],
    ):
        result = json.loads(_printed(*command, "--json"))
        yield from _paths(result, f"json {command[0]} ")


def _paths(value, prefix):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{prefix}[]")
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            # The keys of "kernels" are the inputs that happen to be selected.
            yield from _paths(None if key == "kernels" else item, f"{prefix}.{key}")


if __name__ == "__main__":
    print("\n".join(sorted(surface())))

"""``rgs-cvx analyze``: from a file to indices."""

import os
import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rgs_cvx._util.checks import is_constant
from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx._util.files import require_writable
from rgs_cvx._util.held import held_warnings
from rgs_cvx._util.parallel import count_workers
from rgs_cvx.analysis.analyze import analyze
from rgs_cvx.analysis.result import results_of, with_results
from rgs_cvx.cli.findings import in_terms_of_files
from rgs_cvx.cli.laws import correlation_of
from rgs_cvx.cli.loading import Job, load_job
from rgs_cvx.cli.messages import say, with_flags
from rgs_cvx.constraints.kinds import Bounds, Concave, Constraint, Convex, Decreasing, Increasing
from rgs_cvx.io.saved_model import save
from rgs_cvx.io.tables.names import respelt
from rgs_cvx.optim.links import LOSSES
from rgs_cvx.optim.losses import Loss
from rgs_cvx.space.kernels import Kernel


def run(arguments: Namespace) -> bool:
    count_workers(arguments.jobs)  # a bad value is refused before any file is read
    notes: list[str] = []
    with held_warnings() as losses:
        try:
            job = load_job(arguments, notes)
        finally:  # what was read so far helps to understand an error
            say("note", *notes)
    say("warning", *losses)
    # The name of the index is what a finding calls a row.
    frame = job.runs.frame("--outputs line" if arguments.outputs else "line")
    inputs, targets, options = job.roles.inputs, job.roles.targets, _options(arguments, job)
    varying = [name for name in targets if not is_constant(frame[name].to_numpy())]
    model_paths = _model_paths(Path(arguments.save), varying) if arguments.save else {}
    _require_safe_outputs(arguments, list(model_paths.values()))
    detail = respelt(arguments.detail, targets)
    for name in (name for name in detail if name not in targets):
        raise unknown_name("target after --detail:", name, targets)
    if detail and not arguments.report:
        raise InputError("--detail chooses what the report shows. Add --report FILE.")

    if arguments.loss is None and (binary := [n for n in varying if frame[n].nunique() == 2]):
        coded = "" if frame[binary].isin([0, 1]).all(axis=None) else " Code them as 0 and 1 first."
        notes.append(
            f"There are only two values in {listed(binary)}. For pass or fail, --loss logistic "
            f"fits the probability, and keeps it between 0 and 1.{coded}"
        )
        say("note", notes[-1])
    for argument, column in {
        "groups": job.roles.groups,
        "sample_weight": job.roles.weights,
    }.items():
        options[argument] = frame[column] if column else None
    with held_warnings():  # the results have them too
        analysis = analyze(frame[inputs], frame[targets], **options)
    results = in_terms_of_files(results_of(analysis), job, notes, losses)
    analysis = with_results(analysis, results)
    # A reader of both streams would see twice what was said above, or is in the text.
    known = {with_flags(loss) for loss in losses}
    if _streams_meet() and not arguments.json:
        known |= {
            str(w) for w in results.distinct_warnings(findings_only=not results.is_summarised)
        }
    say("warning", *(w for w in results.distinct_warnings() if str(w) not in known))
    for name, path in model_paths.items():
        save(analysis.models[name], path)
        say("note", f"Saved the model of {name!r} to {path}.")
    print(analysis.to_json() if arguments.json else analysis)
    if arguments.report:
        analysis.write_report(arguments.report, detail or None)
        say("note", f"Wrote the report to {arguments.report}.")
    return True


def _streams_meet() -> bool:
    with suppress(OSError, ValueError):
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    return False


def _model_paths(path: Path, targets: list[str]) -> dict[str, Path]:
    """With several targets, each file has its target's name before the suffix."""
    if len(targets) < 2:
        return dict.fromkeys(targets, path)
    # Shortened, since file systems limit the length of a name.
    labels = [re.sub(r"[^\w-]+", "_", name)[:60] for name in targets]
    if len({label.casefold() for label in labels}) < len(labels):
        labels = [f"{position}-{label}" for position, label in enumerate(labels, 1)]
    pairs = zip(targets, labels, strict=True)
    return {name: path.parent / f"{path.stem}.{label}{path.suffix}" for name, label in pairs}


def _require_safe_outputs(arguments: Namespace, model_paths: list[Path]) -> None:
    read = (arguments.file, arguments.outputs, arguments.test, arguments.params, arguments.laws)
    taken = {Path(file).resolve() for file in read if file}
    for path in [*model_paths, *([Path(arguments.report)] if arguments.report else [])]:
        require_writable(path)
        if path.resolve() in taken:
            raise InputError(f"Writing {path} would replace a file in use. Give another name.")
        taken.add(path.resolve())


def _options(arguments: Namespace, job: Job) -> dict[str, Any]:
    """The arguments of `analyze` that the flags stand for."""
    kernel, level = arguments.kernel, arguments.level
    if arguments.length_scale is not None:
        kernel = Kernel("matern" if kernel == "auto" else kernel, arguments.length_scale)
    test = job.test.frame("--test line") if job.test else None
    return {
        "inputs": job.laws,
        "sets": job.sets,
        "correlation": correlation_of(arguments.correlation),
        "X_test": None if test is None else test[job.roles.inputs],
        "Y_test": None if test is None else test[job.roles.targets],
        "separate": arguments.separate or bool(arguments.save),
        "learning_curve": arguments.learning_curve,
        "procedure": arguments.procedure,
        "cv": arguments.folds,
        "blocks": job.blocks or None,
        "kernel": kernel,
        "max_order": arguments.max_order,
        "max_groups": arguments.max_groups,
        "max_centres": arguments.max_centres,
        "weights": arguments.weights,
        "radius": arguments.radius,
        "constraints": constraints_of(arguments, job.roles.inputs),
        "loss": _loss(arguments.loss or "squared"),
        "solver": arguments.solver,
        "interval_level": 0.9 if arguments.intervals and level is None else level,
        "guided": not arguments.unguided,
        "random_state": arguments.seed,
        "n_jobs": arguments.jobs,
        "verbose": not arguments.quiet,
    }


def constraints_of(arguments: Namespace, inputs: Sequence[str]) -> list[Constraint]:
    constraints: list[Constraint] = []
    for kind in (Increasing, Decreasing, Convex, Concave):
        flag = kind.__name__.lower()
        for name in respelt(getattr(arguments, flag), inputs):
            if name not in inputs:
                raise unknown_name(f"input after --{flag}:", name, inputs)
            constraints.append(kind(name))
    if arguments.bounds is not None:
        constraints.append(_bounds(arguments.bounds))
    return constraints


def _loss(text: str) -> Loss | None:
    name, *parameters = text.lower().split(":")
    try:
        return None if [name, *parameters] == ["squared"] else LOSSES[name](*map(float, parameters))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"--loss is {text!r}. Give squared, logistic or poisson; or huber or quantile with its "
            "threshold or level, as in huber:0.2."
        ) from None


def _bounds(text: str) -> Bounds:
    try:
        lower, upper = (float(end) if end.strip() else None for end in text.split(","))
    except ValueError:
        raise InputError(
            f"--bounds is {text!r}. Give two numbers with a comma between them, such as 0,1.5. "
            "Leave one out for no limit on that side, as in '0,'."
        ) from None
    return Bounds(lower, upper)

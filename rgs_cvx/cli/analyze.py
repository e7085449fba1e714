"""``rgs-cvx analyze``: from a file to indices."""

import json
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rgs_cvx._util.checks import is_constant
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.files import require_writable, write_atomically
from rgs_cvx._util.parallel import count_workers
from rgs_cvx.cli.findings import drop_findings, located_findings
from rgs_cvx.cli.loading import Job, load_job
from rgs_cvx.cli.messages import say, with_flags
from rgs_cvx.cli.shapes import constraints_of
from rgs_cvx.constraints.kinds import Constraints
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.io.saved_model import save
from rgs_cvx.report.analysis import Analysis, Output
from rgs_cvx.report.json_data import analysis_json
from rgs_cvx.report.text import analysis_text
from rgs_cvx.space.blocks import merge_columns
from rgs_cvx.space.groups import as_group
from rgs_cvx.space.kernels import Kernel


def run(arguments: Namespace) -> bool:
    count_workers(arguments.jobs)  # a bad value is refused before any file is read
    notes: list[str] = []
    with _held_warnings() as losses:
        try:
            job = load_job(arguments, notes)
        finally:  # what was read so far helps to understand an error
            say("note", *notes)
    say("warning", *losses)
    targets, frame, drops = job.roles.targets, job.runs.frame(), drop_findings(job)
    names = list(merge_columns(job.roles.inputs, job.blocks))
    sets = {name: as_group(members, names) for name, members in job.sets.items()}
    constraints = constraints_of(arguments, job.roles.inputs)
    varying = [name for name in targets if not is_constant(frame[name].to_numpy())]
    model_paths = _model_paths(Path(arguments.save), varying) if arguments.save else {}
    _require_safe_outputs(arguments, list(model_paths.values()))

    outputs: dict[str, Output | None] = dict.fromkeys(targets)
    # If no output varies, fitting the first raises the error that says so.
    for name in varying or targets:
        if len(varying) > 1 and not arguments.quiet:
            print(f"Fitting {name!r}", file=sys.stderr)
        with _held_warnings() as messages:
            model = _fit(arguments, job, name, constraints)
        findings = located_findings(model, job, drops)
        of_findings = {with_flags(finding) for finding in model.findings_}
        others = [message for message in messages if message not in of_findings]
        # The text ends with the findings, so a reader of both streams would see them twice.
        said = [str(located.finding) for located in findings]
        say("warning", *(said if arguments.json or not _streams_meet() else ()), *others)
        warned, variance = [*said, *losses, *others], float(frame[name].var())
        free = None
        if constraints and arguments.report:
            free, more = _free_fit(arguments, job, name, others)
            say("warning", *more)
            warned += more
        outputs[name] = Output(model, len(frame), variance, warned, findings, job.units(name), free)
        if model_paths:
            save(model, model_paths[name])
            say("note", f"Saved the model of {name!r} to {model_paths[name]}.")

    analysis = Analysis(outputs, sets, [with_flags(note) for note in notes])
    if arguments.json:
        print(json.dumps(analysis_json(analysis), indent=2, allow_nan=False))
    else:
        print(analysis_text(analysis))
    if arguments.report:
        from rgs_cvx.report.html import report_page  # noqa: PLC0415 (it loads matplotlib)

        write_atomically(Path(arguments.report), report_page(analysis).encode())
        say("note", f"Wrote the report to {arguments.report}.")
    return True


@contextmanager
def _held_warnings() -> Iterator[list[str]]:
    """Keep the text of each warning for the caller to show, unless an error comes first."""
    messages: list[str] = []

    def keep(message: Warning | str, *_: object, **__: object) -> None:
        messages.append(with_flags(message))

    with warnings.catch_warnings():
        warnings.showwarning = keep
        try:
            yield messages
        except Exception:
            say("warning", *messages)
            raise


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
    read = (arguments.file, arguments.outputs, arguments.test, arguments.params)
    taken = {Path(file).resolve() for file in read if file}
    for path in [*model_paths, *([Path(arguments.report)] if arguments.report else [])]:
        require_writable(path)
        if path.resolve() in taken:
            raise InputError(f"Writing {path} would replace a file in use. Give another name.")
        taken.add(path.resolve())


def _free_fit(
    arguments: Namespace, job: Job, target: str, said: list[str]
) -> tuple[RGSRegressorCV, list[str]]:
    """The fit without constraints, and those of its warnings that are news."""
    with _held_warnings() as messages:
        free = _fit(arguments, job, target, [])
    known = {*said, *(with_flags(finding) for finding in free.findings_)}
    return free, [f"In the free fit: {message}" for message in messages if message not in known]


def _fit(arguments: Namespace, job: Job, target: str, constraints: Constraints) -> RGSRegressorCV:
    kernel = arguments.kernel
    if arguments.length_scale is not None:
        kernel = Kernel("matern" if kernel == "auto" else kernel, arguments.length_scale)
    model = RGSRegressorCV(
        procedure=arguments.procedure,
        cv=arguments.folds,
        inputs=job.laws,
        blocks=job.blocks or None,
        kernel=kernel,
        max_order=arguments.max_order,
        max_groups=arguments.max_groups,
        weights=arguments.weights,
        radius=arguments.radius,
        constraints=constraints or None,
        solver=arguments.solver,
        interval_level=0.9 if arguments.intervals and arguments.level is None else arguments.level,
        guided=not arguments.unguided,
        random_state=arguments.seed,
        n_jobs=arguments.jobs,
        verbose=not arguments.quiet,
    )
    # The name of the index is what a finding calls a row.
    frame = job.runs.frame("--outputs line" if arguments.outputs else "line")
    inputs, more = job.roles.inputs, {}
    if job.test:
        test = job.test.frame("--test line")
        more = {"X_test": test[inputs], "y_test": test[target]}
    if job.roles.groups:
        more["groups"] = frame[job.roles.groups]
    return model.fit(frame[inputs], frame[target], **more)

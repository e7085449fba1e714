"""``rgs-cvx propagate``: the law of a saved model's output."""

import io
from argparse import Namespace
from pathlib import Path

from rgs_cvx._util.errors import InputError
from rgs_cvx._util.files import require_writable, write_atomically
from rgs_cvx.cli.laws import correlation_of, named_laws
from rgs_cvx.cli.messages import say, with_flags
from rgs_cvx.io.saved_model import load
from rgs_cvx.propagation.propagate import propagate
from rgs_cvx.propagation.result import USUAL_LEVELS, Propagation, text_of

FORMATS = (".png", ".svg", ".pdf")


def run(arguments: Namespace) -> bool:
    if path := arguments.plot and Path(arguments.plot):
        if path.suffix.lower() not in FORMATS:
            raise InputError(f"--plot is {path}. End its name in one of {', '.join(FORMATS)}.")
        require_writable(path)
    found = propagate(
        load(arguments.model),
        named_laws(arguments) or None,
        correlation_of(arguments.correlation),
        arguments.threshold,
        seed=arguments.seed,
        verbose=not arguments.quiet,
    )
    levels = arguments.quantile or USUAL_LEVELS
    print(found.to_json(levels) if arguments.json else with_flags(text_of(found, levels)))
    if path:
        write_atomically(path, _drawn(found, path.suffix[1:].lower()))
        say("note", f"Drew the law in {path}.")
    return True


def _drawn(found: Propagation, kind: str) -> bytes:
    from matplotlib.figure import Figure  # noqa: PLC0415 (it is slow to load)

    from rgs_cvx.report.plots.law import plot_law  # noqa: PLC0415

    figure, file = Figure((6, 3.5), layout="constrained"), io.BytesIO()
    plot_law(found, figure.subplots())
    figure.savefig(file, format=kind, dpi=150)
    return file.getvalue()

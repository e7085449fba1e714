"""Putting measured tables into the docs, between the comments that mark their places."""

import argparse
import json
import os
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

PAGES = Path(__file__).parents[1] / "docs" / "measurements"
RESULTS = Path(__file__).parent / "results"


def study_arguments(description: str, page: Path, replications: int) -> argparse.Namespace:
    """The options of a study: ``jobs``, ``replications``, and the ``page`` to write or None."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="two replications; only print")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    arguments = parser.parse_args()
    arguments.replications, arguments.page = (2, None) if arguments.quick else (replications, page)
    return arguments


def table(rows: Sequence[Sequence[Any]]) -> str:
    """Markdown for a header and rows."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])


def write_section(page: Path | None, name: str, text: str) -> None:
    """Print ``text``, and put it in its place on ``page`` if one is given."""
    print(f"\n{name}\n{text}", flush=True)
    if page is None:
        return
    place = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    updated, count = place.subn(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text("utf-8"))
    if count != 1:
        raise SystemExit(f"{page} must have one place marked {name!r}.")
    _write(page, updated)


def remembered(path: Path, measure: Callable[[], Iterable[Any]]) -> list[Any]:
    """What ``measure`` yields, or what it yielded in an earlier run."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        _write(path, json.dumps(list(measure())))
    return json.loads(path.read_text("utf-8"))


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    names = {"NumPy": "numpy", "SciPy": "scipy", "CVXPY": "cvxpy", "Clarabel": "clarabel"}
    packages = ", ".join(f"{label} {version(name)}" for label, name in names.items())
    return (
        f"Measured on {found[1] if found else platform.processor()}, {os.cpu_count()} cores, with "
        f"Python {platform.python_version()}, {packages}."
    )


def _write(path: Path, text: str) -> None:
    draft = path.with_name(path.name + ".draft")
    draft.write_text(text, "utf-8")
    draft.replace(path)

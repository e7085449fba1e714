"""The manual's examples run and print what it shows, its links resolve, and it omits no name."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rgs_cvx as rgs
from rgs_cvx import reference

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]
# These pages must show the output of every example that prints.
SHOW_ALL_OUTPUT = [README, DOCS / "start" / "tutorial.md"]
FENCE = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
EXAMPLE = re.compile(
    r"^```(python|sh|r)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)
# Whole numbers are not matched here, so they must agree exactly, like words.
REAL = re.compile(r"(-?\d+(?:\.\d+)?e[-+]\d+|-?\d+\.\d+)")
# A gap below the solvers' tolerance can take any value, depending on the machine's rounding.
SOLVER_TOLERANCE = 1e-8


def label(page):
    return page.relative_to(ROOT).as_posix()


def run_commands(script):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # The install commands are run by .ci/run.
    for line in (line for line in script.splitlines() if "-m venv" not in line):
        if line.startswith("Rscript") and not shutil.which("Rscript"):
            pytest.skip("R is not installed")
        subprocess.run(line, shell=True, check=True, env={**os.environ, "PATH": path})


def same_number(shown, printed):
    a, b = float(shown), float(printed)
    if "e" in shown:
        return max(abs(a), abs(b)) <= SOLVER_TOLERANCE or abs(a - b) <= 0.05 * abs(a)
    last_digit = 10.0 ** -len(shown.split(".")[1])
    return abs(a - b) <= 2.5 * last_digit


def same_line(shown, printed):
    lines = (line.replace("at rounding level", "0.0e+00") for line in (shown, printed))
    ours, theirs = map(REAL.split, lines)
    words = [[text.split() for text in parts[::2]] for parts in (ours, theirs)]
    return words[0] == words[1] and all(map(same_number, ours[1::2], theirs[1::2]))


def same_output(shown, printed):
    """Spacing and last digits may differ, and a shown line "..." stands for any lines."""

    def match(ours, theirs):
        if not ours:
            return not theirs
        if ours[0].strip() == "...":
            return any(match(ours[1:], theirs[skip:]) for skip in range(len(theirs) + 1))
        return bool(theirs) and same_line(ours[0], theirs[0]) and match(ours[1:], theirs[1:])

    return match(*([x for x in text.splitlines() if x.strip()] for text in (shown, printed)))


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("80 runs\nx0 0.685\nx1 0.002\ngap 1.3e-09, mu 3.21e-05", True),
        ("80 runs\n  x0   0.686\ngap at rounding level, mu 3.22e-05", True),
        ("81 runs\nx0 0.685\ngap 1.3e-09, mu 3.21e-05", False),
        ("80 runs\nx1 0.685\ngap 1.3e-09, mu 3.21e-05", False),
        ("80 runs\nx0 0.689\ngap 1.3e-09, mu 3.21e-05", False),
        ("80 runs\nx0 0.685\ngap 1.3e-07, mu 3.21e-05", False),
        ("80 runs\nx0 0.685\ngap 1.3e-09, mu 3.61e-05", False),
        ("80 runs\nx0 0.685\ngap 1.3e-09, mu 3.21e-05\nmore", False),
        ("80 runs\nx0 0.685", False),
    ],
)
def test_outputs_may_differ_only_by_rounding(printed, expected):
    assert same_output("80 runs\nx0 0.685\n...\ngap 1.3e-09, mu 3.21e-05", printed) == expected


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=label
)
def test_the_examples_of_a_page_run_and_print_what_it_shows(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    text, namespace = page.read_text("utf-8"), {}
    examples = EXAMPLE.findall(text)
    assert text.count("```text\n") == sum(bool(shown) for *_, shown in examples), "stray output"
    for language, code, shown in examples:
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "r":
            Path("solve.R").write_text(code)
        else:
            run_commands(code)
        printed = capfd.readouterr().out
        if shown or page in SHOW_ALL_OUTPUT:
            assert same_output(shown, printed), f"{code}\nprints:\n{printed}"


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def links(page):
    """The file and the anchor of each link that stays inside the repository."""
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", prose(page)):
        yield (page.parent / name).resolve() if name else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_every_link_resolves(page):
    for target, anchor in links(page):
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_readme_links_to_every_page():
    pages = {page.resolve() for page in DOCS.glob("*/*.md")}
    assert pages - {target for target, _ in links(README)} == set()


def test_the_reference_lists_exactly_the_public_names():
    page = (DOCS / "reference" / "api.md").read_text("utf-8")
    listed = re.findall(r"^   ([\w.]+)$", page, re.MULTILINE)
    public = [name for name in rgs.__all__ if name != "reference"]
    public += [f"reference.{name}" for name in reference.__all__]
    assert sorted(listed) == sorted(public)

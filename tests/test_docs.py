"""Every example in the README, the docs and the docstrings runs."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rgs_cvx as rgs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|r)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_commands(script):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # The install commands are run by .ci/run.
    for line in (line for line in script.splitlines() if "-m venv" not in line):
        if line.startswith("Rscript") and not shutil.which("Rscript"):
            pytest.skip("R is not installed")
        subprocess.run(line, shell=True, check=True, env={**os.environ, "PATH": path})


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "r":
            Path("solve.R").write_text(code)
        else:
            run_commands(code)


@pytest.mark.parametrize("documented", [rgs.anova_grams, rgs.RGSRegressor])
def test_docstring_examples(documented):
    (example, *_) = doctest.DocTestFinder().find(
        documented, globs={documented.__name__: documented}
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


def test_every_link_resolves_and_every_public_name_is_in_the_reference():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in slugs, f"{page.name}: {name}#{anchor}"
    reference = (ROOT / "docs" / "interface.md").read_text("utf-8")
    assert [name for name in rgs.__all__ if f"`{name}" not in reference] == []

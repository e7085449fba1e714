import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from planted_bugs import solve

import rgs_cvx as rgs
from rgs_cvx.cli.main import main
from rgs_cvx.io import battery_files

VERSION_ONE = Path(__file__).parents[1] / "formats" / "battery_v1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(VERSION_ONE, tmp_path / "battery")


def read_problem(case):
    """As a program in another language would, from the documented layout alone."""
    y, mu, gamma, radius = (
        np.loadtxt(case / f"{name}.csv", ndmin=1) for name in ("y", "mu", "gamma", "radius")
    )
    grams = {v: np.loadtxt(case / f"gram_{v + 1}.csv", delimiter=",") for v in range(len(mu))}
    return rgs.Problem(grams, y, mu, gamma, radius)


def test_export_solve_and_verify(tmp_path, capsys):
    target = tmp_path / "new" / "battery"
    assert main(["export-battery", str(target)]) == 0
    for case in rgs.battery():
        problem = read_problem(target / "cases" / case.name)
        assert np.array_equal(problem.grams.matrices, case.problem.grams.matrices)
        assert np.array_equal(problem.radius, case.problem.radius)
        np.savetxt(target / "answers" / f"{case.name}.csv", np.append(*solve(problem)))
    assert main(["verify", str(target)]) == 0
    assert f"{len(rgs.battery())} passed, 0 failed" in capsys.readouterr().out
    assert main(["export-battery", str(target)]) == 2
    assert len(list((target / "answers").iterdir())) == len(rgs.battery())


def test_a_failed_export_leaves_nothing_behind(tmp_path, monkeypatch):
    def full_disk(path, rows):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(battery_files, "_write", full_disk)
    assert main(["export-battery", str(tmp_path / "battery")]) == 2
    assert not list(tmp_path.iterdir())


def test_a_battery_of_format_version_one_still_verifies(capsys):
    assert main(["verify", str(VERSION_ONE), "--json"]) == 0
    cases = json.loads(capsys.readouterr().out)["cases"]
    assert [case["status"] for case in cases.values()] == ["passed", "passed"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "5\n" + text.split("\n", 1)[1], "intercept is not"),
        (lambda text: "NA\n" + text.split("\n", 1)[1], "NaN"),
        (lambda text: '"x"\n' + text, "no header"),
        (lambda text: text + "0\n", "Write 13, one a line"),
        (lambda text: text.replace(".", ","), "numbers"),
        (lambda text: "", "is empty"),
        (None, "no answer"),
    ],
)
def test_a_bad_answer_fails_its_case_alone(folder, capsys, spoil, message):
    path = folder / "answers" / "four_rows.csv"
    if spoil:
        path.write_text(spoil(path.read_text()))
    else:
        path.unlink()
    assert main(["verify", str(folder), "--details"]) == 1
    out = capsys.readouterr().out
    assert "1 passed, 1 failed" in out
    assert message in out


def test_answers_may_lie_elsewhere_and_be_written_by_windows(folder, tmp_path):
    elsewhere = (folder / "answers").rename(tmp_path / "mine")
    for path in elsewhere.iterdir():
        path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert main(["verify", str(folder), str(elsewhere)]) == 0


def test_skipping_excuses_a_case_but_skipping_all_is_no_pass(folder):
    (folder / "answers" / "four_rows_in_balls.csv").unlink()
    assert main(["verify", str(folder), "--unsupported", "balls"]) == 0
    assert main(["verify", str(folder), "--unsupported", "gamma"]) == 1


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("format.csv", "format,version\nrgs-cvx-battery,2\n", "Upgrade"),
        ("cases.csv", "name,n,groups,features\n../x,4,3,none\n", "damaged"),
        ("cases/four_rows/y.csv", "1\n2\n3\n4\n", "does not solve its problem"),
        ("cases/four_rows/gram_2.csv", "1,2\n3\n", "equal length"),
    ],
)
def test_a_damaged_battery_is_bad_input(folder, capsys, name, content, message):
    (folder / name).write_text(content)
    assert main(["verify", str(folder)]) == 2
    assert message in capsys.readouterr().err

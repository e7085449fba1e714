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


def test_the_variants_come_back_from_their_files(tmp_path):
    assert main(["export-battery", str(tmp_path / "all"), "--suite", "variants"]) == 0
    read = battery_files.read_battery(tmp_path / "all")
    for case, other in zip(rgs.battery(suite="variants"), read, strict=True):
        assert (case.name, case.features) == (other.name, other.features)
        given, found = (rgs.certify(c.problem, *case.optimum).objective for c in (case, other))
        assert given == found


def test_variants_of_format_version_one_still_verify(tmp_path, capsys):
    folder = shutil.copytree(VERSION_ONE.with_name("variants_v1"), tmp_path / "own")
    assert main(["verify", str(folder), "--prove"]) == 0
    (folder / "format.csv").unlink()  # now it is a folder of the user's own problems
    (folder / "cases" / "everything" / "optimum.csv").unlink()
    assert main(["verify", str(folder)]) == 0
    (folder / "cases" / "everything" / "budget.csv").write_text("0.5")
    capsys.readouterr()
    assert main(["verify", str(folder), "--json"]) == 1
    assert "budget" in json.loads(capsys.readouterr().out)["cases"]["everything"]["breaches"]


def test_variants_of_format_version_two_still_verify(tmp_path, capsys):
    folder = shutil.copytree(VERSION_ONE.with_name("variants_v2"), tmp_path / "own")
    assert main(["verify", str(folder), "--prove"]) == 0
    (folder / "cases" / "poisson" / "poisson.csv").write_text("2")
    assert main(["verify", str(folder)]) == 2
    assert "no parameter" in capsys.readouterr().err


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


@pytest.fixture
def own(tmp_path):
    """With K = 4 I and mu = 1, the optimum is theta = 5 y / 24."""
    case = tmp_path / "cases" / "my problem"
    case.mkdir(parents=True)
    (tmp_path / "answers").mkdir()
    (case / "y.csv").write_text("3\n-3\n3\n-3\n")
    (case / "mu.csv").write_text("1\n")
    np.savetxt(case / "gram_1.csv", 4 * np.eye(4), delimiter=",")
    np.savetxt(case / "gram_2.csv", np.ones((4, 4)), delimiter=",")
    np.savetxt(tmp_path / "answers" / "my problem.csv", [0, *[0.625, -0.625] * 2, *[0] * 4])
    return tmp_path


def verdict(folder, capsys, *options):
    status = main(["verify", str(folder), "--json", *options])
    printed = json.loads(capsys.readouterr().out)
    return status, printed, next(iter(printed["cases"].values()))


@pytest.mark.parametrize("options", [[], ["--prove"]])
def test_own_problems_need_no_stored_optimum(own, capsys, options):
    status, printed, case = verdict(own, capsys, *options)
    assert (status, printed["status"], case["is_exact"]) == (0, "passed", bool(options))
    assert printed["solved"] == {"1e-03": 1, "1e-06": 1, "1e-09": 1}
    assert case["optimum"] == pytest.approx(2.75)
    (own / "cases" / "my problem" / "radius.csv").write_text("1\nInf\n")
    status, _, case = verdict(own, capsys, *options)
    assert (status, case["status"]) == (1, "failed")
    assert case["optimum"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("gram_4.csv", "1", "numbered gram_1.csv"),
        ("gama.csv", "1", "'gama.csv'"),
        ("mu.csv", "0,5", "decimal mark"),
        ("mu.csv", "1\n1\n1", "mu"),
        ("gram_2.csv", "1,0\n0,1", "same rows"),
    ],
)
def test_an_own_problem_that_could_be_misread_is_refused(own, capsys, name, content, message):
    (own / "cases" / "my problem" / name).write_text(content)
    assert main(["verify", str(own)]) == 2
    assert message in capsys.readouterr().err


def test_a_case_that_hinges_on_the_rank_rule_is_undecided_unless_we_exported_it(own, capsys):
    case = (own / "cases" / "my problem").rename(own / "cases" / "faint")
    (own / "answers" / "my problem.csv").unlink()
    np.savetxt(case / "gram_1.csv", np.diag([1, 1, 1e-12, 1e-12]), delimiter=",")
    for name, text in {"mu": "0\n1\n", "gamma": "0\n0\n", "radius": "Inf\nInf\n"}.items():
        (case / f"{name}.csv").write_text(text)
    np.savetxt(own / "answers" / "faint.csv", [0, 3, -3, *[0] * 6])
    status, printed, found = verdict(own, capsys)
    assert (status, printed["status"], found["rank_limited"]) == (1, "undecided", [1])
    assert "rank rule" in found["message"]

    shutil.copy(own / "answers" / "faint.csv", case / "optimum.csv")
    shutil.copy(VERSION_ONE / "format.csv", own)
    (own / "cases.csv").write_text("name,n,groups,features\nfaint,4,2,mu_zero\n")
    found = verdict(own, capsys)[2]
    assert found["status"] == "skipped"
    assert "Export the battery again" in found["message"]

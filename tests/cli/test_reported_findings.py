"""What the command says of a design, in the text, the JSON and the report."""

import base64
import json
import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from jobs import TABLES, write

from rgs_cvx.cli import analyze
from rgs_cvx.cli.findings import BY_FLAG
from rgs_cvx.cli.main import main
from rgs_cvx.sensitivity.design.findings import KINDS

pytestmark = pytest.mark.usefixtures("in_scratch")
FAST = ["--max-order", "1", "--folds", "3", "--quiet"]


@pytest.fixture
def run(capsys):
    def command(*arguments):
        assert main(["analyze", *map(str, arguments), *FAST]) == 0
        out, err = capsys.readouterr()
        return (*json.loads(out)["outputs"].values(),)[0] if "--json" in arguments else out, err

    return command


@pytest.mark.parametrize(("name", "code"), [("m9999", "-9999"), ("1e30", "1e30")])
def test_without_the_failed_runs_the_indices_are_right(run, name, code):
    result, err = run(
        TABLES / f"failed_runs_{name}.csv", "--target", "y", "--missing", code, "--json"
    )
    assert list(result["total"].values()) == pytest.approx([0.761, 0.191, 0.048, 0], abs=1e-3)
    (finding,) = result["findings"]
    assert (finding["kind"], finding["inputs"]) == ("clustered_drops", ["d"])
    assert finding["lines"] == [2, 7, 10, 21, 43, 47, 54, 68, 73, 75, 80]
    assert [err.count(warning) for warning in result["warnings"]] == [1, 1]
    assert "Dropped 11 of 80" in result["warnings"][1]


def test_findings_name_lines_and_flags_once_each_and_worst_first(run, monkeypatch):
    runs = pd.read_csv(TABLES / "failed_runs_m9999.csv").assign(flat=1)
    runs.loc[30, "y"] = 1e30
    options = (
        write("runs", "Title\n\n" + runs.to_csv(index=False)),
        "--target",
        "y",
        "--missing",
        -9999,
    )
    result, _ = run(*options, "--json")
    kinds = [finding["kind"] for finding in result["findings"]]
    assert (kinds[:2], kinds[-1]) == (["wild_output", "clustered_drops"], "constant_input")
    wild = result["findings"][0]
    assert (wild["file"], wild["rows"], wild["lines"]) == ("runs", [30], [34])
    assert "in line 34," in wild["message"]
    assert "--missing VALUE" in wild["cure"]
    monkeypatch.setattr(analyze, "_streams_meet", lambda: True)
    monkeypatch.setattr("rgs_cvx.report.html.output.image", lambda *_: "")
    out, err = run(*options, "--report", "page.html")
    said = [f"{f['message']} {f['cure']}".strip() for f in result["findings"]]
    for shown in (err + out, unescape(Path("page.html").read_text("utf-8"))):
        assert [shown.count(text) for text in said] == [1] * len(said)
        assert sorted(said, key=shown.index) == said


def test_rows_are_named_in_the_file_that_holds_the_output(run):
    runs = pd.read_csv(TABLES / "failed_runs_m9999.csv").query("y > 0")[:30].reset_index(drop=True)
    runs.loc[4, "y"] = -9999
    files = write("X", runs[["a", "b"]].to_csv()), write("Y", runs.y[::-1].to_csv())
    test = write("test", runs[2:].to_csv(index=False))
    findings = run(files[0], "--outputs", files[1], "--test", test, "--json")[0]["findings"][:2]
    assert [(f["file"], f["rows"], f["lines"]) for f in findings] == [
        ("Y", [4], [27]),
        ("test", [2], [4]),
    ]
    assert "in --outputs line 27," in findings[0]["message"]


def test_the_cure_for_another_response_is_to_ignore_it(run):
    options = TABLES / "dakota_two_responses.dat", "--target", "response_fn_1", "--json"
    finding = run(*options)[0]["findings"][0]
    assert (finding["kind"], finding["inputs"]) == ("computed_column", ["response_fn_2"])
    assert finding["cure"].endswith("leave it out. To leave a column out, use --ignore.")
    total = run(*options, "--ignore", "response_fn_2")[0]["total"]
    assert (total["x1"], total["x2"]) == pytest.approx((0.174, 0.826), abs=1e-3)


def test_flags_are_added_to_kinds_of_finding_that_exist():
    assert set(BY_FLAG) <= set(KINDS)


def test_groups_are_held_out_together_and_are_no_input(run):
    runs = pd.DataFrame(np.random.default_rng(0).random((24, 2)), columns=["a", "b"])
    path = write("runs", runs.assign(y=runs.a + runs.b, batch=[*"pqrstu"] * 4).to_csv())
    result = run(path, "--target", "y", "--groups", "batch", "--json")[0]
    assert list(result["total"]) == ["a", "b"]
    assert "over 6 clusters" in result["q2_method"]
    assert main(["analyze", path, "--target", "y", "--groups", "y"]) == 2


def test_inputs_that_do_not_apply_cost_no_run(run):
    result = run(TABLES / "optuna_conditional.csv", "--target", "value", "--json")[0]
    assert (result["rows"], result["findings"]) == (60, [])
    assert result["first_order"]["params_n_layers"] > 0.9


def test_units_reach_the_json_and_the_axes(run, monkeypatch):
    for slow in ("plot_path", "plot_tuning"):
        monkeypatch.setattr(f"rgs_cvx.report.html.output.{slow}", lambda *_, **__: None)
    path = TABLES / "units_second_row.csv"
    result = run(path, "--target", "stress", "--json", "--report", "page.html")[0]
    assert result["units"] == {"length": "mm", "load": "kN", "temp": "degC", "stress": "MPa"}
    assert list(result["total"].values()) == pytest.approx([0.795, 0.205, 0], abs=1e-3)
    images = re.findall(r'base64,([^"]*)', Path("page.html").read_text("utf-8"))
    drawn = "".join(base64.b64decode(image).decode() for image in images)
    for text in ("length (mm)", "load (kN)", "mean stress (MPa)", "observed stress (MPa)"):
        assert f">{text}<" in drawn

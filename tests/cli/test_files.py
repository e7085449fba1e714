"""Whole commands on files as people save them. Each must give the clean file's runs."""

import io
import json
import re
import sys

import numpy as np
import pandas as pd
import pytest
from jobs import read, write
from numpy.testing import assert_allclose
from openpyxl import Workbook

import rgs_cvx as rgs
from rgs_cvx.cli.main import main
from rgs_cvx.cli.messages import with_flags
from rgs_cvx.io.tables.numerals import to_number

VALUES = np.random.default_rng(0).random((24, 3)).round(5)
RUNS = pd.DataFrame(VALUES, columns=["débit m³/s", "b", "c"])
RUNS["y"] = (RUNS.iloc[:, 0] + 2 * RUNS.b).round(5)
X, Y = RUNS.iloc[:, :3], RUNS[["y"]]
BARE, FRENCH = {"index": False, "header": False}, {"sep": ";", "decimal": ","}


pytestmark = pytest.mark.usefixtures("in_scratch")


def workbook(*sheets, above=(), margin=0):
    book, buffer = Workbook(), io.BytesIO()
    for k, frame in enumerate(sheets):
        for row in [*above, list(frame), *frame.to_numpy().tolist()]:
            sheet = book.worksheets[k] if k < len(book.worksheets) else book.create_sheet(f"s{k}")
            sheet.append([None] * margin + list(row))
    book.save(buffer)
    return buffer.getvalue()


def fortran(frame):
    return "".join(" ".join(f"{v:15.7E}" for v in row) + "\n" for row in frame.to_numpy()).replace(
        "E", "D"
    )


ONE_FILE = {
    "windows code page": RUNS.to_csv(index=False, **FRENCH).encode("cp1252"),
    "unicode text": RUNS.to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "xlsx": workbook(RUNS),
    "xlsx with a title and margins": workbook(RUNS, above=[["Runs of May"], []], margin=2),
    "xlsx with numbers as text": workbook(RUNS.astype(str)),
}


@pytest.mark.parametrize("form", ONE_FILE)
@pytest.mark.parametrize("piped", [False, True])
def test_one_file(form, piped, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(ONE_FILE[form])))
    job, said, _ = read("-" if piped else write("runs", ONE_FILE[form]), "--target", "y")
    pd.testing.assert_frame_equal(job.runs.frame().reset_index(drop=True), RUNS)
    assert f"Read 24 rows, 4 column(s) from {'standard input' if piped else 'runs'}" in said
    assert "Inputs: débit m³/s, b, c. Targets: y." in said
    assert ("--encoding" in with_flags(said)) == (form == "windows code page")


TWO_FILES = {
    "headers": (X.to_csv(index=False), Y.to_csv(index=False)),
    "no headers": (X.to_csv(sep=" ", **BARE), Y.to_csv(**BARE)),
    "one header": (X.to_csv(index=False), Y.to_csv(**BARE)),
    "indexes": (X.to_csv(), Y.to_csv()),
    "indexes in another order": (X.to_csv(), Y[::-1].to_csv()),
    "indexes without names": (pd.DataFrame(VALUES).to_csv(), Y.to_csv()),
    "indexes without headers": (X.to_csv(header=False), Y.to_csv(header=False)),
    "decimal commas": (X.to_csv(index=False, **FRENCH), Y.to_csv(index=False, **FRENCH)),
    "bare decimal commas": (X.to_csv(**BARE, **FRENCH), Y.to_csv(**BARE, **FRENCH)),
    "fortran": ("# some inputs, in order of use\n" + fortran(X), "# the one output\n" + fortran(Y)),
    "savetxt headers": ("# a b c\n" + fortran(X), "# y\n" + fortran(Y)),
    "trailing separators": (
        X.to_csv(**BARE).replace("\n", ",\n"),
        Y.to_csv(**BARE).replace("\n", ",\n"),
    ),
    "workbook and text": (workbook(X), Y.to_csv(**BARE)),
}


@pytest.mark.parametrize("form", TWO_FILES)
def test_two_files(form):
    inputs, outputs = TWO_FILES[form]
    job = read(write("X", inputs), "--outputs", write("Y", outputs))[0]
    assert job.roles.targets == ["y"]
    assert_allclose(job.runs.frame(), RUNS, rtol=1e-15)


@pytest.mark.parametrize(
    ("inputs", "outputs", "message", "cure"),
    [
        (
            pd.DataFrame(VALUES).to_csv(index=False),
            Y.to_csv(**BARE),
            "--header yes",
            "--header yes",
        ),
        (
            X.to_csv(**BARE),
            "0\n" + Y.to_csv(**BARE),
            "24 rows and Y has 25",
            "--outputs-header yes",
        ),
        (X.to_csv(**BARE), "1\n" + Y.to_csv(**BARE)[:-20], "Give one row of outputs", None),
        (X.to_csv(**BARE), Y.to_csv(**BARE, **FRENCH), "one number or two", None),
        (X.to_csv(**BARE), Y.to_csv(index=False, **FRENCH), "may have no header", None),
        ("Runs\n" + X.to_csv(**BARE), Y.to_csv(**BARE), "may have no header", "--header no"),
        (X.to_csv(**BARE), "NaN\n" + Y[1:].to_csv(**BARE), "line 1 of Y.*'NaN'", None),
        (X.to_csv(**BARE), Y[1:].to_csv(**BARE) + "#DIV/0!", "line 24 of Y", None),
        (X.to_csv(), Y.set_axis(Y.index + 1).to_csv(), "rows may not match", None),
        (workbook(X, Y), Y.to_csv(**BARE), "several sheets: 'Sheet', 's1'", "--sheet Sheet"),
        (workbook(X)[:900], Y.to_csv(**BARE), "nor a readable xlsx", None),
    ],
)
def test_doubt_is_refused_and_an_option_settles_it(inputs, outputs, message, cure):
    files = write("X", inputs), "--outputs", write("Y", outputs)
    with pytest.raises(rgs.InputError) as caught:
        read(*files)
    assert re.search(message, with_flags(caught.value))
    if cure:
        assert_allclose(read(*files, *cure.split())[0].runs.frame(), RUNS)


def test_two_sheets_of_one_workbook_and_several_targets():
    book = write("book.xlsx", workbook(X, Y.assign(z=RUNS.c, w=RUNS.b)))
    files = [book, "--sheet", "Sheet", "--outputs", book, "--outputs-sheet", "s1"]
    assert read(*files, "--ignore", "z", "c")[0].runs.frame().columns.tolist() == [
        *X.columns[:2],
        "y",
        "w",
    ]
    assert read(*files, "--target", "w,y")[0].roles.targets == ["w", "y"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+03", 1500),
        ("1.5d3", 1500),
        (".15Q-2", 0.0015),
        ("0.25-100", 0.25e-100),
        ("2D-1", 0.2),
    ],
)
def test_fortran_numbers(text, value):
    assert to_number(text, ".", thousands=False) == value


@pytest.mark.parametrize("text", ["1.5-2", "10-100", "3d2", "2020-01-01"])
def test_what_only_resembles_fortran_is_no_number(text):
    assert np.isnan(to_number(text, ".", thousands=False))


def test_a_parameter_file_names_bare_columns_and_gives_laws_and_sets(capsys):
    params = write(
        "params", "# name low high group dist\np 0 1 G unif\nq 0 1 G unif\nr 0.5 2 NA norm\n"
    )
    files = write("X", fortran(X)), "--outputs", write("Y", fortran(Y)), "--params", params
    assert main(["analyze", *files, "--json", "--set", "q,r"]) == 0
    result = json.loads(capsys.readouterr().out)["outputs"]["y"]
    assert result["laws"]["r"] == "norm(loc=0.5, scale=2)"
    assert result["total"] == pytest.approx({"p": 0.2, "q": 0.8, "r": 0}, abs=1e-3)
    closed = {name: entry["closed"] for name, entry in result["sets"].items()}
    assert closed == pytest.approx({"G": 1, "r": 0, "q,r": 0.8}, abs=1e-3)
    assert list(read(write("all", fortran(RUNS)), "--params", params)[0].runs.frame()) == [*"pqry"]


def test_the_model_options_reach_the_fit(capsys):
    path = write("runs.csv", RUNS.to_csv(index=False))
    options = (
        "--kernel brownian --max-order 1 --radius 1 --seed 3 --folds 2 --max-groups 2 --jobs 1"
    )
    options += " --weights order --level 0.8 --block bc=b,c --save m.npz --json --quiet"
    assert main(["analyze", path, "--target", "y", *options.split()]) == 0
    result, model = json.loads(capsys.readouterr().out)["outputs"]["y"], rgs.load("m.npz")
    expected = {"kernel": "brownian", "max_order": 1, "radius": 1, "random_state": 3, "cv": 2}
    assert expected.items() <= model.get_params().items()
    assert (result["procedure"], list(result["total"])) == ("gs", ["débit m³/s", "bc"])
    assert result["intervals"]["total"]["bc"] == model.intervals_.total[1]._asdict()
    assert result["terms"][0]["low"] <= result["terms"][0]["index"] <= result["terms"][0]["high"]
    assert result["terms"][0]["level"] == 0.8


@pytest.mark.parametrize("flag", ["--save", "--report"])
@pytest.mark.parametrize("target", ["runs.csv", "missing/out", "."])
def test_a_bad_destination_is_refused_before_the_fit(flag, target, capsys, monkeypatch):
    monkeypatch.setattr(rgs.RGSRegressorCV, "fit", None)
    text = RUNS.to_csv(index=False)
    assert main(["analyze", write("runs.csv", text), "--target", "y", flag, target]) == 2
    assert "rit" in capsys.readouterr().err.splitlines()[-1]
    pd.testing.assert_frame_equal(pd.read_csv("runs.csv"), RUNS)


def test_save_then_predict(capsys):
    runs = RUNS.assign(code=[1, 2, 5] * 8).assign(**{"=SUM(A1)": lambda r: r.y + r.code})
    path = write("runs.csv", runs.to_csv(index=False))
    options = ["--target", "y", "--target", "=SUM(A1)", "--categorical", "code", "--save", "m.npz"]
    assert main(["analyze", path, *options]) == 0
    capsys.readouterr()
    shuffled = runs[runs.columns[::-1]].astype({"code": float}).to_csv(**FRENCH).replace(",0;", ";")
    bare = runs.drop(columns=["y", "=SUM(A1)"]).astype({"code": float})[:1].to_csv(**BARE)
    for text, count in ((shuffled, 24), (bare, 1)):
        assert main(["predict", "m._SUM_A1_.npz", write("new", text)]) == 0
        title, *values = capsys.readouterr().out.split()
        assert title == "'=SUM(A1)"
        assert_allclose(np.array(values, float), runs["=SUM(A1)"][:count], atol=1e-3)
    assert main(["predict", "m.y.npz", path, "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["predictions"]["y"], runs.y, atol=1e-3)
    for model, text, message in (
        ("m.y.npz", RUNS.to_csv(), "Unknown column in new: 'code'"),
        ("m.y.npz", runs.assign(b=np.nan).to_csv(), "column 'b': an empty cell"),
        (path, bare, "not a saved rgs-cvx model"),
    ):
        assert main(["predict", model, write("new", text)]) == 2
        assert message in capsys.readouterr().err

"""Packed files and files of arrays. Each must give the runs that were put in."""

import bz2
import gzip
import io
import pickle
import sys
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from jobs import TABLES, read, values, write
from numpy.testing import assert_allclose

import rgs_cvx as rgs
from rgs_cvx.cli.main import main

pytestmark = pytest.mark.usefixtures("in_scratch")
X = np.random.default_rng(0).random((12, 3)).round(6)
Y = (X[:, 0] + 2 * X[:, 1]).round(6)
RUNS = pd.DataFrame(np.c_[X, Y], columns=["X1", "X2", "X3", "Y"])
CSV = RUNS.to_csv(index=False).encode()


def saved(save, *arguments, **options):
    save(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def mat(**variables):
    return saved(scipy.io.savemat, variables, do_compression=True)


def arrow(kind, frame, **options):
    pytest.importorskip("pyarrow")
    return saved(getattr(frame, f"to_{kind}"), **options)


def struct_for_each_run():
    runs = np.empty(len(Y), [("X", object), ("Y", object)])
    runs["X"], runs["Y"] = list(X), Y
    return mat(runs=runs)


FILES = {
    "gz": lambda: gzip.compress(CSV),
    "gz of UTF-16": lambda: gzip.compress(CSV.decode().encode("utf-16")),
    "zip": lambda: zipped({"runs.csv": CSV}),
    "zip from a Mac": lambda: zipped(
        {"d/": "", "d/r.csv": CSV, "__MACOSX/d/._r.csv": "\0", "README.txt": "Hi"}
    ),
    "zip of gz": lambda: zipped({"runs.csv.gz": gzip.compress(CSV)}),
    "zip of xlsx": lambda: zipped({"runs.xlsx": saved(RUNS.to_excel, index=False)}),
    "gz of mat": lambda: gzip.compress(mat(X=X, Y=Y)),
    "npz": lambda: saved(np.savez, X=X, Y=Y),
    "npz with settings": lambda: saved(
        np.savez_compressed, seed=3, X=X, Y=Y[:, None], low=[0, 0, 0]
    ),
    "npz in float32": lambda: saved(np.savez, X=X.astype(">f4"), Y=Y.astype("f4")),
    "npy of records": lambda: saved(np.save, RUNS.to_records(index=False)),
    "mat": lambda: saved(scipy.io.savemat, {"X": X, "Y": Y}, oned_as="column"),
    "mat of version 4": lambda: saved(scipy.io.savemat, {"X": X, "Y": Y}, format="4"),
    "mat with settings": lambda: mat(note="run in May", X=X, Y=Y, names=np.array([*"abc"], object)),
    "mat with a run to a column": lambda: mat(X=X.T, Y=Y),
    "mat with a run to a column of each": lambda: mat(X=X.T, Y=Y[None], low=[0, 0, 0]),
    "mat with a struct": lambda: mat(data={"X": X, "Y": Y}),
    "mat with a struct for each run": struct_for_each_run,
    "parquet": lambda: arrow("parquet", RUNS),
    "parquet with an index": lambda: arrow("parquet", RUNS.set_axis(np.arange(12) ** 2)),
    "feather": lambda: arrow("feather", RUNS),
    "feather with zstd": lambda: arrow("feather", RUNS, compression="zstd"),
}


@pytest.mark.parametrize("form", FILES)
def test_the_runs_are_read(form):
    name = "runs.mat" if "version 4" in form else "runs"
    job, _, warned = read(write(name, FILES[form]()), "--target", "Y")
    assert (values(job), warned) == (RUNS.to_dict("list"), "")


def test_a_file_of_matlab_from_start_to_end(capsys):
    stored = scipy.io.loadmat(path := TABLES / "runs.mat")
    assert main(["analyze", str(path), "--target", "Y", "--save", "m.npz", "--folds", "2"]) == 0
    capsys.readouterr()
    for new in (saved(np.save, stored["X"]), saved(np.save, stored["X"][:1]), path.read_bytes()):
        assert main(["predict", "m.npz", write("new", new)]) == 0
        predicted = np.array(capsys.readouterr().out.split()[1:], float)
        assert_allclose(predicted, stored["Y"].ravel()[: len(predicted)], atol=0.02)


def test_bare_arrays_are_tables_without_a_header():
    files = write("X.npy", saved(np.save, X)), "--outputs", write("Y.npy", saved(np.save, Y))
    assert values(read(*files)[0]) == RUNS.rename(columns=str.lower).to_dict("list")
    params = write("params.gz", gzip.compress(b"p 0 1\nq 0 1\nr 0 1\n"))
    assert read(*files, "--params", params)[0].roles.inputs == [*"pqr"]


def test_two_tables_in_one_zip():
    both = write("runs.zip", zipped({"X.csv": RUNS.iloc[:, :3].to_csv(), "Y.csv": RUNS.Y.to_csv()}))
    with pytest.raises(rgs.InputError, match=r"several files: 'X.csv', 'Y.csv'. Choose one"):
        read(both, "--outputs", both)
    job = read(both, "--sheet", "x.csv", "--outputs", both, "--outputs-sheet", "Y.csv")[0]
    assert values(job) == RUNS.to_dict("list")


def test_what_is_passed_over_is_named():
    variables = {
        "cube": np.ones((12, 2, 2)),
        "wave": 1j * Y,
        "thin": scipy.sparse.eye(12),
        "X_test": X[:5],
    }
    job, _, warned = read(write("runs", mat(X=X, Y=Y, **variables)), "--target", "Y")
    assert values(job) == RUNS.to_dict("list")
    assert all(repr(name) in warned for name in variables)


def test_labels_and_curves_among_arrays():
    kinds = ["oak", "steel"] * 6
    for content in (
        mat(X=X, kind=np.array(kinds, object), y2=np.c_[Y, -Y]),
        mat(X=X, kind=kinds, y2=np.c_[Y, -Y]),
        saved(np.savez, X=X, kind=np.array(kinds, "S"), y2=np.c_[Y, -Y]),
    ):
        found = values(read(write("runs", content), "--target", "y2*")[0])
        assert (found["kind"], found["y2_2"]) == (kinds, list(-Y))


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_the_types_of_arrow(kind):
    steps = np.arange(12) % 5
    frame = pd.DataFrame(
        {
            "count": pd.array([None, *steps[1:]], "Int64"),
            "wait": pd.to_timedelta([1, None, *steps[2:]], unit="min").as_unit("ms"),
            "kind": pd.Categorical(["p", "q", None, *"pqq" * 3]),
            "on": pd.array([True, False, True, None, *[True, False] * 4], "boolean"),
            "start": pd.date_range("2024-01-01", periods=12, tz="UTC"),
            "curve": [[1.0, 2.0]] * 12,
            "Y": Y,
        }
    )
    path = write("runs", arrow(kind, frame))
    with pytest.raises(rgs.InputError, match=r"Row 1 .*'count'"):
        read(path, "--target", "Y")
    job, _, warned = read(path, "--target", "Y", "--drop-missing")
    kept = frame[4:].assign(wait=60 * steps[4:], on=frame.on[4:].astype(str))
    assert values(job) == kept.drop(columns=["start", "curve"]).to_dict("list")
    assert job.units("Y") == {"wait": "s"}
    assert "'start' (text identifier)" in warned and "'curve', as it has several values" in warned


def test_arrow_is_an_extra(monkeypatch):
    path = write("runs", arrow("parquet", RUNS))
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(rgs.InputError, match="pip install pyarrow"):
        read(path, "--target", "Y")


class Touching:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("runs.csv"))
    return buffer.getvalue()


REFUSED = {
    r"MATLAB 7\.3 file.*'-v7'": b"MATLAB 7.3 MAT-file".ljust(124)
    + b"\0\2IM".ljust(388, b"\0")
    + b"\x89HDF",
    "HDF5 or netCDF": b"\x89HDF\r\n\x1a\n" + bytes(99),
    "Octave file": b"# Created by Octave 9\n# name: X\n 1 2\n 3 4\n# name: Y\n 5\n 6\n",
    "is a pickle": pickle.dumps(Touching()),
    "the array, as it is a pickle": saved(np.save, np.array([Touching()] * 3)),
    "'X', as it is a pickle": saved(np.savez, X=np.array([Touching()] * 3)),
    "R data file": gzip.compress(b"X\n\0\0\0\3"),
    r"such as \.xls": b"\xd0\xcf\x11\xe0" + bytes(99),
    "bzip2": bz2.compress(CSV),
    "tar archive": tarred(),
    "holds no table": zipped({}),
    "packed more than 2 times": gzip.compress(gzip.compress(gzip.compress(CSV))),
    "not a text file. Save": bytes(range(256)),
    "two columns named 'X1'": saved(np.savez, X=X, X1=Y, Y=Y),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_that_cannot_be_read_is_named_for_what_it_is(message):
    with pytest.raises(rgs.InputError, match=message):
        read(write("runs", REFUSED[message]), "--target", "Y")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    "form", ["gz", "zip", "npz", "npy of records", "mat", "parquet", "feather"]
)
def test_a_truncated_file_is_refused(form):
    content = FILES[form]()
    for size in (len(content) // 2, len(content) - 9):
        with pytest.raises(rgs.InputError, match="nor a readable"):
            read(write("runs", content[:size]), "--target", "Y")


WIDE = np.zeros((5000, 250))  # 10 MB
LARGE = {
    "gz": lambda: gzip.compress(WIDE.tobytes(), 1),
    "zip": lambda: zipped({"runs.csv": WIDE.tobytes()}),
    "npz": lambda: saved(np.savez_compressed, X=WIDE),
    "mat": lambda: mat(data={"X": WIDE}),
    "feather": lambda: arrow("feather", pd.DataFrame(WIDE).add_prefix("x"), compression="zstd"),
    "parquet": lambda: arrow("parquet", pd.DataFrame({"x": ["a" * 10**7]}), compression="zstd"),
}


@pytest.mark.parametrize("form", LARGE)
def test_the_limit_on_size_holds_before_a_file_is_unpacked(form, monkeypatch):
    monkeypatch.setattr("rgs_cvx.io.tables.archives.MAX_FILE_MB", 1)
    monkeypatch.setattr("rgs_cvx.io.tables.text.MAX_FILE_MB", 1)
    path = write("runs", LARGE[form]())
    tracemalloc.start()
    try:
        with pytest.raises(rgs.InputError, match="unpacks to over the limit of 1 MB"):
            read(path, "--target", "Y")
        assert tracemalloc.get_traced_memory()[1] < WIDE.nbytes / 2
    finally:
        tracemalloc.stop()


def test_the_limit_on_rows_holds_for_arrays():
    long = pd.DataFrame({"X": np.zeros(100_001), "Y": 0})
    for make in (
        lambda: saved(np.savez, **long),
        lambda: arrow("parquet", long),
        lambda: arrow("feather", long),
    ):
        with pytest.raises(rgs.InputError, match="over the limit of 100000 rows"):
            read(write("runs", make()), "--target", "Y")


def test_one_matrix_in_the_text_of_octave_is_a_table():
    head = "# Created by Octave 9.2.0\n# name: runs\n# type: matrix\n# rows: 12\n# columns: 4\n"
    text = head + RUNS.to_csv(sep=" ", header=False, index=False)
    assert_allclose(read(write("runs", text), "--target", "x4")[0].runs.frame(), RUNS)


@pytest.mark.parametrize("inputs", [X, X.T])
@pytest.mark.parametrize("outputs", [np.c_[Y, -Y], np.c_[Y, -Y].T])
def test_the_runs_lie_along_the_length_that_the_matrices_share(inputs, outputs):
    job = read(write("runs", mat(X=inputs, Y=outputs)), "--target", "Y*")[0]
    assert_allclose(job.runs.frame(), np.c_[X, Y, -Y])


def test_curves_that_are_longer_than_the_runs_are_many_stay_in_rows():
    curves = np.outer(Y, times := np.arange(1, 21))
    job = read(write("runs", mat(X=X, Y=curves, t=times)), "--target", "Y*")[0]
    assert_allclose(job.runs.frame(), np.c_[X, curves])


def test_a_parameter_file_names_the_columns_of_a_matrix():
    params = "--params", write("params", "p 0 1\nq 0 1\nr 0 1\n")
    apart = write("X.mat", mat(X=X)), "--outputs", write("Y.mat", mat(Y=Y))
    for files in (apart, [write("runs", saved(np.savez, X=X, Y=Y))]):
        frame = read(*files, *params)[0].runs.frame()
        assert list(frame) == [*"pqrY"]
        assert_allclose(frame, RUNS)


def predicted(capsys, model, content):
    rgs.save(model, "model.npz")
    status = main(["predict", "model.npz", write("new", content)])
    printed = capsys.readouterr()
    return printed.err if status else np.array(printed.out.split()[1:], float)


def test_points_to_predict_come_in_any_clear_form(capsys):
    model = rgs.RGSRegressor(mu=1e-4, gamma=0, max_order=1).fit(points := RUNS.iloc[:, :3], Y)
    truth = model.predict(points)
    for content in (mat(X_new=X), mat(X=X.T, Y=Y)):
        assert_allclose(predicted(capsys, model, content), truth)
    for content in (mat(X=X[:1]), mat(p=X[:1]), saved(np.save, X[0]), saved(np.savez, X=X[:1])):
        assert_allclose(predicted(capsys, model, content), truth[:1])
    assert "If each column is a point, transpose it" in predicted(capsys, model, mat(X=X.T))


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_date_that_is_named_is_read_as_in_python(capsys, zone):
    frame = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=12, tz=zone), "a": X[:, 0]})
    model = rgs.RGSRegressor(mu=1e-4, gamma=0, max_order=1).fit(frame, Y)
    assert_allclose(predicted(capsys, model, arrow("parquet", frame)), model.predict(frame))


def test_an_index_of_equal_steps_is_a_column():
    frame = RUNS.set_axis(pd.RangeIndex(20, 80, 5, name="heat"))
    found = values(read(write("runs", arrow("parquet", frame)), "--target", "Y")[0])
    assert found == frame.reset_index().to_dict("list")

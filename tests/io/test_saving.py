import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from problems import sample
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import KFold

import rgs_cvx as rgs

FORMATS = Path(__file__).parents[1] / "formats"
X, y = sample(24)
FRAME = pd.DataFrame(X, columns=["a", "bé", "c"]).assign(kind=["p", 2, 3.5] * 8, count=[0, 1] * 12)
MODELS = {
    "plain": rgs.RGSRegressor(),
    "empty": rgs.RGSRegressor(100),
    "laws": rgs.RGSRegressorCV(
        inputs={
            "a": stats.beta(2, b=2),
            "bé": stats.norm(),
            "c": (0, 1),
            "count": stats.poisson(1),
        },
        interval_level=0.9,
        n_subsamples=2,
        cv=KFold(3, shuffle=True, random_state=1),
    ),
    "atoms and a block": rgs.RGSRegressorCV(
        procedure="ridge",
        inputs={"count": stats.rv_discrete(values=([0, 1, 7], [0.2, 0.5, 0.3]))()},
        blocks={"ab": ["a", "bé"]},
        kernel={"a": rgs.Kernel("gaussian", 0.5)},
        mus=np.array([0.1, 0.01]),
        gammas=range(1),
        random_state=np.random.RandomState(0),
    ),
    "constraints": rgs.RGSRegressor(
        max_order=1,
        radius={"a": np.inf, "c": 2},
        constraints=[rgs.Increasing("c"), rgs.KnownValues(FRAME[:1], [1.0]), rgs.ForceOut("bé")],
    ),
}


def fitted(name):
    model = clone(MODELS[name])
    model.set_params(inputs={**(model.inputs or {}), "kind": "categorical"})
    return model.fit(FRAME, pd.Series(y, name="out"))


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_model_comes_back_whole(name, tmp_path):
    model, path = fitted(name), tmp_path / "model"
    rgs.save(model, path)
    loaded = rgs.load(path)
    assert [type(loaded), sorted(vars(loaded))] == [type(model), sorted(vars(model))]
    new = FRAME.assign(a=FRAME.a[::-1].to_numpy())
    assert_equal(loaded.predict(new), model.predict(new))
    for attribute, value in vars(model).items():
        if attribute.endswith("_"):
            other = getattr(loaded, attribute)
            assert_equal(*(getattr(v, "__dict__", v) for v in (value, other)), attribute)
    assert_allclose(
        clone(loaded).fit(FRAME, y).predict(new), clone(model).fit(FRAME, y).predict(new)
    )
    with np.load(path, allow_pickle=False) as file:
        assert {file[key].dtype.kind for key in file} <= set("biuf")


def test_version_1_opens_with_the_answers_it_had():
    model = rgs.load(FORMATS / "model_v1.npz")
    then = json.loads((FORMATS / "model_v1.json").read_text("utf-8"))
    assert_allclose(model.predict(pd.DataFrame(then["X"])), then["predictions"], atol=1e-9)
    assert_equal(model.sobol_.total.tolist(), then["total"])
    assert [list(interval) for interval in model.intervals_.total] == then["intervals"]
    assert (model.q2_, model.laws_, model.output_name_) == (then["q2"], then["laws"], "out")


class OwnLaw(type(stats.norm)):
    pass


@pytest.mark.parametrize(
    "settings",
    [{"kernel": lambda x, z: np.exp(-abs(x - z))}, {"inputs": OwnLaw(name="norm")()}],
)
def test_code_is_refused_before_anything_is_written(settings, tmp_path):
    with pytest.raises(rgs.InputError, match=f"cannot be saved whole: its {next(iter(settings))}"):
        rgs.save(rgs.RGSRegressor(**settings).fit(X, y), tmp_path / "model.npz")
    with pytest.raises(rgs.InputError, match="Give a fitted"):
        rgs.save(rgs.RGSRegressor(), tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model.npz").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rgs.InputError, match="No space left"):
        rgs.save(rgs.RGSRegressor().fit(X, y), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def rewritten(change):
    with np.load(FORMATS / "model_v1.npz") as file:
        arrays = dict(file)
    header, buffer = json.loads(arrays["header"].tobytes()), io.BytesIO()
    change(header, arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def other_zip():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("x.npy", "x")
    return buffer.getvalue()


def test_bad_files_get_clear_errors(tmp_path):
    whole, path = (FORMATS / "model_v1.npz").read_bytes(), tmp_path / "model.npz"
    call = {"distribution": "describe", "arguments": [{"tuple": [[1]]}, {"keys": [], "values": []}]}
    cases = [
        *((whole[:size], "truncated") for size in (0, 3, 100, len(whole) // 2, len(whole) - 1)),
        (whole[:300] + bytes(20) + whole[320:], "damaged"),
        (b"a,b\n1,2\n", "not a saved"),
        (other_zip(), "not a saved"),
        (rewritten(lambda h, _: h.update(format="other")), "not a saved"),
        (rewritten(lambda h, _: h.update(version=2)), "version 2.*newer"),
        (rewritten(lambda _, a: a.update(array0=np.array([print]))), "damaged.*pickle"),
        (rewritten(lambda h, _: h["function"].update(intercept=9.0)), "predictions differ"),
        (rewritten(lambda h, _: h["function"].pop("laws")), "cannot be rebuilt"),
        (rewritten(lambda h, _: h["parameters"].update(inputs=call)), "no distribution"),
    ]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(rgs.InputError, match=message):
            rgs.load(path)

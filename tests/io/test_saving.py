import enum
import io
import json
import os
import sys
import warnings
import zipfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_laws import LAWS, made, openturns
from numpy.testing import assert_allclose, assert_equal
from problems import sample
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold

import rgs_cvx as rgs
from rgs_cvx.estimators.base import record_of
from rgs_cvx.io.encoding import decode, encode

# Most of these designs are too small to back their laws.
pytestmark = pytest.mark.filterwarnings("ignore:The runs of")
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
        if attribute.endswith("_") and attribute != "result_":  # which holds the others
            other = getattr(loaded, attribute)
            assert_equal(*(getattr(v, "__dict__", v) for v in (value, other)), attribute)
    assert_allclose(
        clone(loaded).fit(FRAME, y).predict(new), clone(model).fit(FRAME, y).predict(new)
    )
    with np.load(path, allow_pickle=False) as file:
        assert {file[key].dtype.kind for key in file} <= set("biuf")


def assert_same_totals(model, then):
    # Python 3.12 changed the rounding of a sum.
    assert_allclose(model.sobol_.total, then["total"], rtol=1e-15)


@pytest.mark.filterwarnings("error::rgs_cvx.DataWarning")
def test_version_1_opens_with_the_answers_it_had():
    model = rgs.load(FORMATS / "model_v1.npz")
    then = json.loads((FORMATS / "model_v1.json").read_text("utf-8"))
    assert_allclose(model.predict(pd.DataFrame(then["X"])), then["predictions"], atol=1e-9)
    assert_same_totals(model, then)
    assert [list(interval) for interval in model.intervals_.total] == then["intervals"]
    assert (model.q2_, model.laws_, model.output_name_) == (then["q2"], then["laws"], "out")
    assert set(vars(model)) == set(vars(rgs.RGSRegressorCV(cv=2).fit(FRAME.iloc[:, :3], y)))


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


def rewritten(change, name="model_v1.npz"):
    with np.load(FORMATS / name) as file:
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
        (rewritten(lambda h, _: h.update(version=99)), "version 99.*newer"),
        (rewritten(lambda _, a: a.update(array0=np.array([print]))), "damaged.*pickle"),
        (rewritten(lambda h, _: h["function"].update(intercept=9.0)), "predictions differ"),
        (rewritten(lambda h, _: h["function"].pop("laws")), "cannot be rebuilt"),
        (rewritten(lambda h, _: h["parameters"].update(inputs=call)), "no distribution"),
    ]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(rgs.InputError, match=message):
            rgs.load(path)


def reloaded(model, folder):
    rgs.save(model, folder / "model.npz")
    return rgs.load(folder / "model.npz")


def fitted_under(law, values):
    rows = np.c_[np.tile(values, 2), np.repeat([0.0, 1.0], len(values))]
    return rgs.RGSRegressor(inputs=[law, (0, 1)], kernel="linear").fit(rows, rows.sum(1)), rows


@pytest.mark.parametrize("name", sorted(set(LAWS) - {"power", "OT VonMises"}))
def test_each_kind_of_law_comes_back(name, tmp_path):
    model, rows = fitted_under(*made(name)[:2])
    assert_allclose(reloaded(model, tmp_path).predict(rows), model.predict(rows), atol=1e-12)


def test_a_joint_law_comes_back_and_needs_its_library(tmp_path, monkeypatch):
    ot = openturns()
    joint = ot.JointDistribution([ot.Normal(), ot.Uniform(0, 1), ot.Exponential()])
    joint.setDescription(["c", "a", "bé"])
    loaded = reloaded(rgs.RGSRegressor(inputs=joint).fit(FRAME.iloc[:, :3], y), tmp_path)
    assert list(loaded.inputs.getDescription()) == ["c", "a", "bé"]
    monkeypatch.setitem(sys.modules, "openturns", None)
    with pytest.raises(rgs.InputError, match="pip install openturns"):
        rgs.load(tmp_path / "model.npz")


@pytest.mark.parametrize("make", [lambda: made("power")[0], lambda: openturns().Normal().atan()])
def test_a_law_that_holds_a_function_is_refused(make, tmp_path):
    with pytest.raises(rgs.InputError, match=r"holds the law .* keep it with pickle"):
        rgs.save(fitted_under(make(), [0.2, 0.7])[0], tmp_path / "model.npz")


def test_a_setting_of_a_law_comes_back_and_leaves_scipy_alone():
    law, arrays = stats.levy_stable(1.5, 0.8), {}
    law.dist.parameterization = "S0"
    twin = decode(json.loads(json.dumps(encode(law, arrays))), arrays)
    assert twin.cdf(0.5) == law.cdf(0.5) != stats.levy_stable(1.5, 0.8).cdf(0.5)


def test_a_file_that_would_predict_otherwise_is_not_written(tmp_path):
    law = stats.norm()
    law.cdf, law.ppf = stats.logistic.cdf, stats.logistic.ppf
    with pytest.raises(rgs.InputError, match=r"would not come back .*predictions differ"):
        rgs.save(fitted_under(law, [0.2, 0.7])[0], tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "labels",
    [
        [*np.array(["a", "b"]), "c"],
        list(enum.IntEnum("Material", "STEEL ALU WOOD")),
        [np.float64(1), 2, np.int8(0)],
    ],
)
def test_labels_keep_their_effects(labels, tmp_path):
    rows = [[labels[k % 3], x] for k, x in enumerate(X[:, 0])]
    model = rgs.RGSRegressor(inputs=["categorical", (0, 1)]).fit(rows, np.arange(24) % 3 + X[:, 0])
    assert_equal(reloaded(model, tmp_path).predict(rows), model.predict(rows))


def test_version_9_opens_with_the_answers_it_had(tmp_path):
    opened = rgs.load(FORMATS / "model_v9.npz")
    then = json.loads((FORMATS / "model_v9.json").read_text("utf-8"))
    for model in (opened, reloaded(opened, tmp_path)):
        assert_allclose(model.predict(then["X"]), then["predictions"], atol=1e-6)
        assert_same_totals(model, then)
        assert [prices.tolist() for prices in model.prices_] == then["prices"]
        assert (repr(model.constraints), model.sobol_.scale) == (then["constraints"], then["scale"])


def test_version_10_opens_with_the_answers_it_had():
    model = rgs.load(FORMATS / "model_v10.npz")
    then = json.loads((FORMATS / "model_v10.json").read_text("utf-8"))
    assert_allclose(model.predict(then["X"]), then["predictions"], atol=1e-6)
    assert_allclose(model.sobol_.closed_interval([0, 1]), then["closed_interval"], atol=1e-12)
    assert model.inputs[2] == {"a": 0.25, "b": 0.75}


def test_an_earlier_format_does_not_know_its_prices():
    model = rgs.load(FORMATS / "models_v1" / "constrained.npz")
    assert len(model.prices_) == len(model.price_points_) == len(model.constraints)
    assert np.isnan(model.prices_).all() and np.isnan(model.costs_).all()


def test_version_8_opens_with_the_answers_it_had(tmp_path):
    opened = rgs.load(FORMATS / "model_v8.npz")
    then = json.loads((FORMATS / "model_v8.json").read_text("utf-8"))
    for model in (opened, reloaded(opened, tmp_path)):
        assert_allclose(model.predict(then["X"]), then["predictions"], atol=1e-6)
        assert_same_totals(model, then)
        assert [kernel.line for kernel in model.kernels_.values()] == then["lines"]


def test_version_7_opens_with_the_answers_it_had(tmp_path):
    opened = rgs.load(FORMATS / "model_v7.npz")
    then = json.loads((FORMATS / "model_v7.json").read_text("utf-8"))
    for model in (opened, reloaded(opened, tmp_path)):
        assert_allclose(model.predict(then["X"]), then["predictions"], atol=1e-7)
        assert_same_totals(model, then)
        assert (str(model.plan_), list(model.notes_)) == (then["plan"], then["notes"])
        assert [finding.kind for finding in model.findings_] == then["findings"]


def test_an_attribute_that_a_user_had_set_comes_back_from_an_earlier_format(tmp_path):
    changed = rewritten(lambda header, _: header["fitted"].update(label_="mine"), "model_v5.npz")
    (tmp_path / "model.npz").write_bytes(changed)
    model = rgs.load(tmp_path / "model.npz")
    assert (model.label_, model.plan_, model.notes_) == ("mine", None, ())


@pytest.mark.filterwarnings("error::rgs_cvx.DataWarning")
def test_version_6_opens_with_the_answers_it_had(tmp_path):
    opened = rgs.load(FORMATS / "model_v6.npz")
    then = json.loads((FORMATS / "model_v6.json").read_text("utf-8"))
    frame = pd.DataFrame(then["X"])
    frame["wait"] = pd.to_timedelta(frame["wait"], unit="s")
    for model in (opened, reloaded(opened, tmp_path)):
        assert_allclose(model.predict(frame), then["predictions"], atol=1e-7)
        assert_same_totals(model, then)
        assert model.violation_bounds_.tolist() == then["bounds"]


def test_version_5_opens_with_the_answers_it_had(tmp_path):
    opened = rgs.load(FORMATS / "model_v5.npz")
    then = json.loads((FORMATS / "model_v5.json").read_text("utf-8"))
    for model in (opened, reloaded(opened, tmp_path)):
        assert_allclose(model.predict(then["X"]), then["predictions"], atol=1e-7)
        assert_same_totals(model, then)
        assert model.max_centres == 20
        assert model.approximation_ == then["approximation"]


def test_version_4_opens_with_the_answers_it_had(tmp_path):
    opened = rgs.load(FORMATS / "model_v4.npz")
    then = json.loads((FORMATS / "model_v4.json").read_text("utf-8"))
    for model in (opened, reloaded(opened, tmp_path)):
        assert_allclose(model.predict(then["X"]), then["predictions"], atol=1e-7)
        assert_same_totals(model, then)
        assert model.free_q2_ == then["free_q2"]
        assert (model.violation_bounds_.tolist(), model.loss) == (then["bounds"], rgs.Huber(0.2))
        assert record_of(model).metamodel.space.inputs.described_laws() == then["laws"]
        assert (model.max_centres, model.approximation_) == (None, None)


def test_earlier_versions_claim_no_proof_of_a_shape():
    model = rgs.load(FORMATS / "models_v1" / "constrained.npz")
    is_searched = [hasattr(constraint, "tol") for constraint in model.constraints]
    assert np.isinf(model.violation_bounds_).tolist() == is_searched
    assert any(is_searched)


def test_version_3_opens_with_the_answers_it_had():
    model = rgs.load(FORMATS / "model_v3.npz")
    then = json.loads((FORMATS / "model_v3.json").read_text("utf-8"))
    assert_allclose(model.predict(then["X"]), then["predictions"], atol=1e-7)
    assert_same_totals(model, then)
    assert model.coordinates_ == then["coordinates"]
    assert (model.output_transform_, list(model.ridges_)) == (then["transform"], then["ridges"])


@pytest.mark.parametrize("name", ["model_v1.npz", "model_v2.npz"])
def test_earlier_versions_gain_the_later_attributes(name):
    model = rgs.load(FORMATS / name)
    assert (model.output_transform_, model.ridges_, model.guide_outputs_) == (None, (), None)
    assert model.coordinates_.keys() == model.kernels_.keys()
    assert (model.predict(model.centres_[:3], return_std=True)[1] > 0).all()


def test_version_2_opens_with_the_answers_it_had():
    model = rgs.load(FORMATS / "model_v2.npz")
    then = json.loads((FORMATS / "model_v2.json").read_text("utf-8"))
    frame = pd.DataFrame(then["X"], columns=then["columns"])
    assert_allclose(model.predict(frame), then["predictions"], atol=1e-9)
    assert_same_totals(model, then)
    assert model.laws_ == then["laws"]
    assert [finding.kind for finding in model.findings_] == then["findings"] != []
    with pytest.raises(rgs.InputError, match="in that order"):
        model.predict(frame[then["columns"][::-1]])
    with pytest.raises(rgs.InputError, match="a name or a position"):
        model.sobol_.closed_index(1)


def test_load_checks_the_predictions_at_the_labels_themselves(tmp_path):
    def swap_two_labels(header, _):
        labels = header["function"]["laws"][0]["tuple"][2]
        labels[:2] = labels[1::-1]

    (path := tmp_path / "model.npz").write_bytes(rewritten(swap_two_labels, "model_v2.npz"))
    with pytest.raises(rgs.InputError, match="predictions differ"):
        rgs.load(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("labels", "order of the labels of input 'x0'"), ("circular", "indices are wrong")],
)
def test_version_1_warns_of_its_faults_and_predicts_as_when_it_was_saved(name, message, tmp_path):
    then = json.loads((FORMATS / "models_v1" / f"{name}.json").read_text("utf-8"))
    with pytest.warns(rgs.DataWarning, match=message):
        model = rgs.load(FORMATS / "models_v1" / f"{name}.npz")
    with warnings.catch_warnings(action="error" if name == "labels" else "ignore"):
        for each in (model, reloaded(model, tmp_path)):
            assert_allclose(each.predict(then["X"]), then["predictions"], atol=1e-9)


def test_version_1_warns_of_a_setting_that_it_lost(tmp_path):
    with pytest.warns(rgs.DataWarning, match="a setting that format 1 does not keep"):
        model = rgs.load(FORMATS / "models_v1" / "lost_setting.npz")
    with pytest.warns(rgs.DataWarning, match="a setting that format 1 does not keep"):
        reloaded(model, tmp_path)


def test_version_1_gets_the_findings_of_its_runs():
    """Six points, each run five times under another seed."""
    model = rgs.load(FORMATS / "models_v1" / "replicates.npz")
    assert [finding.kind for finding in model.findings_] == ["optimistic_q2"]
    assert model.sobol_.caveats == (model.findings_[0].message,)
    observed = model.held_out_[:, 0].reshape(6, 5)
    noise_share = observed.var(axis=1, ddof=1).mean() / observed.var(ddof=1)
    assert (model.n_distinct_, model.noise_share_) == (6, pytest.approx(noise_share))
    assert not model.sobol_.is_exact


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_a_sweep_keeps_its_findings_and_its_even_laws(tmp_path):
    steps = np.linspace(0, 1, 6)
    rows = [["m", a, 0.5] for a in steps] + [["m", 0.5, b] for b in steps]
    rows += [[kind, 0.5, 0.5] for kind in ("z", "m", "a", "z", "a")]
    model = rgs.RGSRegressorCV(cv=3).fit(rows, [a + b**2 + (k == "z") for k, a, b in rows])
    loaded, new = reloaded(model, tmp_path), [["z", 0.1, 0.9], ["a", 0.7, 0.3]]
    assert_equal(loaded.predict_components(new), model.predict_components(new))
    laws = record_of(loaded).metamodel.space.inputs.described_laws()
    assert list(laws.values()) == [
        "categorical, 3 levels equally likely",
        *["uniform on [0, 1]"] * 2,
    ]
    assert (loaded.findings_, loaded.findings_[0].kind) == (model.findings_, "unseen_interactions")
    assert "cannot show the interactions" in repr(loaded.sobol_)


def test_a_factorial_keeps_its_exact_indices_and_its_replicates(tmp_path):
    rows = np.array(list(product([-1.0, 1.0], repeat=3)) * 2)
    output = 2 * rows[:, 0] + rows.prod(axis=1) + np.repeat([-0.1, 0.1], 8)
    model = rgs.RGSRegressorCV(cv=GroupKFold(4)).fit(rows, output, groups=np.arange(16) % 8)
    loaded = reloaded(model, tmp_path)
    assert (loaded.sobol_.is_exact, loaded.n_distinct_, loaded.cv.n_splits) == (True, 8, 4)
    assert_allclose(loaded.sobol_.total, [1, 0.2, 0.2])
    assert loaded.noise_share_ == pytest.approx(0.02 / output.var(ddof=1))


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_a_generator_comes_back_in_its_state(bits):
    generator, arrays = np.random.Generator(bits(0)), {}
    twin = decode(json.loads(json.dumps(encode(generator, arrays))), arrays)
    assert_equal(twin.random(3), generator.random(3))

"""Times, missing values and the other types of pandas, against the same runs as plain numbers."""

import datetime

import numpy as np
import pandas as pd
import pytest
from known_laws import openturns
from numpy.testing import assert_allclose

import rgs_cvx as rgs

pytestmark = pytest.mark.filterwarnings("error::rgs_cvx.DataWarning")
RNG = np.random.default_rng(0)
A, COUNTS = RNG.random(20), pd.Series(RNG.permutation(300)[:20] + 10)
Y = A + COUNTS.to_numpy() / 100
DURATIONS, DAY = pd.to_timedelta(COUNTS, unit="s"), 86400
DATES = pd.to_datetime(COUNTS * DAY, unit="s")


def in_arrow(column):
    return column.astype(pd.ArrowDtype(pytest.importorskip("pyarrow").array(column).type))


# Each column, and the number that one count stands for.
FORMS = {
    **{f"duration[{u}]": (lambda u=u: DURATIONS.dt.as_unit(u), 1) for u in ("s", "us", "ns")},
    **{f"date[{u}]": (lambda u=u: DATES.dt.as_unit(u), DAY) for u in ("s", "ns")},
    "Timedelta objects": (lambda: DURATIONS.astype(object), 1),
    "timedelta objects": (
        lambda: pd.Series([datetime.timedelta(0, c) for c in COUNTS], dtype=object),
        1,
    ),
    "times of day": (lambda: pd.to_datetime(COUNTS, unit="s").dt.time, 1),
    "dates in a zone": (
        lambda: DATES.dt.tz_localize("UTC").dt.tz_convert(
            datetime.timezone(datetime.timedelta(hours=9))
        ),
        DAY,
    ),
    "date objects": (lambda: DATES.dt.date, DAY),
    "periods": (lambda: DATES.dt.to_period("D"), DAY),
    "Int64": (lambda: COUNTS.astype("Int64"), 1),
    "Float32": (lambda: COUNTS.astype("Float32"), 1),
    "arrow duration": (lambda: in_arrow(DURATIONS), 1),
    "arrow date": (lambda: in_arrow(DATES), DAY),
    "arrow integer": (lambda: in_arrow(COUNTS), 1),
}


def fit(X, y=Y, **settings):
    return rgs.RGSRegressor(1e-3, **settings).fit(X, y)


def tables(column):
    frame = pd.DataFrame({"a": A, "t": column})
    return frame, {"a": A, "t": column}, {"a": list(A), "t": list(column)}, frame.to_numpy(object)


@pytest.mark.parametrize("form", FORMS)
def test_a_column_is_its_plain_numbers_however_it_is_stored(form):
    make, unit = FORMS[form]
    numbers = {"a": A, "t": unit * COUNTS}
    model = fit(numbers)
    for table in tables(make()):
        assert_allclose(model.predict(table), model.predict(numbers), atol=1e-12)
        assert_allclose(fit(table).centres_, model.centres_)


@pytest.mark.parametrize("form", FORMS)
def test_a_missing_value_is_refused_wherever_it_is(form):
    lost = FORMS[form][0]().mask(COUNTS.index == 3)
    model, X = fit({"a": A, "t": COUNTS}), np.c_[A, COUNTS]
    for table in tables(lost):
        for call in (fit, model.predict, lambda X: fit(X, inputs=[None, "categorical"])):
            with pytest.raises(rgs.InputError, match=r"(NaN|nan|None) in row 3"):
                call(table)
    for call in (
        lambda: fit(X, lost),
        lambda: rgs.analyze(X, {"y": lost}),
        lambda: model.fit(X, Y, sample_weight=lost),
        lambda: rgs.RGSRegressorCV().fit(X, Y, groups=lost),
    ):
        with pytest.raises(rgs.InputError, match=r"NaN at index \[3\]|in row 3"):
            call()


def test_a_masked_duration_is_missing():
    masked = np.ma.array(DURATIONS.to_numpy(), mask=COUNTS.index == 3)
    with pytest.raises(rgs.InputError, match="NaN in row 3"):
        fit({"a": A, "t": masked})


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_an_output_that_is_a_duration_is_fitted_and_scored_in_seconds(unit):
    X, y = np.c_[A, Y], DURATIONS.dt.as_unit(unit)
    model, expected = fit(X[:, 1:], y), fit(X[:, 1:], COUNTS)
    assert_allclose(model.predict(X[:, 1:]), expected.predict(X[:, 1:]))
    assert model.score(X[:, 1:], y) == expected.score(X[:, 1:], COUNTS)


def test_bounds_and_known_values_may_be_times_and_are_saved_as_seconds(tmp_path):
    frame = pd.DataFrame({"a": A, "t": DURATIONS.dt.as_unit("ns")})
    bounds = {"t": (np.timedelta64(0, "ns"), pd.Timedelta(minutes=6))}
    model = fit(frame, inputs=bounds, constraints=[rgs.KnownValues(frame[:1], [2.0])])
    rgs.save(model, tmp_path / "model.npz")
    again = rgs.load(tmp_path / "model.npz")
    assert_allclose(again.predict(frame), model.predict(frame))
    assert again.fit(frame, Y).laws_["t"] == model.laws_["t"] == "uniform on [0, 360]"
    assert again.predict(frame[:1]) == pytest.approx([2.0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: pd.cut(COUNTS, 3),
        lambda: pd.qcut(DURATIONS, 3),
        lambda: pd.Series(pd.cut(COUNTS, 3).tolist()),
        lambda: (COUNTS // 120).astype("timedelta64[s]").astype("category"),
        lambda: (COUNTS // 120).astype("string").radd("level "),
        lambda: (COUNTS > 150).astype("boolean").astype("category"),
    ],
    ids=["cut", "qcut of durations", "intervals", "durations", "string", "boolean"],
)
def test_levels_of_any_type_are_categories(make, tmp_path):
    frame = pd.DataFrame({"a": A, "t": (levels := make())})
    coded = frame.assign(t=pd.factorize(levels)[0])
    expected = fit(coded, inputs={"t": "categorical"}).predict(coded)
    rgs.save(fit(frame), tmp_path / "model.npz")
    assert_allclose(rgs.load(tmp_path / "model.npz").predict(frame), expected, atol=1e-6)
    with pytest.raises(rgs.InputError, match="in row 3"):
        fit(frame.assign(t=levels.mask(levels.index == 3)))


@pytest.mark.filterwarnings("ignore:A column-vector")
def test_a_sample_of_openturns_keeps_its_names():
    ot = openturns()
    X, y = ot.Sample(np.c_[A, COUNTS]), ot.Sample(Y[:, None])
    assert fit(X, y).sobol_.names == ("x0", "x1")
    assert list(rgs.analyze(X, y).outputs) == ["y"]
    X.setDescription(["load", "span"])
    y.setDescription(["sag"])
    model = rgs.RGSRegressor(inputs={"span": (0, 400)}).fit(X, y, np.arange(20) > 0)
    assert (model.sobol_.names, model.output_name_) == (("load", "span"), "sag")
    assert rgs.analyze(X, y).outputs["sag"].names == ("load", "span")
    with pytest.raises(rgs.InputError, match="in that order"):
        model.predict(X.getMarginal([1, 0]))

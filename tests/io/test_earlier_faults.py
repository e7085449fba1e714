"""Files of format 5 that hold a fault of the release that wrote them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rgs_cvx as rgs

MODELS = Path(__file__).parents[1] / "formats" / "models_v5"
pytestmark = pytest.mark.filterwarnings("error::rgs_cvx.DataWarning")


def opened(name, folder):
    """The model, the same after it is saved again, and what it gave when it was fitted."""
    model = rgs.load(MODELS / f"{name}.npz")
    rgs.save(model, folder / "again.npz")
    then = json.loads((MODELS / f"{name}.json").read_text("utf-8"))
    return [model, rgs.load(folder / "again.npz")], then


def test_durations_are_read_as_they_were_with_a_warning(tmp_path):
    models, then = opened("durations", tmp_path)
    a, t = then["X"]["a"], pd.Series(pd.to_timedelta(then["X"]["t"], unit="s")).dt.as_unit("us")
    for model in models:
        for table in (
            {"a": a, "t": t},
            {"a": a, "t": list(t.to_numpy())},
            pd.DataFrame({"a": a, "t": t}),
        ):
            with pytest.warns(rgs.DataWarning, match=r"counts that timedelta64\[us\] stores"):
                assert_allclose(model.predict(table), then["predictions"], atol=1e-9)
        assert_allclose(
            model.predict({"a": a, "t": t.astype("int64")}), then["predictions"], atol=1e-9
        )
        with pytest.warns(rgs.DataWarning), pytest.raises(rgs.InputError, match="NaN in row 1"):
            model.predict({"a": a, "t": t.mask(t.index == 1)})


@pytest.mark.parametrize(
    ("name", "were_true"),
    [("far_counts", [True]), ("wide_log", [False, True]), ("angle", [False, True])],
)
def test_predictions_stay_and_a_bound_that_was_false_is_withdrawn(name, were_true, tmp_path):
    models, then = opened(name, tmp_path)
    for model in models:
        assert_allclose(model.predict(then["X"]), then["predictions"], atol=1e-9)
        assert_allclose(model.violation_bounds_, np.where(were_true, then["bounds"], np.inf))


def test_a_model_that_was_fitted_under_a_spoiled_normal_law_says_so(tmp_path):
    with pytest.warns(rgs.DataWarning, match="standard normal law in place of") as caught:
        models, then = opened("spoiled_normal", tmp_path)
    assert len(caught) == len(models)
    assert_allclose(models[1].predict(then["X"]), then["predictions"], atol=1e-9)

"""A program written against a release, and a file saved by one, keep working."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surface import surface

import rgs_cvx as rgs

HERE = Path(__file__).parent
MODELS = HERE.parent / "formats" / "models_v1"


def test_nothing_that_was_released_is_lost():
    lists = [(HERE / f"{release}.txt").read_text("utf-8") for release in ("df4103c", "1f39181")]
    released = {line for text in lists for line in text.splitlines()}
    assert {line.split()[0] for line in released} >= {"name", "call", "attribute", "flag", "json"}
    assert sorted(released - surface()) == []


@pytest.mark.filterwarnings("ignore:Extrapolation")
@pytest.mark.parametrize("name", ["unbounded", "log_uniform", "block", "constrained"])
def test_a_released_model_file_gives_the_answers_it_gave(name, tmp_path):
    then = json.loads((MODELS / f"{name}.json").read_text("utf-8"))
    opened = rgs.load(MODELS / f"{name}.npz")
    rgs.save(opened, tmp_path / "again.npz")
    for model in (opened, rgs.load(tmp_path / "again.npz")):
        assert_allclose(model.predict(pd.DataFrame(then["X"])), then["predictions"], atol=1e-8)
        # Python 3.12 changed the rounding of a sum.
        assert_allclose(model.sobol_.total, then["total"], rtol=1e-15)
        assert model.laws_ == then["laws"]
        assert repr(model.constraints) == then["constraints"]
        assert set(then["attributes"]) <= set(vars(model))

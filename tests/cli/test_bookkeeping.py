"""Columns that keep the books are left out, and real inputs that resemble them stay."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from jobs import TABLES, read, write

pytestmark = pytest.mark.usefixtures("in_scratch")


def judged(frame, *flags):
    """The inputs, the notes and the warnings."""
    job, said, warned = read(write("runs.csv", frame.to_csv(index=False)), "--target", "y", *flags)
    return job.roles.inputs, said, warned


def assert_left_out(frame, *names):
    inputs, said, warned = judged(frame)
    assert (inputs, warned) == ([c for c in frame if c not in (*names, "y")], "")
    assert all(f"Left out column {name!r}" in said for name in names)
    assert said.count("List it in --inputs to fit it") == len(names)


def scattered(n=40, seed=0):
    frame = pd.DataFrame(np.random.default_rng(seed).random((n, 3)), columns=list("abc"))
    return frame.assign(y=np.sin(3 * frame.a) + frame.b * frame.c)


def numbered(frame, name="Lauf", first=1):
    return frame.assign(**{name: first + np.arange(len(frame))})


def designed(points):
    frame = pd.DataFrame(list(points)).add_prefix("f")
    return frame.assign(y=np.cos(frame @ np.arange(1, 1 + frame.shape[1]) / 7))


def composite(k, axial, centres=4):
    stars = [axial * sign * row for row in np.eye(k) for sign in (-1, 1)]
    return designed([*product([-1, 1], repeat=k), *stars, *[[0] * k] * centres])


BOX_BEHNKEN = designed(
    [*(p for p in product([-1, 0, 1], repeat=3) if p.count(0) == 1), *[[0] * 3] * 3]
)
CENTRED = designed([*product([-1, 1], repeat=3), *[[0] * 3] * 3])


@pytest.mark.parametrize(
    ("name", "target", "inputs"),
    [
        ("minitab_ccd", "Yield", ["Blocks", "Temp", "Time", "Conc"]),
        ("jmp_pattern", "Y", ["Speed", "Feed", "Depth"]),
        ("hash_header", "torque", ["gap", "arc", "depth"]),
    ],
)
def test_the_exports_of_design_programs(name, target, inputs):
    job, _, warned = read(TABLES / f"{name}.csv", "--target", target)
    assert (job.roles.inputs, warned) == (inputs, "")


@pytest.mark.parametrize("order", [None, "a", "y"])
@pytest.mark.parametrize("first", [0, 1])
def test_a_row_number_under_any_name_however_the_runs_were_sorted(first, order):
    frame = scattered()
    assert_left_out(numbered(frame.sort_values(order) if order else frame, first=first), "Lauf")


def test_the_number_of_a_trial_after_sorting_or_filtering():
    frame = numbered(scattered(), "number", 0)
    for rows in (frame.sort_values("y"), frame.drop(index=7), frame.nsmallest(12, "y")):
        assert_left_out(rows, "number")
    assert_left_out(numbered(scattered()).drop(index=[7, 20]), "Lauf")


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("name", ["[run number]", "Lauf"])
def test_a_run_number_in_a_shuffled_grid(name, repeats, steps):
    grid = numbered(
        designed(product([50, 60, 70, 80], [1, 2, 3])).loc[np.arange(12).repeat(repeats)], name
    )
    frame = grid.merge(pd.DataFrame({"step": range(steps)}), how="cross")
    assert_left_out(frame.assign(y=frame.y + frame.step).sample(frac=1, random_state=0), name)


@pytest.mark.parametrize(
    "frame", [composite(2, 1.414), composite(3, 1.682), composite(4, 1), BOX_BEHNKEN, CENTRED]
)
@pytest.mark.parametrize("codes", [[1, -1, 0], ["corner", "axial", "centre"]])
def test_the_type_of_a_point_under_any_name(frame, codes):
    away = (frame.drop(columns="y") != 0).sum(axis=1)
    types = np.select([away > 1, away == 1], codes[:2], codes[2])
    assert_left_out(frame.assign(Art=types).sample(frac=1, random_state=0), "Art")


@pytest.mark.parametrize(
    "spell",
    [
        lambda row: "".join("-0+"[int(v) + 1] for v in row),
        lambda row: "".join("123"[int(v) + 1] for v in row),
        lambda row: "".join("-0+"[int(v) + 1] for v in row).replace("000", "0"),
        lambda row: "case " + "_".join(map(str, row)),
    ],
    ids=["signs", "digits", "saved by a spreadsheet", "words"],
)
@pytest.mark.parametrize("repeats", [1, 3])
def test_a_label_of_the_settings(spell, repeats):
    frame = pd.concat([BOX_BEHNKEN] * repeats)
    assert_left_out(frame.assign(Muster=list(map(spell, frame.to_numpy()[:, :3]))), "Muster")


@pytest.mark.parametrize("n", [15, 40])
@pytest.mark.parametrize(
    "effect", [lambda f: f.k / len(f), lambda f: (f.k / len(f) - 0.5) * (f.c - 0.5) * 4]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_real_input_that_counts_from_one_stays_with_a_warning(effect, n, seed):
    frame = numbered(scattered(n, seed), "k")
    frame["y"] += effect(frame)
    for rows in (frame, frame.sample(frac=1, random_state=0)):
        inputs, _, warned = judged(rows)
        assert inputs == [*"abck"]
        assert "'k' could be a run number" in warned and "--ignore" in warned
    assert judged(frame, "--inputs", "*")[::2] == ([*"abck"], "")


ORDINARY = {
    "sorted": scattered().sort_values("a"),
    "years": numbered(scattered(), "year", 1980),
    "sorted levels": scattered().assign(layers=np.arange(40) // 5),
    "an inert range": numbered(scattered(), "degrees", 5),
    "cases with a direction": scattered().assign(case=np.arange(40) % 8, up=np.arange(40) % 2),
    "load cases": scattered().assign(case=np.arange(40) % 8),
    "a hypercube in levels": designed(
        np.argsort(np.random.default_rng(0).random((3, 20))).T + 1
    ).sort_values("f0"),
    "a half fraction": designed((a, b, c, a * b * c) for a, b, c in product([-1, 1], repeat=3)),
    "a fraction with centres": designed(
        [*((a, b, a * b) for a, b in product([-1, 1], repeat=2)), *[[0] * 3] * 3]
    ),
    "Taguchi's L9": designed(
        (a, b, (a + b) % 3, (a + 2 * b) % 3) for a, b in product(range(3), repeat=2)
    ),
    "a sweep": designed([[0] * 3, *(step * row for row in np.eye(3) for step in (-2, -1, 1, 2))]),
    "composite": composite(3, 1.682),
    "blocks": composite(3, 1.682).assign(block=[1] * 8 + [2] * 6 + [1, 1, 2, 2]),
    "a material and its properties": scattered().assign(
        metal=np.resize(["iron", "lead", "tin", "zinc"], 40),
        density=np.resize([7.9, 11.3, 7.2, 7.2], 40),
        price=np.resize([1, 2, 9, 2], 40),
    ),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_inputs_stay_without_a_word(name):
    frame = ORDINARY[name]
    assert judged(frame)[::2] == (list(frame.drop(columns="y")), "")


@pytest.mark.parametrize(
    "flags",
    [
        "--law Lauf=unif:0,50",
        "--increasing lauf",
        "--categorical Lauf",
        "--set Lauf,a",
        "--block p=a,Lauf",
    ],
)
def test_a_column_that_an_option_takes_for_an_input_stays(flags):
    assert judged(numbered(scattered()), *flags.split())[::2] == ([*"abc", "Lauf"], "")


def test_failed_runs_do_not_confuse_the_rules():
    frame = numbered(scattered(80))
    frame.loc[[3, 11], "y"], frame.loc[20, "a"] = [np.nan, -9999], np.nan
    assert judged(frame, "--drop-missing", "--missing", "-9999")[0] == [*"abc"]
    frame.loc[::3, "y"] = np.nan
    assert judged(frame, "--drop-missing", "--missing", "-9999")[0] == [*"abc"]


def test_a_measured_input_with_a_gap_is_no_label_of_a_grid():
    frame = designed(product(range(4), range(3)))
    frame["measured"] = np.append(np.random.default_rng(0).random(11), np.nan)
    assert judged(frame, "--drop-missing")[0] == ["f0", "f1", "measured"]


@pytest.mark.parametrize("name", ["number", "refractive index", "sample"])
def test_an_input_with_the_name_of_a_run_number_stays_if_it_acts(name):
    frame = scattered().assign(**{name: np.random.default_rng(1).permutation(500)[:40]})
    assert_left_out(frame, name)
    inputs, _, warned = judged(frame.assign(y=frame.y + frame[name] / 300))
    assert name in inputs and f"{name!r} could be a run number" in warned


@pytest.mark.parametrize("scatter", [0, 0.9])
def test_a_sorted_input_stays_beside_a_column_that_rises_with_it(scatter):
    frame = numbered(scattered(), "storeys")
    frame["cost"] = 3 * (frame.storeys + scatter * frame.b) + 0.5
    inputs, _, warned = judged(frame.assign(y=frame.y + frame.storeys / 20))
    assert "storeys" in inputs and "'storeys' could be a run number" in warned


def test_five_runs_cannot_tell_a_dose_from_a_row_number():
    inputs, _, warned = judged(numbered(scattered(5), "dose"))
    assert "dose" in inputs and "'dose' could be a run number" in warned


def test_the_type_of_a_point_in_other_designs():
    frame = composite(3, 1.682).assign(Art=[1] * 8 + [-1] * 6 + [0] * 4)
    for lost in (0, 8, 13, 17):
        assert_left_out(frame.drop(index=lost), "Art")
    crossed = frame.merge(pd.DataFrame({"speed": [1, 2, 3]}), how="cross")
    assert_left_out(crossed.rename(columns={"Art": "PtType"}), "PtType")


def test_a_pattern_of_digits_and_signs():
    frame = designed(points := list(product([1, 2, 3], [1, 2, 3], [-1, 1])))
    pattern = [f"{a}{b}{'-+'[c > 0]}" for a, b, c in points]
    assert_left_out(frame.assign(Pattern=pattern), "Pattern")

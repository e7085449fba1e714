import pytest

import rgs_cvx as rgs
from rgs_cvx.io.tables.reading import Reading
from rgs_cvx.io.tables.roles import assign_roles
from rgs_cvx.io.tables.runs import Dropping, read_runs
from rgs_cvx.io.tables.table import read_table

PLAIN = "a,b,y\n0.5,-2,1e-3\n1.25,7,4\n3,0.1,5\n"
VALUES = {"a": [0.5, 1.25, 3], "b": [-2, 7, 0.1], "y": [0.001, 4, 5]}


def with_first_column(*cells):
    return "".join(f"{c},{line}\n" for c, line in zip(cells, PLAIN.splitlines(), strict=True))


SPELLINGS = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "old mac": PLAIN.replace("\n", "\r"),
    "trailing tab and crlf": PLAIN.replace(",", "\t").replace("\n", "\t\r\n"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": PLAIN.replace(",", " ").replace(".", ","),
    "comment and spaces": '# a "note, here\n' + PLAIN.replace(",", "   ").replace("\n", " \n  "),
    "savetxt": "# " + PLAIN.replace(",", " "),
    "padded": PLAIN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "title and blanks": "My runs,,\n,,\n" + PLAIN + ",,\n\n",
    "sep line": "sep=|\n" + PLAIN.replace(",", "|"),
    "minus sign and fortran": PLAIN.replace("-2", "\u22122").replace("1e-3", "1D-3"),
    "pandas index": with_first_column("", 0, 1, 2),
    "r row names": "a b y\n" + with_first_column("", 1, 2, 3).replace(",", " ").split("\n", 1)[1],
    "text identifier": with_first_column("name", "run 1", "run 2", "run 3"),
    "shuffled run numbers": with_first_column("Run", 12, 10, 11),
    "hash identifier": with_first_column("id", "#1", "#2", "#3"),
}


def load(tmp_path, content, drop=False, inputs=(), **options):
    path, notes = tmp_path / "runs.csv", []
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(path, Reading(**options))
    roles = assign_roles(table, ["y"], inputs, [], [], notes)
    return read_runs([table], roles, Dropping(drop)).frame().to_dict("list"), notes


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_values(tmp_path, name):
    assert load(tmp_path, SPELLINGS[name])[0] == VALUES


REFUSALS = {
    r"Row 2 \(line 3 .*'b': an empty cell": PLAIN.replace(",7,", ",,"),
    "'y': an empty cell": PLAIN.replace(",4", ","),
    "'b': 'NaN'": PLAIN.replace(",7,", ",NaN,"),
    "'b': '1e999'": PLAIN.replace(",7,", ",1e999,"),
    "'b': 'seven'": PLAIN.replace(",7,", ",seven,"),
    "'b': '1_0'": PLAIN.replace(",7,", ",1_0,"),
    "'a': '#N/A'": PLAIN.replace("1.25", "#N/A"),
    "'share': '5%'": with_first_column("share", "5%", "6%", "7%"),
    "Line 3 .* has 4 cells": PLAIN.replace("1.25", "1,25"),
    "Line 4 .* has 2 cells": PLAIN.replace(",5\n", "\n"),
    "decimals or thousands": "a;y\n1,234;5\n2,500;6\n",
    "no header": PLAIN.split("\n", 1)[1],
    "no table": "",
    "two columns named": PLAIN.replace("b", "a"),
    "is a summary": with_first_column("name", "p", "q", "Total"),
    "not a text file": b"PK\x03\x04rest",
    "`encoding`": PLAIN.replace("b", "\u0165").encode("cp1250"),
    "`header` yes or `header` no": "2019,2020\n0.5,1.5\n2.5,0.1\n",
    "Check its quotes": PLAIN.replace("1.25", '"1.25'),
    "over the limit": PLAIN + "1,2,3\n" * 100_000,
    "column in .*'y'.*'a', 'b', 'z'": PLAIN.replace("y", "z"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_doubtful_file_is_refused(tmp_path, message):
    with pytest.raises(rgs.InputError, match=message):
        load(tmp_path, REFUSALS[message])


def test_options_settle_what_is_ambiguous(tmp_path):
    text = "a;y\n1,234;5\n2,500;6\n"
    assert load(tmp_path, text, decimal=",")[0]["a"] == [1.234, 2.5]
    assert load(tmp_path, text, decimal=".")[0]["a"] == [1234, 2500]
    assert "\u0165" in load(tmp_path, REFUSALS["`encoding`"], encoding="cp1250")[0]


def test_what_is_left_out_is_noted(tmp_path):
    text = with_first_column("run", 1, 2, 3).replace(",7,", ",NA,")
    with pytest.warns(rgs.DataWarning, match=r"Dropped 1 of 3 rows .*\(line 3\): 'b' is 'NA'"):
        values, notes = load(tmp_path, text, drop=True)
    assert values["a"] == [0.5, 3]
    assert "'run' (row number)" in notes[0]
    assert load(tmp_path, with_first_column("k", 1, 2, 3), inputs=["k"])[0]["k"] == [1, 2, 3]

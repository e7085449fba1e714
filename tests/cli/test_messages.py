import ast
import re
from pathlib import Path

import pytest

import rgs_cvx as rgs
from rgs_cvx.cli.main import main
from rgs_cvx.cli.messages import FLAGS


def test_only_the_command_names_flags(capsys):
    with pytest.raises(SystemExit):
        main(["analyze", "--help"])
    flags = set(re.findall(r"--[a-z][a-z-]+", capsys.readouterr().out))
    assert set(FLAGS.values()) <= flags
    for path in Path(rgs.__file__).parent.rglob("*.py"):
        if path.parent.name != "cli":
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
            assert not flags & set(re.findall(r"--[a-z-]+", str(texts))), path


def test_one_refusal_names_the_argument_in_python_and_the_flag_in_the_command(tmp_path, capsys):
    rows = [[(i * 7 + j * j) % 11 + 0.5 for j in range(30)] for i in range(12)]
    with pytest.raises(rgs.InputError, match="Lower `max_order`"):
        rgs.anova_grams(rows, max_order=9)
    (path := tmp_path / "runs.csv").write_text("\n".join(",".join(map(str, r)) for r in rows))
    assert main(["analyze", str(path), "--target", "x1", "--max-order", "9"]) == 2
    assert "Lower --max-order" in capsys.readouterr().err

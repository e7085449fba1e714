"""The results of an analysis, as JSON data and as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from rgs_cvx.metamodel.regressor_cv import RGSRegressorCV
from rgs_cvx.metamodel.sobol import SobolIndices

MAX_LISTED_TERMS = 15
MAX_INPUTS_LISTED_IN_FULL = 14


def index_summary(sobol: SobolIndices) -> dict[str, Any]:
    return {
        "first_order": dict(zip(sobol.names, sobol.first_order.tolist(), strict=True)),
        "total": dict(zip(sobol.names, sobol.total.tolist(), strict=True)),
        "terms": [
            {"inputs": [sobol.names[a] for a in group], "index": index}
            for group, index in sobol.ranked()
        ],
    }


def model_summary(model: RGSRegressorCV, n_rows: int) -> dict[str, Any]:
    """One entry of "outputs"."""
    return {
        **index_summary(model.sobol_),
        "q2": model.q2_,
        "q2_method": model.q2_method_,
        "gap": model.gap_,
        "selection_gap": model.selection_gap_,
        "procedure": model.procedure_,
        "mu": model.mu_,
        "gamma": model.gamma_,
        "lambda": model.lambda_,
        "laws": model.laws_,
        "rows": n_rows,
    }


def printable(text: str) -> str:
    """``text`` with control characters spelled out, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of cells as indented lines with aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def format_output(
    name: str, summary: Mapping[str, Any], truth: Mapping[str, Any] | None = None
) -> str:
    """One output's indices, beside the true ones if they are known."""
    title = f"Sobol indices of {printable(name)}"
    if "undefined" in summary:
        return f"{title}: undefined. {summary['undefined']}"
    lines = [f"{title}, from {summary['rows']} runs", "", *_input_table(summary, truth), ""]
    lines += [*_term_table(summary, truth), ""]
    chosen = ", ".join(
        f"{key} = {summary[key]:.3g}"
        for key in ("mu", "gamma", "lambda")
        if summary[key] is not None
    )
    gap = f"{summary['gap']:.1e} (relative duality gap)"
    if summary["selection_gap"] is not None:
        gap = f"{summary['selection_gap']:.1e} (sparse fit), {summary['gap']:.1e} (ridge refit)"
    lines += aligned(
        [
            ["Q2", f"{summary['q2']:.3f} ({summary['q2_method']})"],
            ["tuning", f"{summary['procedure']}: {chosen}"],
            ["gap", gap],
        ]
    )
    return "\n".join(lines)


def format_aggregate(summary: Mapping[str, Any]) -> str:
    return "\n".join(["All outputs, weighted by variance", "", *_input_table(summary, None)])


def _input_table(summary: Mapping[str, Any], truth: Mapping[str, Any] | None) -> list[str]:
    names = sorted(summary["total"], key=lambda name: -summary["total"][name])
    many = len(names) > MAX_INPUTS_LISTED_IN_FULL
    shown = [name for name in names if summary["total"][name] > 0 or not many]
    rows = [["input", "first order", "total"]]
    rows += [[n, f"{summary['first_order'][n]:.3f}", f"{summary['total'][n]:.3f}"] for n in shown]
    if truth:
        rows[0] += ["true first order", "true total"]
        for row, name in zip(rows[1:], shown, strict=True):
            row += [f"{truth['first_order'][name]:.3f}", f"{truth['total'][name]:.3f}"]
    if "laws" in summary:
        for row, law in zip(rows, ["law", *(summary["laws"][n] for n in shown)], strict=True):
            row.append(law)
    hidden = [f"  {len(names) - len(shown)} more inputs have index 0; --json lists their laws."]
    return aligned(rows) + hidden * (len(shown) < len(names))


def _term_table(summary: Mapping[str, Any], truth: Mapping[str, Any] | None) -> list[str]:
    terms, rest = summary["terms"][:MAX_LISTED_TERMS], summary["terms"][MAX_LISTED_TERMS:]
    if not terms:
        return ["  Nothing is selected: the metamodel is constant."]
    rows = [["term", "index"], *([":".join(t["inputs"]), f"{t['index']:.4f}"] for t in terms)]
    if truth:
        known = {tuple(term["inputs"]): term["index"] for term in truth["terms"]}
        rows[0].append("true")
        for row, term in zip(rows[1:], terms, strict=True):
            row.append(f"{known.get(tuple(term['inputs']), 0.0):.4f}")
    remainder = [f"  {len(rest)} smaller terms sum to {sum(t['index'] for t in rest):.4f}."]
    return aligned(rows) + remainder * bool(rest)

"""The results of an analysis, as JSON data and as tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rgs_cvx.display import Table, as_text, printable
from rgs_cvx.metamodel.regressor_cv import RGSRegressorCV
from rgs_cvx.metamodel.sobol import SobolIndices, from_variances
from rgs_cvx.metamodel.sobol_tables import input_table, set_table, term_table
from rgs_cvx.space.groups import Group

UNDEFINED = "The output is constant up to rounding."
AGGREGATE_TITLE = "All outputs, weighted by variance"


@dataclass(frozen=True)
class Output:
    """One fitted output, its sample variance, and the warnings of its fit."""

    model: RGSRegressorCV
    rows: int
    variance: float
    warnings: list[str]


@dataclass(frozen=True)
class Analysis:
    """``outputs`` has None for a constant one."""

    outputs: Mapping[str, Output | None]
    sets: Mapping[str, Group]
    notes: list[str]

    def aggregate(self) -> SobolIndices | None:
        """With several outputs, their indices averaged with their variances as weights."""
        fitted = [output for output in self.outputs.values() if output]
        if len(self.outputs) < 2:
            return None
        first = fitted[0].model.sobol_
        shares = {g: sum(o.variance * o.model.sobol_.terms[g] for o in fitted) for g in first.terms}
        return from_variances(first.names, shares)


def indices_json(sobol: SobolIndices, sets: Mapping[str, Group] | None = None) -> dict[str, Any]:
    names, intervals = sobol.names, sobol.intervals
    result: dict[str, Any] = {
        "first_order": dict(zip(names, sobol.first_order.tolist(), strict=True)),
        "total": dict(zip(names, sobol.total.tolist(), strict=True)),
        "terms": [
            {"inputs": [names[a] for a in group], "index": index}
            | (intervals.terms[group]._asdict() if intervals else {})
            for group, index in sobol.ranked()
        ],
    }
    if intervals:
        result["intervals"] = {
            kind: {
                name: i._asdict() for name, i in zip(names, getattr(intervals, kind), strict=True)
            }
            for kind in ("first_order", "total")
        }
    if sets:
        result["sets"] = {
            name: {
                "inputs": [names[a] for a in members],
                "closed": sobol.closed_index(members),
                "total": sobol.total_index(members),
            }
            for name, members in sets.items()
        }
    return result


def output_json(output: Output, sets: Mapping[str, Group] | None = None) -> dict[str, Any]:
    model = output.model
    return {
        **indices_json(model.sobol_, sets),
        "q2": model.q2_,
        "q2_method": model.q2_method_,
        "gap": model.gap_,
        "selection_gap": model.selection_gap_,
        "procedure": model.procedure_,
        "mu": model.mu_,
        "gamma": model.gamma_,
        "lambda": model.lambda_,
        "laws": model.laws_,
        "kernels": active_kernels(model),
        "rows": output.rows,
        "warnings": output.warnings,
    }


def active_kernels(model: RGSRegressorCV) -> dict[str, str]:
    """Column -> its kernel in words, for the inputs that have an effect."""
    inputs = model._model.space.inputs
    members = zip(inputs.members.values(), model.sobol_.total, strict=True)
    active = {inputs.columns[c] for columns, total in members if total for c in columns}
    return {name: str(kernel) for name, kernel in model.kernels_.items() if name in active}


def analysis_json(analysis: Analysis) -> dict[str, Any]:
    outputs = {
        name: output_json(output, analysis.sets) if output else {"undefined": UNDEFINED}
        for name, output in analysis.outputs.items()
    }
    aggregate = analysis.aggregate()
    return {"outputs": outputs} | (
        {"aggregate": indices_json(aggregate, analysis.sets)} if aggregate else {}
    )


def fit_facts(model: RGSRegressorCV) -> list[list[str]]:
    """Rows of a label and a value: the score, the tuning and the gap."""
    values = {"mu": model.mu_, "gamma": model.gamma_, "lambda": model.lambda_}
    chosen = ", ".join(f"{name} = {v:.3g}" for name, v in values.items() if v is not None)
    gap = f"{model.gap_:.1e} (relative duality gap)"
    if model.selection_gap_ is not None:
        gap = f"{model.selection_gap_:.1e} (sparse fit), {model.gap_:.1e} (ridge refit)"
    return [
        ["Q2", f"{model.q2_:.3f} ({model.q2_method_})"],
        ["tuning", f"{model.procedure_}: {chosen}"],
        ["gap", gap],
    ]


def output_text(
    name: str, output: Output, sets: Mapping[str, Group], truth: SobolIndices | None = None
) -> str:
    """One output's indices, beside the true ones if they are known."""
    model, sobol = output.model, output.model.sobol_
    tables = [input_table(sobol, model.laws_, truth), term_table(sobol, truth)]
    tables += [set_table(sobol, sets)] * bool(sets) + [Table(fit_facts(model))]
    title = f"Sobol indices of {printable(name)}, from {output.rows} runs"
    return "\n\n".join([title, *map(as_text, tables)])


def analysis_text(analysis: Analysis) -> str:
    sections = [
        output_text(name, output, analysis.sets)
        if output
        else f"Sobol indices of {printable(name)}: undefined. {UNDEFINED}"
        for name, output in analysis.outputs.items()
    ]
    if aggregate := analysis.aggregate():
        sections += [AGGREGATE_TITLE, as_text(input_table(aggregate))]
    return "\n\n".join(sections)

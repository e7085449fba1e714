"""An analysis as JSON data."""

import math
from collections.abc import Mapping
from typing import Any

from rgs_cvx.report.analysis import UNDEFINED, Analysis, Output, active_kernels, constraint_rows
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.space.groups import Group


def indices_json(sobol: SobolIndices, sets: Mapping[str, Group] | None = None) -> dict[str, Any]:
    names, intervals = sobol.names, sobol.intervals
    result: dict[str, Any] = {
        "first_order": dict(zip(names, sobol.first_order.tolist(), strict=True)),
        "total": dict(zip(names, sobol.total.tolist(), strict=True)),
        "shapley": dict(zip(names, sobol.shapley.tolist(), strict=True)),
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
        result["intervals_caveat"] = intervals.caveat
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
        "free_q2": model.free_q2_,
        "constraints": [
            {
                "constraint": name,
                "violation": found,
                "violation_bound": proven if math.isfinite(proven) else None,
            }
            for name, found, proven in constraint_rows(model)
        ],
        "gap": model.gap_,
        "selection_gap": model.selection_gap_,
        "rank_limited": [
            [model.sobol_.names[a] for a in group]
            for group in model.groups_
            if group in model.rank_limited_
        ],
        "jitter": model.jitter_,
        "procedure": model.procedure_,
        "mu": model.mu_,
        "gamma": model.gamma_,
        "lambda": model.lambda_,
        "laws": model.laws_,
        "kernels": active_kernels(model),
        "coordinates": {name: model.coordinates_[name] for name in active_kernels(model)},
        "output_transform": model.output_transform_,
        "ridges": list(model.ridges_),
        "units": dict(output.units),
        "rows": output.rows,
        "distinct_points": model.n_distinct_,
        "noise_share": model.noise_share_,
        "is_exact": model.sobol_.is_exact,
        "findings": [
            {**finding._asdict(), "file": file, "lines": lines}
            for finding, file, lines in output.findings
        ],
        "warnings": output.warnings,
    }


def analysis_json(analysis: Analysis) -> dict[str, Any]:
    outputs = {
        name: output_json(output, analysis.sets) if output else {"undefined": UNDEFINED}
        for name, output in analysis.outputs.items()
    }
    aggregate = analysis.aggregate()
    return {"outputs": outputs} | (
        {"aggregate": indices_json(aggregate, analysis.sets)} if aggregate else {}
    )

"""An analysis as JSON data."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.propagation.result import effects_json
from rgs_cvx.report.facts import active_kernels, constraint_rows, method_of, response_caveats
from rgs_cvx.report.learning_curve import Curve, verdict
from rgs_cvx.report.results import UNDEFINED, Output, Results
from rgs_cvx.report.summary import summary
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
    result |= {"scale": sobol.scale} if sobol.scale else {}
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
            name: _set_json(sobol, [names[a] for a in own]) for name, own in sets.items()
        }
    return result


def _set_json(sobol: SobolIndices, inputs: list[str]) -> dict[str, Any]:
    found = {
        "inputs": inputs,
        "closed": sobol.closed_index(inputs),
        "total": sobol.total_index(inputs),
    }
    if sobol.intervals:
        found["closed_interval"] = sobol.closed_interval(inputs)._asdict()
        found["total_interval"] = sobol.total_interval(inputs)._asdict()
    return found


def output_json(output: Output, sets: Mapping[str, Group] | None = None) -> dict[str, Any]:
    model, shared, fits = output.model, output.shared, output.fits
    points, noise = shared.replicates if shared else (model.n_distinct_, model.noise_share_)
    return {
        **indices_json(output.sobol, sets),
        **({"response": _response(model, sets)} if output.sobol.scale else {}),
        "q2": output.q2,
        "q2_method": model.q2_method_,
        "free_q2": model.free_q2_,
        "constraints": [
            {key: _plain(value) for key, value in row._asdict().items()}
            for row in constraint_rows(model)
        ],
        "loss": str(model.loss) if model.loss else None,
        "gap": _largest(fit.gap_ for fit in fits),
        "selection_gap": _largest(fit.selection_gap_ for fit in fits),
        "approximation": model.approximation_,
        "lost_variance": shared.lost_variance if shared else None,
        "rank_limited": [
            [model.sobol_.names[a] for a in group]
            for group in model.groups_
            if any(group in fit.rank_limited_ for fit in fits)
        ],
        "jitter": max(fit.jitter_ for fit in fits),
        "procedure": model.procedure_,
        "method": method_of(model),
        "notes": list(model.notes_),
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
        "distinct_points": points,
        "noise_share": noise,
        "noise": {"share": output.noise, "inputs": list(output.noise_inputs)},
        **({"correlated": effects_json(output.correlated)} if output.correlated else {}),
        "is_exact": output.sobol.is_exact,
        "findings": [
            {**finding._asdict(), "file": file, "lines": lines}
            for finding, file, lines in output.findings
        ],
        "warnings": output.warnings,
    }


def _response(model: RGSRegressorCV, sets: Mapping[str, Group] | None) -> dict[str, Any]:
    return indices_json(model.sobol_response_, sets) | {"caveats": response_caveats(model)}


def _plain(value: Any) -> Any:
    """JSON has null for a number that is not finite."""
    if isinstance(value, list):
        return [*map(_plain, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _largest(gaps: Iterable[float | None]) -> float | None:
    return max((gap for gap in gaps if gap is not None), default=None)


def _learning_json(results: Results, name: str) -> dict[str, Any]:
    curve, inputs = Curve.of(results, name), results.aggregate.names
    return {
        "runs": curve.runs.tolist(),
        "q2": curve.q2.tolist(),
        "first_order": dict(zip(inputs, curve.first_order.T.tolist(), strict=True)),
        "total": dict(zip(inputs, curve.total.T.tolist(), strict=True)),
        "verdict": verdict(results, name),
    }


def results_json(results: Results) -> dict[str, Any]:
    outputs: dict[str, dict[str, Any]] = {
        name: output_json(output, results.sets) if output else {"undefined": UNDEFINED}
        for name, output in results.fitted.items()
    }
    for name in () if results.stages is None else results.varying:
        outputs[name]["learning_curve"] = _learning_json(results, name)
    data: dict[str, Any] = {"outputs": outputs}
    if len(outputs) > 1:
        data["aggregate"] = indices_json(results.aggregate, results.sets)
    return data | {"bases": [b._asdict() for b in results.bases], "summary": summary(results)}

"""A model's values as JSON and plain arrays. Only the kinds listed here are ever rebuilt."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn import model_selection

from rgs_cvx._util.plain import plain
from rgs_cvx.constraints import kinds
from rgs_cvx.io.saved_distributions import MAKERS, recipe
from rgs_cvx.optim.links import LOSSES
from rgs_cvx.sensitivity.design.findings import Finding, TestSetFinding
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.sensitivity.intervals import Interval, SobolIntervals, Uncertainty
from rgs_cvx.space.distributions import is_distribution
from rgs_cvx.space.kernels import Kernel
from rgs_cvx.space.matching import NumberedName
from rgs_cvx.tuning.plan import Plan

_CONSTRAINTS = (
    "Increasing Decreasing Convex Concave Bounds KnownValues Linear Mean Symmetric ForceIn "
    "ForceOut Ball NormBudget VarianceCap"
)
# Dataclasses and named tuples, which are stored field by field.
RECORDS: dict[str, Any] = {
    **{
        kind.__name__: kind
        for kind in (
            Finding,
            TestSetFinding,
            *LOSSES.values(),
            Kernel,
            Plan,
            SobolIndices,
            SobolIntervals,
            Uncertainty,
        )
    },
    **{n: getattr(kinds, n) for n in _CONSTRAINTS.split()},
}
# With the arguments that define each.
SPLITTERS = {
    "KFold": ("n_splits", "shuffle", "random_state"),
    "GroupKFold": ("n_splits", "shuffle", "random_state"),
    "LeaveOneOut": (),
    "LeaveOneGroupOut": (),
    "PredefinedSplit": ("test_fold",),
}
BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


class NotEncodableError(Exception):
    """A value holds code, or is of an unknown kind."""


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """JSON data for ``value``. Its numeric arrays are added to ``arrays``."""

    def each(values: Any) -> list[Any]:
        return [encode(item, arrays) for item in values]

    def fields(names: Any) -> dict[str, Any]:
        return {name: encode(getattr(value, name), arrays) for name in names}

    if not isinstance(value, list | tuple | pd.DataFrame):
        value = plain(value)
    name = type(value).__name__
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = float(value) if value.dtype.kind == "f" else value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if isinstance(value, NumberedName):
        return {"name": str(value), "number": value.number}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        value = np.asarray(value)
        if value.dtype.kind not in "biuf":
            return {"objects": each(value.ravel().tolist()), "shape": value.shape}
        arrays[key := f"array{len(arrays)}"] = value
        return {"array": key}
    if isinstance(value, pd.DataFrame):
        return {"frame": encode({column: value[column] for column in value}, arrays)}
    if isinstance(value, Interval):
        return {"interval": each(value)}
    if type(value) is kinds.Custom:
        return {"custom": value._name}
    if RECORDS.get(name) is type(value):
        names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        return {"record": name, "fields": fields(names)}
    if isinstance(value, list | tuple | range | set | frozenset):
        return each(value) if isinstance(value, list) else {"tuple": each(value)}
    if isinstance(value, Mapping):
        return {"keys": each(value), "values": each(value.values())}
    if name in SPLITTERS and type(value) is getattr(model_selection, name):
        return {"splitter": name, "fields": fields(SPLITTERS[name])}
    if (
        isinstance(value, np.random.RandomState)
        and value.get_state(False)["bit_generator"] == "MT19937"
    ):
        return {"random_state": each(value.get_state())}
    if isinstance(value, np.random.Generator):
        return {"generator": encode(value.bit_generator.state, arrays)}
    if is_distribution(value) or isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if not (found := recipe(value)):
            raise NotEncodableError(
                f"the law {' '.join(str(getattr(value, 'name', value)).split())}"
            )
        return {"law": found[0], "parts": each(found[1])}
    raise NotEncodableError(getattr(value, "__qualname__", f"a {name}"))


def decode(data: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode`."""

    def each(items: Any) -> list[Any]:
        return [decode(item, arrays) for item in items]

    def named(fields: Mapping[str, Any]) -> dict[str, Any]:
        return dict(zip(fields, each(fields.values()), strict=True))

    match data:
        case list():
            return each(data)
        case None | bool() | int() | float() | str():
            return data
        case {"float": text}:
            return float(text)
        case {"name": name, "number": number}:
            return NumberedName.of(name, number)
        case {"array": key}:
            return arrays[key]
        case {"objects": items, "shape": shape}:
            return np.fromiter(each(items), dtype=object).reshape(shape)
        case {"frame": columns}:
            return pd.DataFrame(decode(columns, arrays))
        case {"interval": items}:
            return Interval(*each(items))
        case {"tuple": items}:
            return tuple(each(items))
        case {"keys": keys, "values": values}:
            return dict(zip(each(keys), each(values), strict=True))
        case {"record": name, "fields": fields}:
            return RECORDS[name](**named(fields))
        case {"custom": name}:
            return kinds.Custom(kinds.NotSaved(str(name)))
        case {"splitter": name, "fields": fields} if name in SPLITTERS:
            return getattr(model_selection, name)(**named(fields))
        case {"random_state": state}:
            generator = np.random.RandomState()
            generator.set_state(tuple(each(state)))
            return generator
        case {"generator": state}:
            return _generator(decode(state, arrays))
        case {"law": maker, "parts": parts}:
            return MAKERS[maker](*each(parts))
        # Format 1 has these two tags for laws.
        case {"atoms": values, "arguments": arguments}:
            return MAKERS["frozen"](MAKERS["table"](*each(values)), *each(arguments))
        case {"distribution": name, "arguments": arguments}:
            return MAKERS["frozen"](getattr(stats, name), *each(arguments))
    raise ValueError("a value of an unknown kind")


def _generator(state: dict[str, Any]) -> np.random.Generator:
    if (name := state["bit_generator"]) not in BIT_GENERATORS:
        raise ValueError("a generator of an unknown kind")
    bits = getattr(np.random, name)()
    bits.state = state
    return np.random.Generator(bits)

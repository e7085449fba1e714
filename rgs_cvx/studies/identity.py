"""What tells one estimator, or one function of a user's, from another in a later process."""

import dis
import hashlib
import re
from collections.abc import Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from rgs_cvx.constraints.kinds import Custom, Linear

# Settings that do not change a result.
INCIDENTAL = {"n_jobs", "verbose"}


def settings_of(estimator: object) -> dict[str, str]:
    """The class and the arguments of an estimator, as text that is the same in every process."""
    given = estimator.get_params() if hasattr(estimator, "get_params") else {}
    given = given or getattr(estimator, "__dict__", {})
    kept = {name: _text(value) for name, value in given.items() if name not in INCIDENTAL}
    if callable(given.get("solver")):
        kept["code of solver"] = digest_of(given["solver"])
    return {"class": type(estimator).__name__, **kept}


def digest_of(function: object) -> str:
    return hashlib.sha256(_text(_content(function)).encode()).hexdigest()[:24]


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, Linear | Custom):  # they print too little to tell them apart
        return type(value).__name__ + _text([_content(part) for part in vars(value).values()])
    if _is_law(value):
        return _text([value.dist.name, value.args, value.kwds])
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _is_law(value: object) -> bool:
    return hasattr(value, "dist") and hasattr(value, "kwds")


def _content(value: Any, callers: tuple[FunctionType, ...] = ()) -> Any:
    """The numbers of a table, the attributes of an object, or the code of a function."""
    if isinstance(value, partial):
        parts = value.func, *value.args, *value.keywords, *value.keywords.values()
        return [_content(part, callers) for part in parts]
    if isinstance(value, MethodType):
        return [value.__name__, _content(value.__self__, callers)]
    if isinstance(value, FunctionType):
        # Only the user's own module is followed, and not the libraries that it calls.
        is_foreign = callers and value.__module__ != callers[0].__module__
        return value if is_foreign or value in callers else _code(value, (*callers, value))
    if isinstance(value, ModuleType | type):
        return value.__name__
    if hasattr(value, "columns"):
        return np.asarray(value)
    if isinstance(value, set | frozenset):  # their order differs between processes
        return sorted(map(_text, value))
    return value if _is_law(value) or not hasattr(value, "__dict__") else [type(value), vars(value)]


def _code(function: FunctionType, callers: tuple[FunctionType, ...]) -> list[Any]:
    """Its instructions, with every constant, global, enclosed and default value that they use."""
    names, parts, pending = list[str](), list[Any](), [function.__code__]
    for code in pending:
        names += code.co_names
        loaded = (step.argval for step in dis.get_instructions(code) if "GLOBAL" in step.opname)
        parts += map(function.__globals__.get, loaded)
        pending += [part for part in code.co_consts if isinstance(part, CodeType)]
        parts += [code.co_code.hex(), *(c for c in code.co_consts if not isinstance(c, CodeType))]
    parts += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    parts += [cell.cell_contents for cell in function.__closure__ or ()]
    return [names, [_content(part, callers) for part in parts]]

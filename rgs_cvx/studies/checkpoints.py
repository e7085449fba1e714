"""A study's finished replications, one JSON file each, so that it can resume."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from rgs_cvx._util.errors import InputError
from rgs_cvx._util.files import write_atomically
from rgs_cvx.constraints.kinds import Custom, Linear
from rgs_cvx.studies.indicators import Measurement

FORMAT, VERSION = "rgs-cvx-replication", 1
# Settings that do not change a result.
INCIDENTAL = {"n_jobs", "verbose"}
PLAIN = int, float, str, list, tuple, dict, np.ndarray, np.generic


class Checkpoints:
    """Files are named after their key. They also record what was run, which must not change."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot use {folder}: {error.strerror}. Give a folder.") from None

    def _path(self, key: Mapping[str, Any]) -> Path:
        digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()
        return self.folder / f"{digest[:24]}.json"

    def write(
        self, key: Mapping[str, Any], setup: Mapping[str, Any], found: list[Measurement]
    ) -> None:
        record = {"format": FORMAT, "version": VERSION, "key": key, **setup, "measures": found}
        write_atomically(self._path(key), json.dumps(record).encode())

    def read(self, key: Mapping[str, Any], setup: Mapping[str, Any]) -> list[Measurement] | None:
        path = self._path(key)
        if not path.exists():
            return None
        try:
            record = json.loads(path.read_bytes())
            readable = record["format"] == FORMAT and record["version"] == VERSION
            same = readable and _same_setup(record, setup) and record["key"] == key
            found = [
                Measurement(str(i), float(v), str(t), true) for i, v, t, true in record["measures"]
            ]
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{path} is damaged. Delete it to run that replication again."
            ) from None
        if not readable:
            raise InputError(f"{path} is of another format or a newer version. Upgrade rgs-cvx.")
        if not same:
            raise InputError(
                f"{self.folder} holds results of {key['estimator']!r} on {key['function']!r} that "
                "were made with other settings or another function, or under other laws. Use a "
                "new folder or new names."
            )
        return found


def _same_setup(record: Mapping[str, Any], setup: Mapping[str, Any]) -> bool:
    # A later release may add arguments; only those that both know are compared.
    then, now = record["settings"], setup["settings"]
    # The probe is a sum of function values, whose last digits differ between machines.
    return (
        all(then[name] == now[name] for name in then.keys() & now.keys())
        and record["test_set"] == setup["test_set"]
        and math.isclose(record["probe"], setup["probe"], rel_tol=1e-9)
        and _same_laws(record.get("laws", []), setup.get("laws", []))
    )


def _same_laws(then: list[list[float]], now: list[list[float]]) -> bool:
    """From some quantiles of each input. Functions without laws have none."""
    return np.shape(then) == np.shape(now) and all(
        np.allclose(a, b, rtol=1e-12, atol=1e-7 * np.ptp(b)) for a, b in zip(then, now, strict=True)
    )


def settings_of(estimator: object) -> dict[str, str]:
    """The class and the arguments of an estimator, as text that is the same in every process."""
    given = estimator.get_params() if hasattr(estimator, "get_params") else {}
    given = given or getattr(estimator, "__dict__", {})
    kept = {name: _text(value) for name, value in given.items() if name not in INCIDENTAL}
    return {"class": type(estimator).__name__, **kept}


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, Linear | Custom):  # they print too little to tell them apart
        return type(value).__name__ + _text([_content(part) for part in vars(value).values()])
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return _text([value.dist.name, value.args, value.kwds])
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _content(value: Any) -> Any:
    """The numbers of a table; or the code of a function, with the plain values that it uses."""
    if isinstance(value, partial):
        return [_content(value.func), value.args, value.keywords]
    if not isinstance(value, FunctionType):
        return np.asarray(value) if hasattr(value, "columns") else getattr(value, "__dict__", value)
    names, constants, pending = list[str](), list[Any](), [value.__code__]
    for code in pending:
        names += code.co_names
        pending += [part for part in code.co_consts if isinstance(part, CodeType)]
        constants += [code.co_code.hex(), *(c for c in code.co_consts if isinstance(c, PLAIN))]
    used = [*map(value.__globals__.get, names), *(c.cell_contents for c in value.__closure__ or ())]
    values = [
        _content(part) for part in used if isinstance(part, PLAIN) or hasattr(part, "columns")
    ]
    return [names, constants, value.__defaults__, value.__kwdefaults__, values]

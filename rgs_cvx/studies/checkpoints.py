"""A study's finished replications, one JSON file each, so that it can resume."""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rgs_cvx._util.errors import InputError
from rgs_cvx._util.files import write_atomically
from rgs_cvx.studies.indicators import Measurement

FORMAT, VERSION = "rgs-cvx-replication", 2
# Version 1 counted only the small groups that the estimator listed, which is another indicator.
RENAMED_SINCE_1 = {"pSel_small": "pSel_small_listed"}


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
        record = {
            "format": FORMAT,
            "version": VERSION,
            "key": key,
            **setup,
            "measures": [m[:4] for m in found],
        }
        write_atomically(self._path(key), json.dumps(record).encode())

    def read(self, key: Mapping[str, Any], setup: Mapping[str, Any]) -> list[Measurement] | None:
        """What is stored, with just the user's indicators that are asked; None if one lacks."""
        path = self._path(key)
        if not path.exists():
            return None
        try:
            record = json.loads(path.read_bytes())
            readable = record["format"] == FORMAT and record["version"] in range(1, VERSION + 1)
            same = readable and _same_setup(record, setup) and record["key"] == key
            names = RENAMED_SINCE_1 if record["version"] == 1 else {}
            own = record.get("indicators", {})
            found = [
                Measurement(str(names.get(i, i)), float(v), str(t), true)
                for i, v, t, true in record["measures"]
                if i not in own or i in setup["indicators"]
            ]
            is_complete = own.items() >= setup["indicators"].items()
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
        return found if is_complete else None


def _same_setup(record: Mapping[str, Any], setup: Mapping[str, Any]) -> bool:
    # A later release may add arguments; only those that both know are compared.
    then, now = record["settings"], setup["settings"]
    # The probe is a sum of function values, whose last digits differ between machines.
    return (
        all(then[name] == now[name] for name in then.keys() & now.keys())
        and record["test_set"] == setup["test_set"]
        and record.get("order", setup["order"]) == setup["order"]
        and math.isclose(record["probe"], setup["probe"], rel_tol=1e-9)
        and _same_laws(record.get("laws", []), setup.get("laws", []))
    )


def _same_laws(then: list[list[float]], now: list[list[float]]) -> bool:
    """From some quantiles of each input. Functions without laws have none."""
    return np.shape(then) == np.shape(now) and all(
        np.allclose(a, b, rtol=1e-12, atol=1e-7 * np.ptp(b)) for a, b in zip(then, now, strict=True)
    )

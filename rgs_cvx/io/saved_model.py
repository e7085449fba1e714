"""A fitted estimator in a versioned .npz file: a JSON header and numeric arrays, with no pickle."""

from __future__ import annotations

import io
import json
import re
import warnings
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rgs_cvx._util.errors import DataWarning, InputError
from rgs_cvx._util.files import write_atomically
from rgs_cvx._util.memory import require_floats
from rgs_cvx.estimators.base import record_of, show_result
from rgs_cvx.estimators.regressor import RGSRegressor
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.estimators.result import OF_THE_RECORD, FitResult
from rgs_cvx.io.encoding import NotEncodableError, decode, encode
from rgs_cvx.io.saved_format_1 import faults
from rgs_cvx.io.saved_function import function_parts, rebuilt_function, require_same_predictions
from rgs_cvx.io.saved_upgrades import spoiled_laws, upgraded_attributes, upgraded_function
from rgs_cvx.model.record import FitRecord, SparseStep

FORMAT, VERSION = "rgs-cvx-model", 10
ESTIMATORS = {"RGSRegressor": RGSRegressor, "RGSRegressorCV": RGSRegressorCV}
FITTED_NAME = re.compile(r"[a-z][a-z0-9_]*_")
# What rebuilding raises when the data are not what it expects.
REBUILD_ERRORS = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError)


def save(model: RGSRegressor | RGSRegressorCV, path: str | PathLike[str]) -> None:
    """Write a fitted estimator to a file, whole or not at all.

    The file holds the training rows too, so share it only as you would share them. It holds no
    code: of a `Custom` constraint, only the name of its function is kept.

    Parameters
    ----------
    model : RGSRegressor or RGSRegressorCV
        A fitted estimator.
    path : str or path
        The file, usually named ``.npz``. An existing one is replaced.

    Raises
    ------
    InputError
        If the file cannot be written, or the model is not fitted or has a kernel, law or splitter
        of your own, whose code cannot be stored, or if the file would not predict as it does.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> import tempfile
    >>> model = rgs.RGSRegressor(mu=0.01, inputs=(0, 1)).fit(X, y)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rgs.save(model, f"{folder}/model.npz")
    ...     loaded = rgs.load(f"{folder}/model.npz")
    >>> np.allclose(loaded.predict(X), model.predict(X))
    True
    """
    if type(model) not in ESTIMATORS.values() or not model.__sklearn_is_fitted__():
        raise InputError(
            f"Cannot save this {type(model).__name__}. Give a fitted RGSRegressor or "
            "RGSRegressorCV."
        )
    arrays: dict[str, Any] = {}
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "class": type(model).__name__}
    parts = _parts(model)
    for part, values in parts.items():
        header[part] = {}
        for name, value in values.items():
            try:
                header[part][name] = encode(value, arrays)
            except NotEncodableError as error:
                raise InputError(
                    f"The model cannot be saved whole: its {name} holds {error}, which is not "
                    "plain data. Nothing was written. Use a built-in one, or keep it with pickle "
                    "or cloudpickle."
                ) from None
    text = json.dumps(header)
    try:
        twin = record_of(_rebuilt(json.loads(text), arrays))
        # Again on the user's own objects, where the file holds their plain equivalents.
        require_same_predictions(twin.metamodel, parts["function"], twin.sparse_step.y)
    except REBUILD_ERRORS as error:
        raise InputError(
            f"The model would not come back from a file as it is ({error}). Nothing was written. "
            "Use plain text or numbers as labels and unmodified laws, or keep it with pickle."
        ) from None
    buffer = io.BytesIO()
    np.savez_compressed(buffer, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    write_atomically(Path(path), buffer.getvalue())


def _parts(model: RGSRegressor | RGSRegressorCV) -> dict[str, dict[str, Any]]:
    record, solver = record_of(model), "auto" if callable(model.solver) else model.solver
    return {
        "parameters": model.get_params(deep=False) | {"solver": solver},
        "function": function_parts(record.metamodel),
        "sparse_step": record.sparse_step._asdict(),
        "fitted": model.result_.attributes(),
    }


def load(path: str | PathLike[str]) -> RGSRegressor | RGSRegressorCV:
    """Read an estimator that `save` wrote. Nothing in the file is unpickled or run.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    RGSRegressor or RGSRegressorCV
        The fitted estimator.

    Raises
    ------
    InputError
        If the file is missing, damaged, of a newer format, or not a saved model, or if it no longer
        gives the predictions that are stored in it.

    Warns
    -----
    DataWarning
        If a file of an earlier format did not keep the order of some labels, or got a law wrong.
    """
    header, arrays = _read(Path(path))
    try:
        model = _rebuilt(header, arrays)
        found = faults(record_of(model).metamodel, model.centres_, header["version"])
    except InputError as error:
        raise InputError(f"{path} cannot be rebuilt. {error}") from None
    except REBUILD_ERRORS as error:
        raise InputError(
            f"{path} cannot be rebuilt into the model that was saved "
            f"({type(error).__name__}: {error}). Restore the file, or fit the model again."
        ) from None
    for fault in [*found, *spoiled_laws(model.laws_)]:
        warnings.warn(f"{path}: {fault}", DataWarning, stacklevel=2)
    return model


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    foreign = InputError(f"{path} is not a saved rgs-cvx model. Give a file that `save` wrote.")
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        with file:
            if not b"PK\x03\x04".startswith(file.read(4)):
                raise foreign
            with zipfile.ZipFile(file) as archive:
                if "header.npy" not in archive.namelist():
                    raise foreign
                size = sum(entry.file_size for entry in archive.infolist())
                require_floats(size / 8, f"Reading {path}", "Check that it is the right file")
                header = json.loads(_array(archive, "header.npy").tobytes())
                if not isinstance(header, dict) or header.get("format") != FORMAT:
                    raise foreign
                if header.get("version") not in range(1, VERSION + 1):
                    raise InputError(
                        f"{path} has format version {header.get('version')!r}, and this release "
                        f"reads up to {VERSION}. It is from a newer rgs-cvx: upgrade."
                    )
                return header, {
                    n.removesuffix(".npy"): _array(archive, n) for n in archive.namelist()
                }
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json each have errors of their own
        raise InputError(
            f"{path} is truncated or damaged ({error}). Copy it again, or fit the model again."
        ) from None


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # Reading a member to its end checks its CRC.
    return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)


@np.errstate(all="ignore")
def _rebuilt(
    header: dict[str, Any], arrays: dict[str, np.ndarray]
) -> RGSRegressor | RGSRegressorCV:
    parameters, saved, sparse, fitted = (
        {name: decode(data, arrays) for name, data in header[part].items()}
        for part in ("parameters", "function", "sparse_step", "fitted")
    )
    metamodel = rebuilt_function(upgraded_function(saved, version := header["version"]))
    require_same_predictions(metamodel, saved, sparse["y"])

    model, step = ESTIMATORS[header["class"]](**parameters), SparseStep(**sparse)
    fitted = upgraded_attributes(fitted, version, metamodel, step, model.constraints or ())
    if version < 5 and isinstance(model, RGSRegressorCV):
        model.max_centres = None
    # Formats 1 to 6 also hold any such attributes that a user had set.
    vars(model).update({name: v for name, v in fitted.items() if FITTED_NAME.fullmatch(name)})
    results = {name: fitted[f"{name}_"] for name in OF_THE_RECORD}
    record = FitRecord(metamodel, step, **results, jitter=fitted.get("jitter_", 0.0))
    show_result(model, FitResult.from_attributes(record, fitted))
    return model

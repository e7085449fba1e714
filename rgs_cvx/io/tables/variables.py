"""The named arrays of a NumPy, MATLAB, Parquet or Feather file. Nothing is ever unpickled."""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
import scipy.io

from rgs_cvx._util.errors import InputError
from rgs_cvx.io.tables.archives import File, require_unpacked_size, within_limit
from rgs_cvx.io.tables.sheet import require_table_size

# In place of an array that cannot be used, there is the reason. Only a .npy file has the name "".
Variables: TypeAlias = Iterator[tuple[str, np.ndarray | str]]
# The type of a compressed element in a MAT file, and how a frame of LZ4 or Zstandard begins.
MAT_COMPRESSED, FRAME_STARTS = 15, (0x184D2204, 0xFD2FB528)
PANDAS_INDEX = "__index_level_"


def reader_of(file: File) -> tuple[str, Callable[[File], Variables]] | None:
    """The name of the file's format and its reader, if it is one of these."""
    data = file.data
    if file.is_npz or data.startswith(b"\x93NUMPY"):
        return "NumPy", _of_numpy
    # The oldest format of MATLAB has no signature.
    is_old = file.source.lower().split(" in ")[0].endswith((".mat", ".mat.gz")) and 0 in data[:4]
    if data[124:128] in (b"\0\x01IM", b"\x01\0MI") or is_old:
        return "MATLAB", _of_matlab
    if data.startswith(b"PAR1") and b"\0" in data:
        return "Parquet", _of_parquet
    return ("Feather", _of_feather) if data.startswith(b"ARROW1\0") else None


def _of_numpy(file: File) -> Variables:
    if not file.is_npz:
        yield "", _array(file.data)
        return
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        require_unpacked_size(sum(entry.file_size for entry in archive.infolist()), file.source)
        for name in file.members:
            with archive.open(name) as stream:
                yield name.removesuffix(".npy"), _array(within_limit(stream, file.source))


def _array(data: bytes) -> np.ndarray | str:
    try:
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
    return "it is a pickle, which can run code; save it with the type float or str"


def _of_matlab(file: File) -> Variables:
    _require_matlab_size(file)
    with warnings.catch_warnings(action="ignore"):  # of objects, which are named below
        stored = scipy.io.loadmat(io.BytesIO(file.data), simplify_cells=True)
    found = {name: value for name, value in stored.items() if not name.startswith("__")}
    for name, value in found.items():
        yield from _fields(name, value, is_alone=len(found) == 1)


def _require_matlab_size(file: File) -> None:
    """The shapes of its variables do not tell what a struct or a cell holds."""
    data, at, size = file.data, 128, 0
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    while order and at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        part, at = data[at + 8 : at + 8 + length], at + 8 + length
        stream = zlib.decompressobj()
        while kind == MAT_COMPRESSED and part and not stream.eof:
            size, part = size + len(stream.decompress(part, 10**6)), stream.unconsumed_tail
            require_unpacked_size(size, file.source)


def _fields(name: str, value: Any, *, is_alone: bool = False) -> Variables:
    """A struct stands for its fields, whether it holds the columns or there is one for each run."""
    if isinstance(value, list) and value and all(isinstance(run, dict) for run in value):
        value = {field: [run.get(field) for run in value] for field in value[0]}
        value = {field: _stacked(cells) for field, cells in value.items()}
    if isinstance(value, dict):
        for field, part in value.items():
            yield from _fields(field if is_alone else f"{name}.{field}", part)
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield name, "it is a MATLAB object, such as a table; export it with writetable"
    elif scipy.sparse.issparse(value):
        yield name, "it is sparse; save full(...) of it"
    else:
        yield name, _stacked(value) if isinstance(value, list) else np.asarray(value)


def _stacked(cells: list[Any]) -> np.ndarray:
    """Vectors of one length are the rows of a matrix."""
    is_matrix = len({np.shape(cell) if isinstance(cell, np.ndarray) else () for cell in cells}) == 1
    return np.array(cells) if is_matrix and np.size(cells[0]) > 1 else np.fromiter(cells, object)


def _of_parquet(file: File) -> Variables:
    parquet = _arrow("pyarrow.parquet", file)
    facts = parquet.read_metadata(io.BytesIO(file.data))
    groups = [facts.row_group(k) for k in range(facts.num_row_groups)]
    require_unpacked_size(sum(group.total_byte_size for group in groups), file.source)
    # Repeated values take no room in the file, so they are counted, and text stays in dictionaries.
    cells = sum(group.column(k).num_values for group in groups for k in range(group.num_columns))
    require_table_size(facts.num_rows, cells, file.source)
    paths = [facts.schema.column(k).path for k in range(facts.num_columns)]
    return _of_arrow(parquet.ParquetFile(io.BytesIO(file.data), read_dictionary=paths).read())


def _of_feather(file: File) -> Variables:
    # Arrow does not tell sizes beforehand, but each compressed buffer begins with its own.
    words = np.frombuffer(file.data, "<u8", len(file.data) // 8)
    sizes = words[:-1][np.isin(words[1:] & 0xFFFFFFFF, FRAME_STARTS)]
    require_unpacked_size(sum(sizes[sizes < 2**48].tolist()), file.source)
    table = _arrow("pyarrow.ipc", file).open_file(file.data).read_all()
    require_table_size(table.num_rows, table.num_rows * table.num_columns, file.source)
    return _of_arrow(table)


def _of_arrow(table: Any) -> Variables:
    table.validate(full=True)
    # Pandas stores an index of equal steps as its ends alone.
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"]:
            steps = range(index["start"], index["stop"], index["step"])
            if len(steps) == table.num_rows:
                yield str(index["name"]), np.array(steps)
    for k, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        name = f"unnamed{k}" if name.startswith(PANDAS_INDEX) or not name else name
        if getattr(column.type, "storage_type", column.type).num_fields:
            yield name, "it has several values in a cell; give each a column"
        else:
            yield name, column.to_pandas(integer_object_nulls=True).to_numpy()


def _arrow(module: str, file: File) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{file.source} is a Parquet or Feather file, which needs pyarrow. Install the extra "
            "'parquet' of rgs-cvx, or run: pip install pyarrow."
        ) from None

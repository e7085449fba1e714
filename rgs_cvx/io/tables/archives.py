"""Taking a file out of .gz or .zip, without ever unpacking more than the limit."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.io.tables.names import find_name
from rgs_cvx.io.tables.text import MAX_FILE_MB, read_bytes, shown

GZIP, ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
# As in a .zip of .csv.gz files. An archive can be made to hold itself.
MOST_LAYERS = 2
# Beside a table, files with these names or endings only describe it.
COMPANIONS = {"readme", "license", "licence", ".md", ".pdf", ".png", ".jpg", ".html", ".docx"}
EXPORT = "Export the table as CSV"
UNPACK = "Unpack it, or pack the table as .gz or .zip"
# How each begins.
FOREIGN = {
    rb"MATLAB 7\.3": ("a MATLAB 7.3 file", "In MATLAB, save it again with save(..., '-v7')"),
    # As text, one of a single variable is a table.
    rb"# Created by Octave(.*?# name:){2}|Octave-1-": ("an Octave file", "Save it with save -v7"),
    rb"\x89HDF": ("an HDF5 or netCDF file", f"{EXPORT}, or its arrays with numpy.savez"),
    rb"CDF[\x01\x02\x05]": ("a netCDF file", f"{EXPORT}, or its arrays with numpy.savez"),
    rb"\x80[\x02-\x05]": (
        "a pickle, which can run code",
        "Write the table with to_csv or numpy.savez",
    ),
    rb"RD[XAB]\d\n|X\n\0\0": ("an R data file", "In R, write the table with write.csv"),
    rb"\xd0\xcf\x11\xe0": (
        "an old or encrypted Office file, such as .xls",
        "Save it as xlsx or CSV",
    ),
    rb"PK.{28}mimetypeapplication/vnd\.oasis": ("an OpenDocument file", "Save it as xlsx or CSV"),
    rb"SQLite format 3\0": ("an SQLite database", f"{EXPORT}, as with Optuna's trials_dataframe"),
    rb"\xff\xff\0\0\x07\0\0\0": ("a JMP table", EXPORT),
    rb"\$FL[23]@": ("an SPSS file", EXPORT),
    rb"<stata_dta>": ("a Stata file", EXPORT),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS file", EXPORT),
    rb"FEA1.*FEA1\Z": ("a Feather file of version 1", "Write it again with version 2"),
    rb"%PDF-": ("a PDF document", f"{EXPORT} from the program that made it"),
    rb"BZh\d1AY": ("a bzip2 archive", UNPACK),
    rb"\xfd7zXZ": ("an xz archive", UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", UNPACK),
    rb"Rar!\x1a": ("a RAR archive", UNPACK),
    rb".{257}ustar[\0 ][0 ]": ("a tar archive", UNPACK),
}


class File(NamedTuple):
    """``members`` are those of a zip that is a format of its own. ``sheet`` is yet to be found."""

    data: bytes
    source: str
    sheet: str | None = None
    members: tuple[str, ...] = ()

    @property
    def is_workbook(self) -> bool:
        return "[Content_Types].xml" in self.members

    @property
    def is_npz(self) -> bool:
        return bool(self.members) and all(name.endswith(".npy") for name in self.members)


def unpacked(path: Path, sheet: str | None, notes: list[str]) -> File:
    """The file, or the one inside it. Among several in a zip, ``sheet`` names it."""
    file = File(read_bytes(path), shown(path), sheet)
    for _ in range(MOST_LAYERS + 1):
        refuse_foreign(file.data, file.source)
        if file.data.startswith(GZIP):
            with damage_named(file.source, "gzip"), gzip.open(io.BytesIO(file.data)) as stream:
                file = file._replace(data=within_limit(stream, file.source))
        elif file.data.startswith(ZIP):
            kind = "zip archive, nor a readable xlsx"
            with damage_named(file.source, kind), zipfile.ZipFile(io.BytesIO(file.data)) as archive:
                whole = file._replace(members=tuple(archive.namelist()))
                if whole.is_workbook or whole.is_npz:
                    return whole
                file = _member(archive, file, notes)
        else:
            return file
    raise InputError(f"{shown(path)} is packed more than {MOST_LAYERS} times over. Unpack it.")


def _member(archive: zipfile.ZipFile, file: File, notes: list[str]) -> File:
    paths = [PurePosixPath(entry.filename) for entry in archive.infolist() if not entry.is_dir()]
    # An operating system adds hidden files of its own.
    paths = [path for path in paths if not path.name.startswith(".")]
    tables = [p for p in paths if COMPANIONS.isdisjoint((p.stem.lower(), p.suffix.lower()))]
    names, sheet = [str(path) for path in tables], file.sheet
    if not names:
        raise InputError(f"{file.source} holds no table. Give a zip archive that has one.")
    if sheet is not None and (name := find_name(sheet, names)):
        sheet = None
    elif len(names) == 1:
        (name,) = names
        if others := [str(path) for path in paths if path not in tables]:
            notes.append(f"Passed over {listed(others)} in {file.source}.")
    elif sheet is None:
        raise InputError(
            f"{file.source} has several files: {listed(names)}. Choose one with `sheet`."
        )
    else:
        raise unknown_name(f"file in {file.source}:", sheet, names)
    entry = next(e for e in archive.infolist() if str(PurePosixPath(e.filename)) == name)
    require_unpacked_size(entry.file_size, file.source)
    with archive.open(entry) as stream:
        return File(within_limit(stream, file.source), f"{name} in {file.source}", sheet)


def within_limit(stream: IO[bytes] | gzip.GzipFile, source: str) -> bytes:
    data = stream.read(MAX_FILE_MB * 10**6 + 1)
    require_unpacked_size(len(data), source)
    return data


def require_unpacked_size(size: int, source: str) -> None:
    if size > MAX_FILE_MB * 10**6:
        raise InputError(
            f"{source} unpacks to over the limit of {MAX_FILE_MB} MB. Save only the runs, or fewer."
        )


@contextmanager
def damage_named(source: str, kind: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source} is not a text file, nor a readable {kind} file ({error}). Copy it again, or "
            "save it as CSV."
        ) from None


def refuse_foreign(data: bytes, source: str) -> None:
    for signature, (kind, cure) in FOREIGN.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"{source} is {kind}, and is not read. {cure}.")

"""Reading a user's text file, whatever wrote it."""

import codecs
from pathlib import Path

from rgs_cvx.errors import InputError

MAX_FILE_MB = 50
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
BINARY_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY", b"PAR1")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, with plain newlines and no byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_MB * 10**6 + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_MB * 10**6:
        raise InputError(f"{path} is over the limit of {MAX_FILE_MB} MB. Give a smaller file.")
    not_text = InputError(f"{path} is not a text file. Save it as CSV.")
    if data.startswith(BINARY_SIGNATURES):
        raise not_text
    encoding = encoding or _detected(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"Line {line} of {path} is not valid {encoding}. Save the file as UTF-8, or for a "
            "table of runs name its encoding, as in --encoding cp1252."
        ) from None
    if "\0" in text:
        raise not_text
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _detected(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[offset::2].count(0) > len(data) / 3:
            return encoding
    return "utf-8"

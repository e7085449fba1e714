"""Reading a user's text file, whatever wrote it."""

import codecs
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

from rgs_cvx._util.errors import InputError

# A file is read whole, and its cells take several times its size.
MAX_FILE_MB = 50
STANDARD_INPUT = Path("-")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
WINDOWS_DEFAULT = "cp1252"


def shown(path: Path) -> str:
    return "standard input" if path == STANDARD_INPUT else str(path)


def read_bytes(path: Path) -> bytes:
    """The content of a file, or of standard input."""
    try:
        with nullcontext(sys.stdin.buffer) if path == STANDARD_INPUT else path.open("rb") as file:
            data = file.read(MAX_FILE_MB * 10**6 + 1)
    except OSError as error:
        raise InputError(f"Cannot read {shown(path)}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_MB * 10**6:
        raise InputError(
            f"{shown(path)} is over the limit of {MAX_FILE_MB} MB. Give a smaller file."
        )
    return data


def read_text(path: Path, encoding: str | None = None) -> str:
    return decoded(read_bytes(path), shown(path), encoding)[0]


def decoded(data: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with plain newlines and no byte-order mark, and the encoding that gave it."""
    not_text = InputError(f"{source} is not a text file. Save it as CSV, or a table as xlsx.")
    encoding = encoding or _detected(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if b"\0" in data and encoding == WINDOWS_DEFAULT:
            raise not_text from None
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"Line {line} of {source} is not valid {encoding}. Save the file as UTF-8, or for a "
            "table of runs give its `encoding`, such as cp1250."
        ) from None
    if "\0" in text:
        raise not_text
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _detected(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        # In UTF-16, every other byte of plain Latin text is 0: half of the file.
        if data[offset::2].count(0) > len(data) / 3:
            return encoding
    with suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8"
    # Digits are the same in every code page, so only the spelling of names can be off.
    return WINDOWS_DEFAULT

"""Writing a file whole or not at all."""

import os
import uuid
from pathlib import Path

from rgs_cvx._util.errors import InputError


def require_writable(path: Path) -> None:
    """Refuse, before any long work, a path that cannot be written."""
    try:
        usable = not path.is_dir() and path.parent.is_dir() and os.access(path.parent, os.W_OK)
    except OSError:
        usable = False
    if not usable:
        raise InputError(
            f"Cannot write {path}. Give a file name in a folder that you may write to."
        )


def write_atomically(path: Path, data: bytes) -> None:
    """Replace ``path`` in one step; after a failure, what was there is still there."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file. Give another name.")
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check the folder.") from None

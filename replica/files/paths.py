"""What a user gives as the name of a file."""

import os
from contextlib import suppress
from pathlib import Path

from symbolic.errors import InputError, excerpt


def as_path(given: object) -> Path:
    """Left to itself, `open` would take a number for a descriptor."""
    if not isinstance(given, str | bytes | os.PathLike) or "\0" in os.fsdecode(given):
        raise InputError(f"a file or folder is named by text or a Path, not {excerpt(repr(given))}")
    return Path(os.fsdecode(given))


def file_identity(path: Path) -> tuple[int, int] | str:
    """Equal for any two names of one file, hard links included. The file need not exist yet."""
    with suppress(OSError):
        # Some file systems do not number their files, and give 0.
        if (found := path.stat()).st_ino:
            return found.st_dev, found.st_ino
    return os.path.realpath(path)

"""Checking and comparing the file names that a user gives."""

import os
from contextlib import suppress
from pathlib import Path

from symbolic.errors import InputError, excerpt


def as_path(given: object) -> Path:
    """Convert a file name to a Path. Other types are refused, since `open` would take a number for a descriptor."""
    if not isinstance(given, str | bytes | os.PathLike) or "\0" in os.fsdecode(given):
        raise InputError(f"a file or folder is named by text or a Path, not {excerpt(repr(given))}")
    return Path(os.fsdecode(given))


def file_identity(path: Path) -> tuple[int, int] | str:
    """A key that is equal for any two names of one file, hard links included. The file need not exist yet."""
    with suppress(OSError):
        # Some file systems have no inode numbers, and report 0.
        if (status := path.stat()).st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(path)

"""What a user gives as the name of a file."""

import os
from pathlib import Path

from symbolic.errors import InputError, excerpt


def as_path(given: object) -> Path:
    """Left to itself, `open` would take a number for a descriptor."""
    if not isinstance(given, str | bytes | os.PathLike) or "\0" in os.fsdecode(given):
        raise InputError(f"a file or folder is named by text or a Path, not {excerpt(repr(given))}")
    return Path(os.fsdecode(given))

"""A hash of the source code, which distinguishes installs from git that share a version number."""

import hashlib
from functools import cache
from pathlib import Path

from amp import option_names
from numerics import progress
from symbolic import errors


@cache
def source_digest() -> str:
    """A hash of all the code that a run can depend on: this package and the two below it."""
    digest = hashlib.sha256()
    for module in (option_names, progress, errors):
        for source in sorted(Path(str(module.__file__)).parent.rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:12]

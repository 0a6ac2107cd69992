"""Writing files so that a failure never leaves half of one, or spoils the one that was there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from symbolic.errors import InputError


def writable(path: str | Path, suffixes: tuple[str, ...] = ()) -> Path:
    """Check an output path, before the work that it is for."""
    path = Path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write '{path}': its name must end in {' or '.join(suffixes)}")
    if os.path.isdir(path):
        raise InputError(f"cannot write '{path}': it is a folder; name a file")
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write '{path}': the folder '{path.parent}' does not exist; create it first")
    return path


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is complete."""
    path = writable(path)
    # A pipe or a device, such as /dev/stdout, is written to and never replaced.
    direct = path.exists() and not path.is_file()
    target = path if direct else path.resolve()
    scratch = path if direct else target.with_name(f".{os.getpid()}-{target.name}")
    try:
        yield scratch
        if not direct:
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write '{path}': {error.strerror or error}") from None
    finally:
        if not direct and os.path.lexists(scratch):
            scratch.unlink()


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def also_written(text: str, path: str | Path | None) -> str:
    """The text, after it has gone to `path` if there is one."""
    if path is not None:
        write_text(path, text)
    return text

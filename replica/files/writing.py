"""Writing files so that a failure never leaves half of one, or spoils the one that was there."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from replica.files.paths import as_path
from symbolic.errors import InputError

_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")


def writable(path: str | Path, suffixes: tuple[str, ...] = ()) -> Path:
    """Check an output path, before the work that it is for."""
    path = as_path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write '{path}': its name must end in {' or '.join(suffixes)}")
    if os.path.isdir(path):
        raise InputError(f"cannot write '{path}': it is a folder; name a file")
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write '{path}': the folder '{path.parent}' does not exist; create it first")
    if os.path.isfile(path) and _open_stream(path) is None and not os.access(path, os.W_OK):
        raise InputError(f"cannot write '{path}': it is read-only; choose another name, or make it writable")
    return path


def _open_stream(path: Path) -> int | None:
    """The descriptor through which this process already writes to the file, as it does after `>> log`."""
    named = _DESCRIPTOR.fullmatch(os.path.abspath(path))
    for descriptor in [int(named[1])] if named else [1, 2]:
        with suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A scratch file whose content goes to `path` once it is complete."""
    path = writable(path)
    try:
        stream = _open_stream(path)
        # A new file in its place would cut off a stream, a pipe, a device or a second link.
        in_place = stream is not None or (path.exists() and (not path.is_file() or path.stat().st_nlink > 1))
        with _copied_to(path, stream) if in_place else _moved_to(path.resolve()) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(f"cannot write '{path}': {error.strerror or error}") from None


@contextmanager
def _moved_to(target: Path) -> Iterator[Path]:
    # The folder is private, so nobody reads the content before it has the old file's mode.
    with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as folder:
        scratch = Path(folder, target.name)
        yield scratch
        if target.exists():
            old = target.stat()
            for owner in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
                with suppress(OSError):
                    os.chown(scratch, *owner)
            shutil.copymode(target, scratch)
        scratch.replace(target)


@contextmanager
def _copied_to(target: Path, stream: int | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, target.name)
        yield scratch
        # A reader that has had enough, as `head` does, is no failure.
        with suppress(BrokenPipeError):
            if stream is not None and sys.stdout is not None:
                sys.stdout.flush()
            with open(scratch, "rb") as source, open(target if stream is None else os.dup(stream), "wb") as sink:
                shutil.copyfileobj(source, sink)


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def also_written(text: str, path: str | Path | None) -> str:
    """The text, after it has gone to `path` if there is one."""
    if path is not None:
        write_text(path, text)
    return text

"""Writing files so that a failure never leaves half of one, or spoils the one that was there."""

import os
import re
import shutil
import signal
import stat
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from replica.files.paths import as_path
from symbolic.errors import InputError

_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")
_STOPPING_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class WriteError(InputError):
    """The destination cannot be written to, whatever the content."""


@contextmanager
def _as_write_error(path: Path, advice: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(f"cannot write '{path}': {error.strerror or error}{advice}") from None


def writable(path: str | Path, suffixes: tuple[str, ...] = ()) -> Path:
    """Check an output path before the computation starts. Permissions can mislead, so a write is also attempted."""
    path = as_path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write '{path}': its name must end in {' or '.join(suffixes)}")
    with _as_write_error(path, "; choose another place"):
        try:
            mode = path.stat().st_mode
        except (FileNotFoundError, NotADirectoryError):
            if not path.parent.is_dir():
                raise WriteError(
                    f"cannot write '{path}': the folder '{path.parent}' does not exist; create it first"
                ) from None
            _try_to_create(path.resolve())
            return path
        if stat.S_ISDIR(mode):
            raise WriteError(f"cannot write '{path}': it is a folder; name a file")
        if _open_stream(path) is not None:
            return path
        if not os.access(path, os.W_OK):
            raise WriteError(f"cannot write '{path}': it is read-only; choose another name, or make it writable")
        if stat.S_ISREG(mode):
            os.close(os.open(path, os.O_WRONLY))
            if _is_replaceable(path.resolve()):
                _try_to_create(path.resolve())
    return path


def _try_to_create(target: Path) -> None:
    with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as folder:
        # One byte is written, because an empty file can be created even on a full disk.
        Path(folder, target.name).write_bytes(b"\n")


def _is_replaceable(file: Path) -> bool:
    """Whether a new file can be renamed over this one. That would break a hard link, and the folder must allow it."""
    file_status, folder_status = file.stat(), file.parent.stat()
    is_protected = folder_status.st_mode & stat.S_ISVTX and file_status.st_uid != os.geteuid()
    return file_status.st_nlink == 1 and os.access(file.parent, os.W_OK) and not is_protected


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
    with _as_write_error(path):
        stream = _open_stream(path)
        if stream is not None or (path.exists() and not path.is_file()):
            delivery = _copied_to(path, stream)
        elif path.exists() and not _is_replaceable(path.resolve()):
            delivery = _written_over(path)
        else:
            delivery = _moved_to(path.resolve())
        with delivery as scratch:
            yield scratch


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
def _written_over(target: Path) -> Iterator[Path]:
    """Overwrite in place. That is not atomic, so signals are postponed, and a failure restores the old content."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as backup:
        scratch = Path(folder, target.name)
        yield scratch
        with open(target, "rb") as old:
            shutil.copyfileobj(old, backup)
        backup.seek(0)
        with open(scratch, "rb") as new, _signals_postponed():
            try:
                # The file is truncated last, so that on a full disk there is still room to restore the old content.
                with open(target, "r+b") as sink:
                    shutil.copyfileobj(new, sink)
                    sink.flush()
                    os.fsync(sink.fileno())
                    sink.truncate()
            except BaseException:
                with open(target, "r+b") as sink:
                    sink.writelines(backup)
                    sink.truncate()
                raise


@contextmanager
def _signals_postponed() -> Iterator[None]:
    """Deliver stopping signals after the block. Only the main thread can set handlers, or is interrupted by Ctrl-C."""
    received: list[int] = []
    try:
        with ExitStack() as handlers:
            for number in _STOPPING_SIGNALS:
                if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is not None:
                    previous_handler = signal.signal(number, lambda arrived, _: received.append(arrived))
                    handlers.callback(signal.signal, number, previous_handler)
            yield
    finally:
        for number in received:
            signal.raise_signal(number)


@contextmanager
def _copied_to(target: Path, stream: int | None) -> Iterator[Path]:
    """Copy the finished scratch file to a stream, a pipe or a device."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, target.name)
        yield scratch
        # It is not an error if the reader closes the pipe early, as `head` does.
        with suppress(BrokenPipeError):
            if stream is not None and sys.stdout is not None:
                sys.stdout.flush()
            with open(scratch, "rb") as source, open(target if stream is None else os.dup(stream), "wb") as sink:
                shutil.copyfileobj(source, sink)


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def also_written(text: str, path: str | Path | None) -> str:
    """Return the text, after writing it to `path` if one is given."""
    if path is not None:
        write_text(path, text)
    return text


def write_or_rescue(write: Callable[[Path], object], path: Path) -> None:
    """Call write(path). If the path cannot be written, save to a temporary folder and name that copy in the error."""
    try:
        write(path)
    except WriteError as error:
        with suppress(OSError, WriteError), ExitStack() as cleanup:
            rescued = Path(tempfile.mkdtemp(prefix="replica-"), path.name)
            cleanup.callback(rescued.parent.rmdir)
            write(rescued)
            cleanup.pop_all()
            error.args = (f"{error}; it was saved as '{rescued}' instead",)
        raise

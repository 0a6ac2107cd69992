"""Compiling a kernel once, and running it on several threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from numba import njit

from amp.source_digest import source_digest

# Sums may be reordered, so that they vectorize; NaN and inf must still come through.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
compiled: Any = partial(njit, nogil=True, **OPTIONS)
inlined: Any = partial(compiled, inline="always")
# Fewer products than this take only milliseconds, and waking an idle core can take as long, so they get one thread.
_LEAST_THREADED_PRODUCTS = 12_000_000


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled once and kept on disk; or in each process, where that cache cannot be written or read."""
    # Numba notices changes only to a kernel's own file, and not to those that it imports. It names the files of its
    # cache after the function, so each version of the code gets files of its own.
    function.__qualname__ += f"_{source_digest()}"
    uncached = compiled(function)
    try:
        cached = compiled(function, cache=True)
    except RuntimeError:
        return uncached
    _remove_other_versions(function, Path(cached.stats.cache_path))

    def call(*arguments: Any) -> Any:
        nonlocal cached
        try:
            return cached(*arguments)
        except (OSError, EOFError, UnpicklingError):
            # Only compiling touches the disk, so nothing has been added to the results yet.
            cached = uncached
            return uncached(*arguments)

    return call


def _remove_other_versions(function: Callable[..., Any], folder: Path) -> None:
    module = function.__module__.rpartition(".")[2]
    with suppress(OSError):
        for file in folder.glob(f"{module}.{function.__name__}[-_]*.nb[ci]"):
            if source_digest() not in file.name:
                file.unlink()


def split_over_threads(work: Callable[[int, int], object], count: int, products: int) -> None:
    """Calls work(first, last) on consecutive shares of range(count), one for each thread."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(int(os.environ.get("NUMBA_NUM_THREADS", cores)), count) if products > _LEAST_THREADED_PRODUCTS else 1
    if threads <= 1:
        work(0, count)
        return
    ends = [count * share // threads for share in range(threads + 1)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(work, ends[1:-1], ends[2:])
        work(0, ends[1])
        list(others)

"""Which runs fit in memory."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from symbolic.errors import InputError

# Any run takes this many bytes, for compiling and for the theory.
_OVERHEAD = 1e8
# A worker's interpreter and libraries take this many bytes. Those of this process are in use already.
_INTERPRETER = 2e8


class _CgroupFiles(NamedTuple):
    mount: str
    limit: str
    usage: str
    # The lines of memory.stat that count cached files. They are part of the usage, but give way when memory is needed.
    cached: tuple[str, str]


# The key is the name of the controller, which is empty in cgroup v2.
_CGROUPS = {
    "": _CgroupFiles("sys/fs/cgroup", "memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": _CgroupFiles(
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def bytes_needed(rank: int, vectors: int, groups: list[tuple[int, int]], algorithm: str) -> float:
    """A run's peak memory, for groups of (observations, p): the instance, its messages and intermediate arrays."""
    message_bytes = {"gamp": lambda p: 0, "rbp": lambda p: 32 * p * rank, "mc": lambda p: p * (50 + 12 * p)}[algorithm]
    per_edge = sum(count * (120 + 20 * p + rank / 2 + message_bytes(p)) for count, p in groups)
    return _OVERHEAD + per_edge + vectors * rank * 8 * (16 + 14 * len(groups))


def _used_in_cgroup(folder: Path, files: _CgroupFiles) -> int:
    used = 0
    with suppress(OSError, ValueError):
        used = int((folder / files.usage).read_text())
        statistics = map(str.split, (folder / "memory.stat").read_text().splitlines())
        used -= sum(int(size) for name, size in statistics if name in files.cached)
    return max(used, 0)


def free_in_cgroups(root: Path = Path("/")) -> Iterator[int]:
    """What is left in this process's cgroups and in all above them, which containers and batch systems limit."""
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        for files in (_CGROUPS[name] for name in controllers.split(",") if name in _CGROUPS):
            for level in (PurePosixPath(group), *PurePosixPath(group).parents):
                folder = root / files.mount / level.relative_to("/")
                # A level without a limit has no such file, or says "max".
                with suppress(OSError, ValueError):
                    yield max(int((folder / files.limit).read_text()) - _used_in_cgroup(folder, files), 0)


def _free_for_all_jobs() -> float:
    """psutil knows every operating system, but only the whole machine."""
    return min([psutil.virtual_memory().available, *free_in_cgroups()])


def _free_for_each_job() -> float:
    """What `ulimit -v` and `ulimit -d` leave to this process. A worker has the same limits, and about the same size."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    used = process.memory_info()
    limits = [(process.rlimit(psutil.RLIMIT_AS)[0], used.vms), (process.rlimit(psutil.RLIMIT_DATA)[0], used.data)]
    return min((max(limit - size, 0) for limit, size in limits if limit != psutil.RLIM_INFINITY), default=math.inf)


def available_memory() -> float:
    return min(_free_for_all_jobs(), _free_for_each_job())


def check_memory(needed: float, jobs: int = 1) -> None:
    """`needed` is for each of the jobs that run on this machine, of which there may be none."""
    if jobs and needed > (allowed := _free_for_each_job()):
        raise InputError(
            f"this needs about {needed / 1e9:.3g} GB of memory and the limit on this process leaves "
            f"{allowed / 1e9:.3g} GB; use a smaller n or rank, or raise `ulimit -v` and `ulimit -d`"
        )
    total = jobs * (needed + _INTERPRETER) if jobs > 1 else jobs * needed
    if total > (free := _free_for_all_jobs()):
        raise InputError(
            f"this needs about {total / 1e9:.3g} GB of memory and {free / 1e9:.3g} GB is free; "
            "use a smaller n or rank" + (", or fewer jobs" if jobs > 1 else "")
        )

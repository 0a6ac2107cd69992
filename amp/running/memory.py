"""Which runs fit in memory."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from symbolic.errors import InputError

# For each list of controllers that can limit memory, in cgroup v2 and v1: its mount, and the file with the limit.
_CGROUP_LIMITS = {"": ("sys/fs/cgroup", "memory.max"), "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes")}


def bytes_needed(rank: int, vectors: int, groups: list[tuple[int, int]], algorithm: str) -> float:
    """A run's peak, for groups of (observations, p): the instance, its messages and the arrays between."""
    own = {"gamp": lambda p: 0, "rbp": lambda p: 32 * p * rank, "mc": lambda p: p * (50 + 12 * p)}[algorithm]
    per_edge = sum(count * (120 + 20 * p + rank / 2 + own(p)) for count, p in groups)
    return 3e8 + per_edge + vectors * rank * 8 * (16 + 14 * len(groups))


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """Those of this process's cgroups and of all above them, which containers and batch systems set."""
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        for mount, name in (_CGROUP_LIMITS[own] for own in controllers.split(",") if own in _CGROUP_LIMITS):
            for level in (PurePosixPath(group), *PurePosixPath(group).parents):
                # A level without a limit has no such file, or says "max".
                with suppress(OSError, ValueError):
                    yield int((root / mount / level.relative_to("/") / name).read_text())


def available_memory() -> float:
    """psutil knows every operating system, but only the whole machine."""
    return min([psutil.virtual_memory().available, *cgroup_limits()])


def check_memory(needed: float, jobs: int = 1) -> None:
    available = available_memory()
    if needed * jobs > available:
        raise InputError(
            f"this needs about {needed * jobs / 1e9:.3g} GB of memory and {available / 1e9:.3g} GB is free; "
            "use a smaller n or rank" + ", or fewer jobs" * (jobs > 1)
        )

"""Which runs fit in memory."""

import math
import os
from pathlib import Path

from symbolic.errors import InputError


def bytes_needed(rank: int, vectors: int, groups: list[tuple[int, int]], algorithm: str) -> float:
    """A run's peak, for groups of (observations, p): the instance, its messages and the arrays between."""
    per_edge = sum(count * (100 + 20 * p + rank / 8 + 32 * p * rank * (algorithm == "rbp")) for count, p in groups)
    return 3e8 + per_edge + vectors * rank * 8 * (20 + 3 * len(groups))


def available_memory() -> float:
    limits = [math.inf]
    if hasattr(os, "sysconf") and "SC_PHYS_PAGES" in os.sysconf_names:
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name, marker, unit in (
        ("/proc/meminfo", "MemAvailable:", 1024),
        ("/sys/fs/cgroup/memory.max", "", 1),
    ):
        if os.path.exists(name):
            words = Path(name).read_text().partition(marker)[2].split() if marker else Path(name).read_text().split()
            limits += [int(words[0]) * unit] if words and words[0].isdigit() else []
    return min(limits)


def check_memory(needed: float, jobs: int = 1) -> None:
    available = available_memory()
    if needed * jobs > available:
        raise InputError(
            f"this needs about {needed * jobs / 1e9:.3g} GB of memory and {available / 1e9:.3g} GB is free; "
            "use a smaller n or rank" + ", or fewer jobs" * (jobs > 1)
        )

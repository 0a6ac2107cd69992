"""The state that calls share within a process: bounded caches, and one lock. This module is quick to import."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

# A model has a few definitions and sets of equations, so this cache holds about a dozen models. The bound keeps the
# memory from growing in a loop over many models.
recent_models = lru_cache(maxsize=48)
# A model has some tens of expressions that are worth caching, so this cache serves about as many models.
recent_expressions = lru_cache(maxsize=256)

_lock = threading.RLock()


@contextmanager
def exclusive() -> Iterator[None]:
    """Let one thread run at a time: the precision of Arb and mpmath is global, and equations grow as they are used."""
    with _lock:
        yield


def _renew_lock() -> None:
    """Give a forked child a new lock, because the thread that held the old one does not exist there."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)

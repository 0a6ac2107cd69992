"""What calls share within a process: bounded caches, and one lock. This module imports nothing heavy."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

# What is derived is kept for about a dozen models, so that a loop over more does not grow. A model has a few
# definitions and sets of equations, and some tens of expressions that are worth keeping.
recent_models, recent_expressions = lru_cache(maxsize=48), lru_cache(maxsize=256)

_lock = threading.RLock()


@contextmanager
def exclusive() -> Iterator[None]:
    """Threads take turns: Arb and mpmath have one precision for all, and equations grow as they are used."""
    with _lock:
        yield


def _renew_lock() -> None:
    """The thread that held it does not exist in a forked child."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)

"""Long work reports its progress to whoever listens; by default nobody does."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Reporter = Callable[[Iterable[Any], int, str], Iterable[Any]]
_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)
# Work first says what it is doing after this many seconds, so that a quick call stays silent.
_FIRST_WAIT = 3.0
# Each later wait is this many times the last, so that long work does not fill the screen.
_SLOWING = 1.5
# No wait is longer than this many seconds, so that the work never seems to hang.
_LONGEST_WAIT = 60


def track(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    reporter = _reporter.get()
    if reporter is None:
        return items
    return reporter(items, len(items) if isinstance(items, Sequence) else total or 0, description)


@contextmanager
def reporting(reporter: Reporter) -> Iterator[None]:
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)


@contextmanager
def doing(description: str) -> Iterator[None]:
    """For work that has no steps to count."""
    steps = iter(track(iter([None]), description))
    next(steps)
    try:
        yield
    finally:
        next(steps, None)


@contextmanager
def heartbeat(say: Callable[[str], None]) -> Iterator[None]:
    """Unless somebody listens already, say now and then what is under way; from a thread, as one step can be long."""
    if _reporter.get() is not None:
        yield
        return
    under_way, finished, started = dict[object, str](), threading.Event(), time.monotonic()

    def report(items: Iterable[Any], total: int, description: str) -> Iterator[Any]:
        task = object()
        try:
            under_way[task] = description
            for number, item in enumerate(items, 1):
                under_way[task] = f"{description}, {number} of {total}" if total > 1 else description
                yield item
        finally:
            del under_way[task]

    def beat() -> None:
        wait = _FIRST_WAIT
        while not finished.wait(wait):
            first, *inner = list(under_way.values()) or ["Working"]
            parts = [first, *(description[0].lower() + description[1:] for description in inner)]
            say(f"{'; '.join(parts)} ({time.monotonic() - started:.0f} s)")
            wait = min(wait * _SLOWING, _LONGEST_WAIT)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        with reporting(report):
            yield
    finally:
        finished.set()
        thread.join()

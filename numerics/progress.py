"""Long loops report their progress to whoever listens; by default nobody does."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Reporter = Callable[[Iterable[Any], int, str], Iterable[Any]]
_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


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

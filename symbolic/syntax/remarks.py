"""Remarks on how a user's text was interpreted. They are collected inside `listening()`, and dropped otherwise."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_remarks: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


def remark(text: str) -> None:
    remarks = _remarks.get()
    if remarks is not None and text not in remarks:
        remarks.append(text)


@contextmanager
def listening() -> Iterator[list[str]]:
    remarks: list[str] = []
    token = _remarks.set(remarks)
    try:
        yield remarks
    finally:
        _remarks.reset(token)

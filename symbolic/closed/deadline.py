"""A time limit for symbolic work, which can otherwise run for ever."""

import inspect
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

Result = TypeVar("Result")


class _OutOfTime(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def within(seconds: float, work: Callable[[], Result]) -> Result | None:
    """The result of `work`, or None if it takes longer. A profile hook works in any thread, as a signal does not."""
    deadline, previous = time.monotonic() + seconds, sys.getprofile()

    def watch(frame: FrameType, event: str, argument: object) -> None:
        # Only on entering a plain function of SymPy: an exception raised in a finalizer would be lost.
        if (
            event == "call"
            and time.monotonic() > deadline
            and "sympy" in frame.f_code.co_filename
            and not frame.f_code.co_flags & inspect.CO_GENERATOR
        ):
            raise _OutOfTime

    if seconds <= 0:
        return None
    sys.setprofile(watch)
    try:
        return work()
    except _OutOfTime:
        return None
    finally:
        sys.setprofile(previous)

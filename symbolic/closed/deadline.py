"""A time limit for symbolic work, which can otherwise run for ever."""

import ctypes
import inspect
import sys
import threading
from collections.abc import Callable
from traceback import walk_stack
from typing import TypeVar

import mpmath

Result = TypeVar("Result")
# Once time is up, the watcher checks at this interval, in seconds, whether the work can be stopped safely.
_RETRY_SECONDS = 0.005


class _OutOfTime(BaseException):
    """This is not an Exception, so that SymPy's own handlers let it through."""


def _can_be_stopped(thread: int) -> bool:
    """Whether the thread is in a plain function of SymPy, and not in an import, which would be left half done."""
    stack = [frame.f_code for frame, _ in walk_stack(sys._current_frames()[thread])]
    work_stack = stack[: next((depth for depth, code in enumerate(stack) if code is within.__code__), 0)]
    in_sympy = (
        bool(work_stack) and "sympy" in work_stack[0].co_filename and not work_stack[0].co_flags & inspect.CO_GENERATOR
    )
    return in_sympy and not any(code.co_name == "<module>" for code in work_stack)


def within(seconds: float, work: Callable[[], Result]) -> Result | None:
    """The result of `work`, or None if it takes longer.

    A second thread interrupts it. A signal would reach only the main thread, and a profile or trace hook belongs to
    the user's profiler or debugger.
    """
    if seconds <= 0:
        return None
    worker, finished, precision = threading.get_ident(), threading.Event(), mpmath.mp.prec

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            wait = _RETRY_SECONDS
            if _can_be_stopped(worker):
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(worker), ctypes.py_object(_OutOfTime))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        try:
            return work()
        finally:
            # An exception that is already on its way arrives here at the latest.
            finished.set()
            watcher.join()
    except _OutOfTime:
        finished.set()
        mpmath.mp.prec = precision
        return None

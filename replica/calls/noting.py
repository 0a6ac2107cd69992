"""Logging the progress of a call, and adding the remarks on how its input was read to the notes of its result."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from numerics.progress import heartbeat
from symbolic.syntax.remarks import listening

_LOG = logging.getLogger("replica")
Call = TypeVar("Call", bound=Callable[..., Any])


@contextmanager
def logged() -> Iterator[None]:
    with heartbeat(_LOG.info) if _LOG.isEnabledFor(logging.INFO) else nullcontext():
        yield


def noted(function: Call) -> Call:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with listening() as remarks, logged():
            result = function(*arguments, **keywords)
        return replace(result, notes=(*remarks, *result.notes)) if remarks else result

    return cast(Call, call)

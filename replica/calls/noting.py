"""A call's result, with the remarks on how its input was read among its notes."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from symbolic.syntax.remarks import listening

Call = TypeVar("Call", bound=Callable[..., Any])


def noted(function: Call) -> Call:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with listening() as remarks:
            result = function(*arguments, **keywords)
        return replace(result, notes=(*remarks, *result.notes)) if remarks else result

    return cast(Call, call)

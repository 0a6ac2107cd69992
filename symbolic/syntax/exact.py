"""Converting a user's numbers to exact SymPy numbers: 1.6, "1.6" and "8/5" all become 8/5."""

import numbers
import re
from collections.abc import Mapping, Sized
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import mpmath
import numpy as np
from sympy import Basic, Expr, Float, Rational

from symbolic.errors import InputError, excerpt
from symbolic.syntax.formula_text import formula_text
from symbolic.syntax.parser import MAX_NUMBER_BITS, parse_formula

NumberLike: TypeAlias = int | float | str | Fraction | Decimal | mpmath.mpf | Expr
# No model needs a longer list of numbers, and reading a longer one would take seconds.
MAX_LIST = 1000


def unwrapped(value: Any) -> Any:
    """A NumPy array as its one number or as a list, and NumPy's truth values as Python's."""
    if isinstance(value, np.ndarray) and value is not np.ma.masked:
        return unwrapped(value[()]) if value.ndim == 0 else list(value)
    return bool(value) if isinstance(value, np.bool_) else value


def exact(value: NumberLike, what: str = "a number") -> Expr:
    value = unwrapped(value)
    if isinstance(value, Basic) and not value.free_symbols and value.is_extended_real:
        return rationalized(value)
    if isinstance(value, mpmath.mpf) and mpmath.isfinite(value):
        return Rational(*map(int, mpmath.libmp.to_rational(value._mpf_)))
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal | mpmath.mpf):
        raise InputError(f"{what} must be a number such as 1.6 or '8/5', not {excerpt(repr(value))}")
    if isinstance(value, int) and value.bit_length() > MAX_NUMBER_BITS:
        raise InputError(f"{what} is too large; numbers may have {MAX_NUMBER_BITS} bits")
    try:
        return parse_formula(str(value))
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def rationalized(expression: Expr) -> Expr:
    """`expression` with each float replaced by the decimal it prints as."""
    return expression.xreplace({number: Rational(str(number)) for number in expression.atoms(Float)})


def check_count(items: Sized, what: str, most: int) -> None:
    """Refuse too many items. Call it before the items are parsed, so that the refusal is quick."""
    if len(items) > most:
        raise InputError(f"there are {len(items)} {what}; give at most {most}")


def exact_list(value: Any, what: str, most: int = MAX_LIST) -> list[Expr]:
    """One number, a sequence of numbers, or text such as "2,3"."""
    value = unwrapped(value)
    if isinstance(value, str):
        value = re.split(r"(?<!\\),", value)
    elif not hasattr(value, "__len__") or isinstance(value, Mapping | bytes | np.ndarray):
        value = [value]
    if len(value) == 0:
        raise InputError(f"{what} is empty; give a number")
    check_count(value, f"values of {excerpt(str(what))}", most)
    return [exact(item, what) for item in value]


def written(value: Expr) -> str:
    """An exact number as text that `exact` reads back, as a decimal where that is exact."""
    if value.is_infinite:
        return "inf" if value > 0 else "-inf"
    if value.is_Rational and not value.is_Integer:
        places = next((k for k in range(1, 120) if 10**k % value.q == 0), None)
        if places:
            return str(Decimal(f"{value * 10**places}e-{places}")).lower()
    return formula_text(value)

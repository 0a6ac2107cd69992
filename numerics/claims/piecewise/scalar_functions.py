"""A formula as a scalar function in interval arithmetic.

Unlike compiled code it allows cases, and it is cheap for one point.
"""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from flint import arb
from sympy import Basic, Piecewise, Symbol, true

from numerics.methods.arithmetic import Arithmetic, sign_of

Values: TypeAlias = Mapping[Symbol, arb]

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(arb, name) for name in ("exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")},
    "erf": arb.erf,
    "erfc": arb.erfc,
    "H": lambda t: (t / arb(2).sqrt()).erfc() / 2,
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: math.prod(factors),
    "Pow": operator.pow,
    "Abs": abs,
    "sign": arb.sgn,
    "Heaviside": lambda t, _: (1 + t.sgn()) / 2,
    "Max": lambda *values: max(values, key=arb.mid),
    "Min": lambda *values: min(values, key=arb.mid),
    "StrictLessThan": operator.lt,
    "StrictGreaterThan": operator.gt,
    "LessThan": lambda a, b: not a > b,
    "GreaterThan": lambda a, b: not a < b,
    "Equality": arb.overlaps,
    "Unequality": lambda a, b: not a.overlaps(b),
    "And": lambda *conditions: all(conditions),
    "Or": lambda *conditions: any(conditions),
    "Not": operator.not_,
}


def scalar_function(formula: Basic, arithmetic: Arithmetic) -> Callable[[Values], Any]:
    """Raises NotImplementedError for what is not elementary, such as a Gaussian average."""
    if formula.is_Symbol:
        return operator.itemgetter(formula)
    if formula.is_Atom:
        constant = formula == true if formula.is_Boolean else _number(formula, arithmetic)
        return lambda _: constant
    if isinstance(formula, Piecewise):
        cases = [[scalar_function(part, arithmetic) for part in case] for case in formula.args]
        return lambda values: next((value(values) for value, holds in cases if holds(values)), arb("nan"))
    if type(formula).__name__ not in _OPERATIONS:
        raise NotImplementedError(type(formula).__name__)
    operation, parts = _OPERATIONS[type(formula).__name__], [scalar_function(part, arithmetic) for part in formula.args]
    if formula.is_Pow and formula.exp.is_Integer:
        return lambda values: _integer_power(parts[0](values), int(formula.exp))
    return lambda values: operation(*[part(values) for part in parts])


def _number(atom: Basic, arithmetic: Arithmetic) -> arb:
    return arithmetic.number(atom) if atom.is_extended_real else arb("nan")


def _integer_power(base: arb, exponent: int) -> arb:
    """Arb's power is undefined on an interval that contains 0, so that case is bounded here."""
    return base**exponent if sign_of(base) or exponent < 0 else arb(0, base.abs_upper() ** exponent)

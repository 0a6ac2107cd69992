"""The record of a closed form, and the solution of an equation that is linear in one parameter."""

from collections.abc import Sequence
from dataclasses import dataclass

from sympy import Dummy, Expr, Symbol, false, sqrt, true
from sympy.logic.boolalg import Boolean

from symbolic.algebra.symbols import lam
from symbolic.algebra.tidying import natural
from symbolic.closed.domains import all_positive
from symbolic.models.parameters import Parameter
from symbolic.models.spec import Spec
from symbolic.theory.series import is_closed, simplest


@dataclass(frozen=True)
class ClosedForm:
    name: str
    about: str
    # This is None if the condition is the whole statement, or if the quantity does not exist (the condition is false).
    expression: Expr | None
    condition: Boolean = true


def none(name: str, about: str) -> ClosedForm:
    return ClosedForm(name, about, None, false)


def in_units(spec: Spec, expression: Expr) -> Expr:
    """Set λ = 1 where it only fixes the unit of the signal."""
    return expression.subs(lam, 1) if spec.noiseless or spec.ignores_lambda else expression


def solved_for(parameter: Parameter, equation: Expr, parameters: Sequence[Parameter]) -> tuple[Expr, Boolean] | None:
    """The value at which `equation` vanishes and where it lies in the domain, if the equation is linear in it."""
    symbol, squared = parameter.symbol, parameter.symbol == lam
    unknown = Dummy(positive=True)
    inner = {node: Dummy(positive=True) for node in _opaque(equation, symbol)}
    hidden = equation.xreplace(inner).subs(symbol, sqrt(unknown) if squared else unknown)
    polynomial = hidden.together().as_numer_denom()[0].as_poly(unknown)
    if polynomial is None or polynomial.degree() != 1:
        return None
    slope, constant = polynomial.all_coeffs()
    value = natural(simplest(-constant / slope).xreplace({dummy: node for node, dummy in inner.items()}))
    bounds = []
    if is_closed(value):
        if parameter.low.is_finite:
            bounds.append(value - parameter.low)
        if parameter.high.is_finite:
            bounds.append(parameter.high - value)
    return (root(value) if squared else value), all_positive(bounds, parameters)


def _opaque(expression: Expr, symbol: Symbol) -> set[Expr]:
    """The radicals and integrals that are free of the symbol, which polynomial algebra must treat as constants."""
    if expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer):
        return set().union(*(_opaque(part, symbol) for part in expression.args))
    is_opaque = not expression.is_Atom and not expression.has(symbol)
    return {expression} if is_opaque and (expression.is_positive or not is_closed(expression)) else set()


def root(value: Expr) -> Expr:
    numerator, denominator = value.as_numer_denom()
    if numerator.is_negative:
        numerator, denominator = -numerator, -denominator
    return sqrt(numerator) / sqrt(denominator) if numerator.is_positive else sqrt(value)

"""The value of a formula, with its Gaussian averages, in interval arithmetic at exact or nearly exact parameters."""

from collections.abc import Mapping
from typing import Any

from flint import arb
from sympy import Abs, Dummy, Expr, Heaviside, Integral, Max, Min, Pow, S, Symbol, oo, sign
from sympy.core.relational import Relational

from numerics.compile.compiled import value_of
from numerics.compile.constants import Constants
from numerics.methods.arithmetic import Arithmetic, balls, correct_digits, sign_of
from symbolic.algebra.code_printing import CountSum
from symbolic.algebra.functions import normal_density
from symbolic.algebra.gaussian import GaussianAverage
from symbolic.algebra.symbols import x
from symbolic.errors import InputError, NoAnswerError

_COMPARING = (Max, Min, Abs, sign, Heaviside, Relational)


def _with_integrals(formula: Expr) -> Expr:
    def integral(node: Expr) -> Expr:
        variable, low, high = node.limits[0] if isinstance(node, Integral) else (node.variable, -oo, oo)
        body = node.function if isinstance(node, Integral) else normal_density(variable) * node.body
        constant, varying = body.as_independent(variable, as_Add=False)
        if isinstance(node, CountSum) or any(
            inner.has(variable) and variable in inner.free_symbols for inner in varying.atoms(Integral)
        ):
            raise InputError("an integral inside an integral cannot be evaluated here; close the inner one")
        return constant * Integral(varying.xreplace({variable: x}), (x, low, high))

    return formula.replace(lambda node: isinstance(node, Integral | GaussianAverage), integral)


def _without_cases(formula: Expr, arithmetic: Arithmetic, near: Mapping[Symbol, Any]) -> Expr:
    """Decide the steps and conditions in the symbols of `near`, since compiled code has neither."""

    def decided(node: Expr) -> Expr:
        is_step = isinstance(node, Heaviside)
        side = sign_of(ball_of(node.args[0] if is_step else node.lhs - node.rhs, arithmetic, {}, near))
        return Heaviside(side) if is_step else node.func(side, 0)

    cases = [node for node in formula.atoms(Heaviside, Relational) if node.free_symbols <= near.keys()]
    return formula.xreplace({node: decided(node) for node in cases})


def ball_of(
    formula: Expr,
    arithmetic: Arithmetic,
    exact: Mapping[Symbol, Expr],
    near: Mapping[Symbol, Any] | None = None,
) -> arb:
    """NaN where the formula has no real value. `near` holds the symbols whose values are intervals."""
    # A value in an exponent is substituted as an interval, since the exact 4^R can have millions of digits.
    raised = {symbol for power in formula.atoms(Pow) for symbol in power.exp.free_symbols if symbol in exact}
    near = {**(near or {}), **{symbol: arithmetic.number(exact[symbol]) for symbol in raised}}
    # So is an average that is compared with something, which SymPy would integrate for minutes to compare.
    compared = {average for node in formula.atoms(*_COMPARING) for average in node.atoms(GaussianAverage)}
    names = {
        average: Dummy(real=True)
        for average in compared
        if average.free_symbols <= {*exact, *near} and average != formula
    }
    near |= {name: ball_of(average, arithmetic, exact, near) for average, name in names.items()}
    formula = formula.xreplace(names).xreplace(
        {symbol: value for symbol, value in exact.items() if symbol not in raised}
    )
    if formula.has(S.ImaginaryUnit, S.NaN, S.ComplexInfinity) or any(
        part.is_number and part.is_extended_real is False for part in formula.atoms(Pow)
    ):
        return arb("nan")
    formula = _without_cases(formula, arithmetic, near)
    if formula.has(S.NaN):
        return arb("nan")
    constants = Constants(arithmetic, near)
    value = value_of(_with_integrals(formula), arithmetic, constants)
    if not all(number.is_finite() for key, number in constants.items() if isinstance(key, Integral)):
        raise NoAnswerError("an integral in the formula does not converge, or its integrand is not real")
    return value


def value_at(formula: Expr, exact: Mapping[Symbol, Expr], digits: int) -> arb:
    """An interval with `digits` correct, unless the value is 0 or not real."""
    for working in (digits + 8, 2 * digits + 40):
        with balls(working) as arithmetic:
            value = ball_of(formula, arithmetic, exact)
        if correct_digits(value) > digits + 2:
            break
    return value

"""Putting expressions in the form that a reader expects. It avoids `simplify`, whose running time is unbounded."""

from sympy import Add, Expr, Function, Integral, Mul, Rational, S, powsimp

from symbolic.algebra.gaussian import GaussianAverage
from symbolic.algebra.symbols import lam
from symbolic.sharing import recent_expressions

# A sum is written so that it is positive at this point of the physical range, which gives 1 - m and not m - 1.
_TYPICAL = {"Q": S.One, "p": S(2), "q": Rational(2, 5), "alpha": S(7), "flip": Rational(1, 9)}
# Any other symbol takes this value, which puts the overlap m below q and Q.
_DEFAULT_TYPICAL = Rational(1, 3)


def _is_algebraic(node: Expr) -> bool:
    return (node.is_Add or node.is_Mul) and not node.atoms(Function, Integral, GaussianAverage)


@recent_expressions
def tidy(expression: Expr) -> Expr:
    """Factor algebraic parts where that shortens them, and write each sum with its natural sign."""
    if not isinstance(expression, Expr) or not expression.args:
        return expression
    if isinstance(expression, Integral):
        return expression.func(tidy(expression.function), *expression.limits)
    if _is_algebraic(expression):
        return min(natural(expression), natural(expression.factor()), key=lambda form: form.count_ops())
    rebuilt = expression.func(*map(tidy, expression.args))
    return (
        natural(powsimp(rebuilt, combine="exp")) if rebuilt.is_Mul else natural(rebuilt) if rebuilt.is_Pow else rebuilt
    )


def natural(expression: Expr) -> Expr:
    """Write each sum so that it is positive in the physical range, and factor λ² out of the terms that contain it."""
    if expression.is_Add:
        if not _is_algebraic(expression):
            return expression
        coefficients = [term / lam**2 for term in expression.args if term.has(lam) and not (term / lam**2).has(lam)]
        if len(coefficients) < 2:
            return Add(*map(natural, expression.args))
        rest = expression - Add(*(lam**2 * term for term in coefficients))
        return natural(lam**2 * Add(*coefficients)) + natural(rest)
    sign, factors = S.One, []
    for factor in Mul.make_args(expression):
        base, exponent = factor.as_base_exp() if factor.is_Pow else (factor, S.One)
        if base.is_Add and _is_algebraic(base):
            if exponent.is_Integer and _is_negative(base):
                sign, base = sign * (-1) ** exponent, -base
            factor = natural(base) ** exponent
        factors.append(factor)
    return Mul(sign, *factors)


def _is_negative(total: Expr) -> bool:
    if any(not symbol.is_positive for symbol in total.free_symbols):
        return all(term.could_extract_minus_sign() for term in total.args)
    point = {s: _TYPICAL.get(s.name.rstrip("0123456789_"), _DEFAULT_TYPICAL) for s in total.free_symbols}
    return bool(total.xreplace(point).is_negative)

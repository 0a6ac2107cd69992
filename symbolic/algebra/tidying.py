"""Putting expressions in the shape a reader expects, with bounded work: no call to `simplify`."""

from sympy import Add, Expr, Function, Integral, Mul, Rational, S, powsimp

from symbolic.algebra.gaussian import GaussianAverage
from symbolic.algebra.symbols import lam
from symbolic.sharing import recent_expressions

# A point in the physical range, at which a sum is written so as to be positive: 1 - m, not m - 1.
_TYPICAL = {"Q": S.One, "p": S(2), "q": Rational(2, 5), "alpha": S(7), "flip": Rational(1, 9)}
_OTHERWISE = Rational(1, 3)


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
    """The factors of a product with their natural signs, and λ² taken out of the terms that have it."""
    if expression.is_Add:
        if not _is_algebraic(expression):
            return expression
        strong = [term / lam**2 for term in expression.args if term.has(lam) and not (term / lam**2).has(lam)]
        if len(strong) < 2:
            return Add(*map(natural, expression.args))
        rest = expression - Add(*(lam**2 * term for term in strong))
        return natural(lam**2 * Add(*strong)) + natural(rest)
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
    point = {s: _TYPICAL.get(s.name.rstrip("0123456789_"), _OTHERWISE) for s in total.free_symbols}
    return bool(total.xreplace(point).is_negative)

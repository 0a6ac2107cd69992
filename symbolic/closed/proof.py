"""Symbolic proofs that two formulas agree. A failure proves nothing."""

from collections.abc import Sequence

from sympy import (
    Abs,
    Add,
    Dummy,
    Expr,
    Function,
    Interval,
    Mul,
    Pow,
    S,
    Set,
    Symbol,
    expand_log,
    log,
    simplify,
)
from sympy.logic.boolalg import Boolean

from symbolic.algebra.gaussian import GaussianAverage
from symbolic.algebra.symbols import m
from symbolic.closed.algebraic import vanishing_factors
from symbolic.closed.domains import ranges
from symbolic.models.parameters import Parameter


def _covering(allowed: Set) -> Expr | None:
    """An expression in one positive symbol that runs over the interval, so that SymPy can see signs."""
    if not isinstance(allowed, Interval) or allowed.start.is_infinite:
        return None
    t = Dummy(positive=True)
    return allowed.start + (t if allowed.end.is_infinite else (allowed.end - allowed.start) * t / (1 + t))


def coverings(condition: Boolean, parameters: Sequence[Parameter]) -> dict[Symbol, Expr]:
    covers = {symbol: _covering(allowed) for symbol, allowed in ranges(condition, parameters).items()}
    return {symbol: cover for symbol, cover in covers.items() if cover is not None}


def canonical(expression: Expr) -> Expr:
    """Factor the arguments of roots, absolute values and logarithms, so that SymPy splits off positive factors."""
    if expression.is_Atom or not isinstance(expression, Expr):
        return expression
    parts = [canonical(part) for part in expression.args]
    if isinstance(expression, Pow) and not expression.exp.is_Integer and not expression.base.is_number:
        numerator, denominator = parts[0].factor().as_numer_denom()
        return (
            numerator.factor() ** parts[1] / denominator.factor() ** parts[1]
            if denominator.is_positive
            else parts[0].factor() ** parts[1]
        )
    if isinstance(expression, Pow) and expression.base.is_number and not expression.exp.is_number:
        return S.Exp1 ** (parts[1] * expand_log(log(parts[0]), factor=True, force=True).expand()).expand()
    if isinstance(expression, Abs | log):
        return expand_log(expression.func(parts[0].factor()))
    if isinstance(expression, Function):
        return expression.func(*(Add(*(term.factor() for term in Add.make_args(part.expand()))) for part in parts))
    return expression.func(*parts)


def _opaque_averages(expressions: Sequence[Expr]) -> list[Expr]:
    """Each Gaussian average as a number times a symbol, the same symbol for the same integrand."""
    names: dict[Expr, Dummy] = {}

    def named(average: GaussianAverage) -> Expr:
        variable = average.variable
        bodies = [canonical(average.body.subs(variable, sign * variable)).powsimp(combine="exp") for sign in (1, -1)]
        split = [canonical(body).as_independent(variable, as_Add=False) for body in bodies]
        factor, body = next((pair for pair in split if pair[1] in names), split[0])
        return factor * names.setdefault(body, Dummy(positive=body.is_positive))

    return [expression.replace(lambda e: isinstance(e, GaussianAverage), named) for expression in expressions]


def is_zero(expression: Expr) -> bool:
    expression = canonical(_opaque_averages([expression])[0])
    if (
        expression.is_rational_function()
        and not expression.atoms(Function)
        and all(p.exp.is_Integer for p in expression.atoms(Pow))
    ):
        return bool(expression.factor() == 0)
    return (
        expression == 0 or expression.expand().together().as_numer_denom()[0].expand() == 0 or simplify(expression) == 0
    )


def are_equal(first: Expr, second: Expr, cover: dict[Symbol, Expr]) -> bool:
    """Whether they agree wherever the second is real."""
    first, second = (canonical(side.xreplace(cover)) for side in (first, second))
    if is_zero(first - second):
        return True
    # Products of principal roots with the same square are equal, unless two radicands are negative at once.
    return all(map(_is_root, (first, second))) and is_zero(first**2 - second**2)


def _is_root(expression: Expr) -> bool:
    unsure = [factor for factor in Mul.make_args(expression) if not factor.is_positive]
    return not unsure or (len(unsure) == 1 and unsure[0].is_Pow and abs(unsure[0].exp) == S.Half)


def have_same_roots(claimed: Expr, derived: Expr, top: Expr, cover: dict[Symbol, Expr]) -> bool:
    """Whether two equations in 0 < m < top differ only by factors that cannot vanish there."""
    if claimed.is_rational_function(m) and derived.is_rational_function(m):
        monic_factors = [
            {(f / f.as_poly(m).LC()).factor() for f in vanishing_factors(side, top)} for side in (claimed, derived)
        ]
        return monic_factors[0] == monic_factors[1] and bool(monic_factors[0])
    t = Dummy(positive=True)
    sides = _opaque_averages([side.xreplace({**cover, m: top * t / (1 + t)}) for side in (claimed, derived)])
    ratio = canonical(sides[0] / sides[1]).factor()
    return bool(ratio.is_positive or ratio.is_negative)


def differ_by_constant(first: Expr, second: Expr, top: Expr, cover: dict[Symbol, Expr]) -> bool:
    """Whether their difference is free of m."""
    if not (first - second).has(GaussianAverage) and (slope := (first - second).diff(m)).is_rational_function():
        return slope.cancel() == 0
    t = Dummy(positive=True)
    (difference,) = _opaque_averages([(first - second).xreplace({**cover, m: top * t / (1 + t)})])
    hidden = difference.free_symbols - {t} - (first - second).xreplace(cover).free_symbols
    return all(is_zero(difference.diff(symbol)) for symbol in (*hidden, t))

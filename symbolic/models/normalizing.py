"""Normalizing a likelihood: P(y | z) = f(y, z) / ∫ dy f(y, z)."""

from collections.abc import Iterator

from sympy import Abs, Dummy, Expr, Mul, S, Symbol, oo, powsimp, preorder_traversal

from symbolic.algebra.code_printing import Integral
from symbolic.algebra.gaussian import closed_integral
from symbolic.algebra.pieces import WHOLE_LINE, Piece, Values, smooth_pieces, switches
from symbolic.algebra.symbols import w, x, y, z
from symbolic.models.measure import piece_integral


def centres(formula: Expr) -> list[Expr]:
    """The values of y at which a linear part of the formula vanishes, or a quadratic part has its extremum."""
    parts = (part for part in preorder_traversal(formula) if isinstance(part, Expr) and part.is_Add and part.has(y))
    slopes = (part.diff(y) if part.diff(y, 2) != 0 else part for part in parts if part.is_polynomial(y))
    return list(
        dict.fromkeys((-slope.subs(y, 0) / slope.diff(y)).cancel() for slope in slopes if slope.diff(y, 2) == 0)
    )


def normalized(likelihood: Piece, values: Values) -> Piece:
    """The likelihood over its integral in y. One that depends on z and has no closed form stays an Integral over w."""
    hidden: dict[Expr, Symbol] = {}

    def hide(node: Expr) -> Expr:
        if not node.has(z):
            return node
        if isinstance(node, Expr) and not node.has(y):
            return hidden.setdefault(node, Dummy(real=True, positive=node.is_positive))
        return node.func(*map(hide, node.args))

    shape = likelihood.formula.as_independent(y, as_Add=False)[1]
    bare = likelihood._replace(formula=hide(shape))
    norm = None if switches(bare.formula, y) else closed_integral(bare.formula, y, *likelihood.ends)
    for standard, factor in _standard_forms(bare, list(hidden.values())) if norm is None else ():
        if not standard.has(*hidden.values()):
            pieces = smooth_pieces(standard.subs(y, x), x, likelihood.low, likelihood.high, values)
            norm = factor * sum(piece_integral(piece) for piece in pieces if piece.formula != 0)
            break
    if norm is None:
        return likelihood._replace(formula=shape / Integral(shape.subs(y, w), (w, *likelihood.ends)))
    return likelihood._replace(formula=shape / norm.xreplace({name: node for node, name in hidden.items()}))


def _standard_forms(likelihood: Piece, varying: list[Symbol]) -> Iterator[tuple[Expr, Expr]]:
    """The formula after each shift and rescaling of y that preserves its range, with the factor that comes out."""
    yield likelihood.formula, S.One
    shifts = centres(likelihood.formula) if likelihood.ends == WHOLE_LINE else []
    for centre in [*shifts, S.Zero]:
        shifted = likelihood.formula.subs(y, y + centre)
        yield shifted, S.One
        for term in preorder_traversal(shifted) if set(likelihood.ends) <= {-oo, 0, oo} else ():
            factor, power = term.as_independent(y, as_Add=False) if isinstance(term, Mul) else (S.One, S.One)
            base, exponent = power.as_base_exp()
            if factor.has(*varying) and base in (y, Abs(y)) and not exponent.has(y, *varying):
                scale = Abs(factor.as_independent(*varying, as_Add=False)[1]) ** (-1 / exponent)
                outside, inside = powsimp(shifted.subs(y, y * scale)).as_independent(y, as_Add=False)
                yield inside, outside * scale

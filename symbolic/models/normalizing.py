"""The integral over y of a likelihood, as a function of the signal z."""

from collections.abc import Iterator

from sympy import Abs, Dummy, Expr, Mul, S, Symbol, oo, powsimp, preorder_traversal

from symbolic.algebra.code_printing import Integral
from symbolic.algebra.gaussian import closed_integral
from symbolic.algebra.pieces import WHOLE_LINE, Piece, Values, smooth_pieces, switches
from symbolic.algebra.symbols import w, x, y, z
from symbolic.models.measure import piece_integral


def centres(formula: Expr) -> list[Expr]:
    """The y at which a linear part of the formula vanishes, or a quadratic one turns."""
    parts = (part for part in preorder_traversal(formula) if isinstance(part, Expr) and part.is_Add and part.has(y))
    slopes = (own.diff(y) if own.diff(y, 2) != 0 else own for own in parts if own.is_polynomial(y))
    return list(dict.fromkeys((-own.subs(y, 0) / own.diff(y)).cancel() for own in slopes if own.diff(y, 2) == 0))


def normalized(law: Piece, values: Values) -> Piece:
    """Where the integral does not close and changes with z, it stays as an Integral over w."""
    hidden: dict[Expr, Symbol] = {}

    def hide(node: Expr) -> Expr:
        if not node.has(z):
            return node
        if isinstance(node, Expr) and not node.has(y):
            return hidden.setdefault(node, Dummy(real=True, positive=node.is_positive))
        return node.func(*map(hide, node.args))

    shape = law.formula.as_independent(y, as_Add=False)[1]
    bare = law._replace(formula=hide(shape))
    norm = None if switches(bare.formula, y) else closed_integral(bare.formula, y, *law.ends)
    for standard, factor in _standard_forms(bare, list(hidden.values())) if norm is None else ():
        if not standard.has(*hidden.values()):
            pieces = smooth_pieces(standard.subs(y, x), x, law.low, law.high, values)
            norm = factor * sum(piece_integral(piece) for piece in pieces if piece.formula != 0)
            break
    if norm is None:
        return law._replace(formula=shape / Integral(shape.subs(y, w), (w, *law.ends)))
    return law._replace(formula=shape / norm.xreplace({name: node for node, name in hidden.items()}))


def _standard_forms(law: Piece, varying: list[Symbol]) -> Iterator[tuple[Expr, Expr]]:
    """The formula after a shift and a stretch of y that leave its range alone; and what they take out of it."""
    yield law.formula, S.One
    for centre in [*centres(law.formula) * (law.ends == WHOLE_LINE), S.Zero]:
        shifted = law.formula.subs(y, y + centre)
        yield shifted, S.One
        for term in preorder_traversal(shifted) if set(law.ends) <= {-oo, 0, oo} else ():
            factor, power = term.as_independent(y, as_Add=False) if isinstance(term, Mul) else (S.One, S.One)
            base, exponent = power.as_base_exp()
            if factor.has(*varying) and base in (y, Abs(y)) and not exponent.has(y, *varying):
                stretch = Abs(factor.as_independent(*varying, as_Add=False)[1]) ** (-1 / exponent)
                outside, inside = powsimp(shifted.subs(y, y * stretch)).as_independent(y, as_Add=False)
                yield inside, outside * stretch

"""How much of a small noise a penalty's proximal operator passes on, which decides whether it recovers a teacher."""

from itertools import pairwise

from sympy import Add, Dummy, Expr, S, oo

from symbolic.algebra.functions import Least, normal_density
from symbolic.algebra.gaussian import closed_integral
from symbolic.algebra.pieces import Piece, Values
from symbolic.algebra.symbols import u, w, x
from symbolic.models.measure import Measure, piece_integral


def free_directions(teacher: Measure, penalty: list[Piece], values: Values) -> Expr:
    """The factor by which the proximal operator passes on a small noise, at its best threshold t.

    A component moves by t times the penalty's slope. On a kink that slope can be anything between the two sides', and
    then absorbs as much of the noise.
    """
    threshold, atoms = Dummy("t", positive=True), dict(teacher.atoms)
    slopes = [own._replace(formula=own.formula.diff(x)) for own in penalty]
    total = S.Zero
    for below, above in pairwise(slopes):
        low, high = (threshold * own.formula.subs(x, below.high) for own in (below, above))
        if low != high and below.high in atoms:
            beyond = excess(high) + excess(-low)
            total += atoms.pop(below.high) * beyond
    if total == 0:
        return S.One
    moved = [own._replace(formula=1 + threshold**2 * own.formula**2) for own in slopes]
    return Least(total + mean_of(Measure(tuple(atoms.items()), teacher.pieces), moved, values), threshold)


def excess(edge: Expr) -> Expr:
    """E (u - edge)² over the standard Gaussians u beyond the edge."""
    closed = closed_integral((u - w) ** 2 * normal_density(u), u, w, oo)
    assert closed is not None
    return closed.xreplace({w: edge})


def mean_of(measure: Measure, function: list[Piece], values: Values) -> Expr:
    total = S.Zero
    for own in function:
        low, high = (end.subs(values) for end in own.ends)
        total += sum(
            weight * own.formula.subs(x, place) for place, weight in measure.atoms if low <= place.subs(values) < high
        )
        for piece in measure.pieces:
            first, last = (
                max(own.low, piece.low, key=lambda end: end.subs(values)),
                min(own.high, piece.high, key=lambda end: end.subs(values)),
            )
            if first.subs(values) < last.subs(values):
                terms = (term.as_independent(x, as_Add=False) for term in Add.make_args(own.formula.expand()))
                total += sum(factor * piece_integral(Piece(piece.formula, first, last), rest) for factor, rest in terms)
    return total

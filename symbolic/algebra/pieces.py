"""Cutting a formula at its kinks and jumps, into pieces that are each smooth."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from sympy import Abs, Expr, Heaviside, Max, Min, Piecewise, Pow, S, Symbol, log, oo, roots, sign, together
from sympy.core.relational import Relational

from symbolic.errors import InputError

_SWITCHES = (Abs, sign, Heaviside, Min, Max, Piecewise)
Values = Mapping[Symbol, Expr]


class Piece(NamedTuple):
    formula: Expr
    low: Expr
    high: Expr

    @property
    def ends(self) -> tuple[Expr, Expr]:
        return self.low, self.high


def inner_point(low: Expr, high: Expr) -> Expr:
    """A point inside (low, high). It is off centre, to avoid the zeros of symmetric formulas."""
    if low.is_infinite:
        return S(3) / 7 if high.is_infinite else high - S(3) / 7
    return low + S(3) / 7 * (1 if high.is_infinite else high - low)


def smooth_pieces(formula: Expr, variable: Symbol, low: Expr, high: Expr, values: Values) -> list[Piece]:
    """The smooth pieces from left to right. The `values` of the parameters order the cuts that depend on them."""
    innermost = [
        switch for switch in switches(formula, variable) if not any(switches(part, variable) for part in switch.args)
    ]
    if not innermost:
        return [Piece(formula, low, high)]
    switch = innermost[0]
    pieces: list[Piece] = []
    for left, right in cut_at_zeros(deciders(switch), variable, low, high, values):
        point = {**values, variable: inner_point(left, right).subs(values)}
        resolved = formula.xreplace({switch: _branch(switch, point)})
        for piece in smooth_pieces(resolved, variable, left, right, values):
            if pieces and pieces[-1].formula == piece.formula and not branch_points(piece.formula, variable):
                piece = piece._replace(low=pieces.pop().low)
            pieces.append(piece)
    return pieces


def cut_at_zeros(
    formulas: list[Expr], variable: Symbol, low: Expr, high: Expr, values: Values
) -> list[tuple[Expr, Expr]]:
    """The intervals into which the real zeros of `formulas` cut (low, high)."""
    cuts = {}
    for decider in formulas:
        for zero in _zeros(decider, variable):
            place = zero.subs(values).evalf(40, chop=True)
            inside = place.is_real and (zero - low).subs(values) > 0 and (high - zero).subs(values) > 0
            if inside:
                cuts[place] = zero
    return list(pairwise([low, *(cuts[place] for place in sorted(cuts)), high]))


def branch_points(formula: Expr, variable: Symbol) -> list[Expr]:
    """The parts at whose zeros `formula` is not analytic: bases of fractional powers, and arguments of logarithms."""
    bases = [power.base for power in formula.atoms(Pow) if not power.exp.is_Integer]
    bases += [logarithm.args[0] for logarithm in formula.atoms(log)]
    return sorted((base for base in bases if base.has(variable)), key=str)


def is_rough_at(piece: Piece, end: Expr, variable: Symbol) -> bool:
    """Whether the piece has a branch point at this end, as √(1 - x²) has at 1."""
    if end.is_infinite:
        return False
    return any(base.subs(variable, end).expand() == 0 for base in branch_points(piece.formula, variable))


def switches(expression: Expr, variable: Symbol) -> list[Expr]:
    """The parts of `expression` that have a kink or a jump in `variable`, such as |x| or a step."""
    return sorted((switch for switch in expression.atoms(*_SWITCHES) if switch.has(variable)), key=str)


def deciders(switch: Expr) -> list[Expr]:
    """The expressions that change sign at the kink or jump of `switch`."""
    if isinstance(switch, Piecewise):
        return [relation.lhs - relation.rhs for relation in switch.atoms(Relational)]
    if isinstance(switch, Min | Max):
        return [a - b for i, a in enumerate(switch.args) for b in switch.args[:i]]
    return [switch.args[0]]


def _branch(switch: Expr, point: Values) -> Expr:
    if isinstance(switch, Piecewise):
        return next((value for value, condition in switch.args if condition.subs(point)), S.Zero)
    if isinstance(switch, Min | Max):
        return (min if isinstance(switch, Min) else max)(switch.args, key=lambda a: a.subs(point).evalf(40))
    side = sign(switch.args[0].subs(point).evalf(40))
    if isinstance(switch, Abs):
        return side * switch.args[0]
    return side if isinstance(switch, sign) else (1 + side) / 2


def _zeros(decider: Expr, variable: Symbol) -> list[Expr]:
    if not decider.has(variable) or decider.is_positive or decider.is_negative:
        return []
    numerator, denominator = together(decider).as_numer_denom()
    polynomial = (numerator * denominator).as_poly(variable)
    if polynomial is not None:
        multiplicities = roots(polynomial, cubics=False, quartics=False)
        if sum(multiplicities.values()) == polynomial.degree():
            return list(multiplicities)
        if polynomial.domain.is_QQ or polynomial.domain.is_ZZ:
            return polynomial.real_roots()
    else:
        from sympy import FiniteSet, solveset

        solutions = solveset(decider, variable, S.Reals)
        if isinstance(solutions, FiniteSet) or solutions is S.EmptySet:
            return list(solutions)
    raise InputError(
        f"cannot locate where {decider} changes sign; write the formula with explicit cuts, as step(x - 1)"
    )


WHOLE_LINE = (-oo, oo)

"""The points at which a claim is tested. They cover the whole domain, and lie on both sides of each known boundary."""

import random
from collections.abc import Iterable, Sequence
from itertools import pairwise, product

import numpy as np
from sympy import And, Expr, Rational, S, Symbol, true
from sympy.logic.boolalg import Boolean

from symbolic.claims.switches import WINDOW, switches
from symbolic.models.parameters import Parameter

Point = dict[Symbol, Expr]
# An unbounded parameter takes these values, in an order such that the first few already span the range.
_ORDINARY = ["2.3", "1.3", "97", "4.7", "1.7", "0.7", "7.3", "3.1", "1.1", "13", "0.3", "5.9", "23"]
# These extreme values are added only when evaluating the claim is cheap.
_EXTREME = ["1.001", "0.011", "101", "1e-4", "1009", "1000003"]
# A bounded parameter is tested at these fractions of its range.
_FRACTIONS = ["0.3", "0.7", "0.1", "0.9", "0.5", "0.03", "0.97"]
# With several free parameters this many random combinations are added, since the other points vary them in step.
_RANDOM_COMBINATIONS = 60


def _boundaries(expressions: Iterable[Expr], symbol: Symbol) -> list[Expr]:
    """The values of `symbol` at which an assumption starts to hold, or a formula has a kink or stops being real."""
    boundaries = set()
    for switch in switches(expressions):
        if switch.kind != WINDOW and switch.expression.free_symbols == {symbol}:
            numerator = switch.expression.as_numer_denom()[0]
            if numerator.is_polynomial(symbol) and numerator.count_ops() < 30:
                coefficients = numerator.as_poly(symbol).all_coeffs()
                if len(coefficients) < 8:
                    roots = np.roots([float(c) for c in coefficients])
                    boundaries |= {Rational(f"{root.real:.6g}") for root in roots if abs(root.imag) < 1e-6}
    return sorted(boundaries)


def _values(parameter: Parameter, expressions: Sequence[Expr], cheap: bool) -> list[Expr]:
    if parameter.high.is_finite:
        low = parameter.low if parameter.low.is_finite else parameter.high - 10
        values = [low + (parameter.high - low) * Rational(share) for share in _FRACTIONS]
    else:
        values = [Rational(text) for text in (_ORDINARY + _EXTREME if cheap else _ORDINARY)]
        if parameter.low < 0:
            values += [-value for value in values[:4]]
    edges = _boundaries(expressions, parameter.symbol)
    beside = [edge * factor for edge in edges for factor in (S(1001) / 1000, S(999) / 1000)]
    beside += [(a + b) / 2 for a, b in pairwise(edges)] + [2 * edge + 1 for edge in edges[-1:]]
    return [
        value for value in dict.fromkeys([*values[:2], *beside, *values[2:]]) if parameter.low < value < parameter.high
    ]


def sample_points(
    free: Sequence[Parameter], given: Point, assumed: Boolean, formulas: Sequence[Expr], cheap: bool
) -> list[Point]:
    """Points that satisfy the assumptions, each including the given values. They are the same on every run."""
    columns = [_values(parameter, [assumed, *formulas], cheap) for parameter in free]
    rows = [
        tuple(column[(k + j) % len(column)] for j, column in enumerate(columns))
        for k in range(max(map(len, columns), default=1))
    ]
    allowed = [
        [v for v in column if holds_at(_about(assumed, parameter.symbol), {**given, parameter.symbol: v})] or column
        for parameter, column in zip(free, columns, strict=True)
    ]
    # The corners come early: a claim that fails only for large or small values fails there.
    rows[1:1] = product(
        *((min(column), max(column)) for column in allowed[:3]), *(column[:1] for column in allowed[3:])
    )
    if len(free) > 1:
        generator = random.Random(0)
        rows += [tuple(generator.choice(column) for column in columns) for _ in range(_RANDOM_COMBINATIONS)]
    points = [
        {**given, **{parameter.symbol: value for parameter, value in zip(free, row, strict=True)}}
        for row in dict.fromkeys(rows)
    ]
    return [point for point in points if holds_at(assumed, point)]


def _about(condition: Boolean, symbol: Symbol) -> Boolean:
    return And(*(part for part in And.make_args(condition) if part.free_symbols == {symbol}))


def holds_at(condition: Boolean, point: Point) -> bool:
    try:
        return condition.subs(point) == true
    except TypeError:
        # SymPy raises this when it compares a number that is not real.
        return False

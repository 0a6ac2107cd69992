"""Densities with a branch point at an end, such as |x|^(-4/5). Such an end is called rough.

The substitution x - end ∝ tᵏ removes the singularity, and the density is evaluated from the distance x - end itself.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from sympy import Dummy, Expr, Pow, Symbol, log

from numerics.compile.compiled import Lookup, value_of
from numerics.integration.panels import Interval
from numerics.methods.arithmetic import Arithmetic, floats
from symbolic.algebra.pieces import Piece, branch_points
from symbolic.algebra.symbols import x
from symbolic.sharing import recent_expressions

# A higher power of the first node would underflow in doubles.
_HIGHEST_POWER = 100
# Where no power makes the integrand smooth, one is taken that makes it vanish to about this order.
_SOFTENED_ORDER = 8
_GAPS = (Dummy("above", positive=True), Dummy("below", positive=True))


def _shape(piece: Piece) -> Expr:
    return piece.formula.as_independent(x, as_Add=False)[1]


def _vanishing(piece: Piece, end: Expr) -> list[Expr]:
    return [base for base in branch_points(_shape(piece), x) if not end.is_infinite and base.subs(x, end).expand() == 0]


@recent_expressions
def _exponents(piece: Piece, end: Expr) -> list[Expr | None]:
    """The exponents of the factors that vanish at this end, with None for a logarithm or an exponent that varies."""
    bases = _vanishing(piece, end)
    powers = [None if factor.exp.has(x) else factor.exp for factor in _shape(piece).atoms(Pow) if factor.base in bases]
    return powers + [None for factor in _shape(piece).atoms(log) if factor.args[0] in bases]


def smoothing_power(exponents: Iterable[float | None]) -> int:
    """The k for which x - end ∝ tᵏ turns these powers of x - end into whole powers of t, or else into high ones."""
    given = list(exponents)
    known = [exponent for exponent in given if exponent is not None and math.isfinite(exponent)]
    fractions = [Fraction(exponent).limit_denominator(_HIGHEST_POWER) for exponent in known]
    common = math.lcm(2 if given else 0, *(fraction.denominator for fraction in fractions))
    softening = math.ceil(_SOFTENED_ORDER / max(1 + min([0.0, *known]), _SOFTENED_ORDER / _HIGHEST_POWER))
    is_exact = len(known) == len(given) and all(map(math.isclose, known, fractions))
    return common if is_exact and common <= min(2 * softening, _HIGHEST_POWER) else softening


def interval_of(piece: Piece, arithmetic: Arithmetic, constants: Lookup) -> Interval:
    def power(end: Expr) -> int:
        exponents = _exponents(piece, end)
        return smoothing_power(
            exponent if exponent is None else floats(value_of(exponent, arithmetic, constants)).item()
            for exponent in exponents
        )

    return between(piece.ends, arithmetic, constants, (power(piece.low), power(piece.high)))


def between(
    ends: Sequence[Expr], arithmetic: Arithmetic, constants: Lookup, rough: tuple[int, int] = (0, 0)
) -> Interval:
    low, high = (None if end.is_infinite else value_of(end, arithmetic, constants) for end in ends)
    return Interval(low, high, rough)


def gap_symbols(piece: Piece) -> tuple[Symbol, ...]:
    """The symbols that stand for `Interval.gaps`, the distances from the rough ends."""
    return tuple(gap for gap, end in zip(_GAPS, piece.ends, strict=True) if _exponents(piece, end))


@recent_expressions
def in_gaps(expression: Expr, piece: Piece) -> Expr:
    """Factor the polynomials that vanish at a rough end, so that they keep their digits next to it."""
    factored = {}
    for base in {base for end in piece.ends for base in _vanishing(piece, end) if base.is_polynomial(x)}:
        rest, factor = base.as_poly(x), 1
        for gap, end, inward in zip(_GAPS, piece.ends, (1, -1), strict=True):
            while base in _vanishing(piece, end) and rest.as_expr().subs(x, end).expand() == 0:
                rest, factor = rest.quo((x - end).as_poly(x)), factor * inward * gap
        factored[base] = factor * rest.as_expr()

    def rewritten(node: Expr) -> Expr:
        # A definite integral has an x of its own.
        if x not in node.free_symbols or not node.args:
            return node
        if isinstance(node, Pow | log) and node.args[0] in factored:
            return node.func(factored[node.args[0]], *node.args[1:])
        return node.func(*map(rewritten, node.args))

    return rewritten(expression) if factored else expression

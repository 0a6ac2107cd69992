"""Where an expression changes sign or has an extremum, as one variable runs over its domain."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

from flint import arb
from sympy import Expr, Pow, Rational, Symbol, postorder_traversal

from numerics.claims.piecewise.scalar_functions import Values, scalar_function
from numerics.compile.formula_values import ball_of
from numerics.methods.arithmetic import Arithmetic
from numerics.methods.roots_and_extrema import are_close, real_sign, roots_and_extrema
from symbolic.claims.trial_points import Point
from symbolic.errors import NoAnswerError

# The fine part of the grid has this many points in each decade. Narrower features are located from the inner sums.
_POINTS_PER_DECADE = 8
# The grid is fine for this many decades on each side of 1. Beyond them, one point in every other decade keeps it cheap.
_FINE_DECADES = 4
# A polynomial's roots are separated by those of its derivatives, which are scanned up to this degree.
_HIGHEST_DEGREE = 24
# This budget of evaluations ends the search within some seconds for a formula with too many pieces.
_MOST_EVALUATIONS = 600_000
# A line with more roots and extrema than this, as |sin(α)| has, has too many pieces to test each.
_MOST_PLACES = 100


class Variable(NamedTuple):
    symbol: Symbol
    low: Expr
    high: Expr


class Scan(NamedTuple):
    # These are the roots and extrema of the expression and of the sums inside it, in order.
    places: list[Rational]
    extrema: list[Rational]


class TooManyPiecesError(NoAnswerError):
    def __init__(self) -> None:
        super().__init__("the formula has too many pieces to test each; narrow the claim with an assumption")


class LineScanner:
    """Places are located to `digits`. An extremum that precise needs an arithmetic with twice as many."""

    def __init__(self, arithmetic: Arithmetic, digits: int) -> None:
        self._arithmetic, self.digits, self._tolerance = arithmetic, digits, arb(10) ** -digits
        self._functions: dict[Expr, Callable[[Values], arb] | None] = {}
        self._scans: dict[tuple[Expr, Variable, frozenset[tuple[Symbol, Expr]]], Scan] = {}
        self._evaluations = 0

    def can_scan(self, expression: Expr) -> bool:
        return self._function(expression) is not None

    def value(self, expression: Expr, point: Point, blurred: Symbol | None = None) -> arb:
        """An interval that covers every value of `blurred` that the scan cannot tell from the point's."""
        function = self._function(expression)
        if function is None:
            return ball_of(expression, Arithmetic(15, True), point)
        values = self._balls(point)
        if blurred is not None:
            values[blurred] += arb(0, 10 * self._tolerance * (abs(values[blurred]) + self._tolerance))
        return function(values)

    def signs(self, expressions: Iterable[Expr], point: Point) -> tuple[int | None, ...]:
        return tuple(real_sign(self.value(expression, point)) for expression in expressions)

    def scan(self, expression: Expr, variable: Variable, point: Point) -> Scan:
        """The sums inside it are scanned first: a narrow feature lies where one of them vanishes or turns."""
        if variable.symbol not in expression.free_symbols:
            return Scan([], [])
        others = frozenset((symbol, point[symbol]) for symbol in expression.free_symbols - {variable.symbol})
        if (key := (expression, variable, others)) not in self._scans:
            parts = [part for part in _inner_sums(expression, variable.symbol) if part.free_symbols <= point.keys()]
            inner = self.merged(place for part in parts for place in self.scan(part, variable, point).places)
            roots, extrema = self._located(expression, variable, point, inner)
            self._scans[key] = Scan(self.merged([*inner, *roots, *extrema]), self.merged(extrema))
        return self._scans[key]

    def merged(self, places: Iterable[Rational]) -> list[Rational]:
        """The places in order. Of those that cannot be told apart, the simplest fraction is kept."""
        number, kept = self._arithmetic.number, list[Rational]()
        for place in sorted(set(places)):
            if kept and are_close(number(kept[-1]), number(place), 4 * self._tolerance):
                kept[-1] = min(kept[-1], place, key=lambda fraction: fraction.q)
            else:
                kept.append(place)
        if len(kept) > _MOST_PLACES:
            raise TooManyPiecesError
        return kept

    def _function(self, expression: Expr) -> Callable[[Values], arb] | None:
        if expression not in self._functions:
            try:
                self._functions[expression] = scalar_function(expression, self._arithmetic)
            except NotImplementedError:
                self._functions[expression] = None
        return self._functions[expression]

    def _balls(self, point: Point) -> dict[Symbol, arb]:
        return {symbol: self._arithmetic.number(value) for symbol, value in point.items()}

    def _located(
        self, expression: Expr, variable: Variable, point: Point, inner: list[Rational]
    ) -> list[list[Rational]]:
        function, values = self._function(expression), self._balls(point)
        if function is None:
            return [[], []]

        def along(place: arb) -> arb:
            # Many digits make each evaluation slower, and need more of them.
            self._evaluations += 1 + self.digits // 500
            if self._evaluations > _MOST_EVALUATIONS:
                raise TooManyPiecesError
            values[variable.symbol] = place
            return function(values)

        located = roots_and_extrema(along, self._grid(variable, inner), self._tolerance)
        return [[self._as_fraction(place) for place in places] for places in located]

    def _grid(self, variable: Variable, inner: list[Rational]) -> list[arb]:
        """A grid that is geometric about 0, and refined toward each end of the domain and each place found before."""
        number, ten, fine = self._arithmetic.number, arb(10), _POINTS_PER_DECADE * _FINE_DECADES
        small = [ten**-decade for decade in range(1, self.digits, 2)]
        sizes = [ten ** ((arb(step) + 0.3) / _POINTS_PER_DECADE) for step in range(-fine, fine)]
        sizes += [size for scale in small[_FINE_DECADES // 2 :] for size in (scale, 1 / scale)]
        centres = [number(place) for place in (*inner, variable.low, variable.high) if place.is_finite and place != 0]
        places = [side * size for side in (-1, 1) for size in sizes] + [number(place) for place in inner]
        places += [centre * (1 + side * size) for centre in centres for side in (-1, 1) for size in small]
        low, high = number(variable.low), number(variable.high)
        return sorted(place.mid() for place in places if low < place < high)

    def _as_fraction(self, place: arb) -> Rational:
        """A simple fraction if the place is one, so that the formula can be evaluated exactly there."""
        mantissa, exponent = place.man_exp()
        precise = int(mantissa) * Fraction(2) ** int(exponent)
        simple = Rational(precise.limit_denominator(10 ** (self.digits // 3)))
        return simple if are_close(self._arithmetic.number(simple), place, 4 * self._tolerance) else Rational(precise)


def _inner_sums(expression: Expr, symbol: Symbol) -> list[Expr]:
    parts = [part for part in postorder_traversal(expression) if part.is_Add and part != expression]
    powers = [power.exp for power in expression.atoms(Pow) if power.base == symbol]
    degree = max((power for power in powers if power.is_Integer), default=0)
    is_written_out = expression.is_Add and not parts and expression.is_polynomial(symbol)
    return [expression.diff(symbol)] if is_written_out and 2 < degree <= _HIGHEST_DEGREE else parts

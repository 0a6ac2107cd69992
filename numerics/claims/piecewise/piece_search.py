"""Points in every piece of a formula, found by moving one variable at a time from the points known so far."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from sympy import Expr, Rational, S

from numerics.claims.piecewise.line_scans import LineScanner, TooManyPiecesError, Variable
from numerics.methods.roots_and_extrema import real_sign
from symbolic.claims.switches import EQUALITY, JUMP, Switch
from symbolic.claims.trial_points import Point

# A piece is tested off its middle, where a symmetric formula may be singular.
_INTERIOR_SHARE = Rational(3, 7)
# The quantity may exist only near an end of a piece, so points at this share of its width from each end are kept too.
_END_SHARE = Rational(1, 10**5)
# A point near an extremum stands for it while the expression differs by less than this fraction.
_PEAK_TOLERANCE = 0.01
# A coordinate with a larger denominator is rounded if it can be, so that a verdict is easy to read.
_LONG_DENOMINATOR = 10**12
# At most this many lines are scanned, which bounds the time spent on a formula with many switches and variables.
_MOST_LINES = 400


class Piece(NamedTuple):
    # This is the sign of each switch, or None where it is not real.
    signs: tuple[int | None, ...]
    # An extremum inside the piece counts as a piece of its own. This says which one it is.
    extremum: Hashable = None


class PieceSearch:
    def __init__(
        self, scanner: LineScanner, switches: Sequence[Switch], peaked: Sequence[Expr], variables: Sequence[Variable]
    ) -> None:
        self.switches, self._scanner, self._peaked, self._variables = switches, scanner, peaked, variables
        self._expressions = [switch.expression for switch in switches]
        self.points: dict[Piece, list[Point]] = {}
        self.points_near_ends: dict[Piece, list[Point]] = {}
        # These switches come so close to 0 that a piece may be narrower than the scan resolves.
        self.unresolved: set[Switch] = set()
        self._starts: deque[Point] = deque()
        self._started: set[Piece] = set()

    def piece_at(self, point: Point) -> Piece:
        return Piece(self._scanner.signs(self._expressions, point))

    def explore(self, starts: Sequence[Point]) -> None:
        """Fills `points`, which keeps what was found if there turn out to be too many pieces."""
        self._starts.extend(starts)
        lines: set[Hashable] = set()
        while self._starts:
            start = self._starts.popleft()
            for variable in self._variables:
                line = variable, frozenset(item for item in start.items() if item[0] != variable.symbol)
                if line not in lines:
                    lines.add(line)
                    self._add_intervals(start, variable)
                    self._add_extrema(start, variable)
                if len(lines) > _MOST_LINES:
                    raise TooManyPiecesError

    def _start_from(self, piece: Piece, point: Point) -> None:
        if piece not in self._started:
            self._started.add(piece)
            self._starts.append(point)

    def _add(self, point: Point) -> None:
        piece = self.piece_at(point)
        self._start_from(piece, point)
        self.points.setdefault(piece, []).append(self._rounded(point, lambda other: self.piece_at(other) == piece))

    def _add_intervals(self, start: Point, variable: Variable) -> None:
        def at(value: Expr) -> Point:
            return {**start, variable.symbol: value}

        scans = [self._scanner.scan(expression, variable, start) for expression in self._expressions]
        places = self._scanner.merged(place for scan in scans for place in scan.places)
        if not places:
            self._add(start)
            return
        intervals = pairwise([variable.low, *places, variable.high])
        for piece, run in groupby(intervals, lambda ends: self.piece_at(at(_inside(*ends)))):
            ends = [end for interval in run for end in interval]
            self._add(at(_inside(ends[0], ends[-1])))
            self.points_near_ends.setdefault(piece, []).extend(map(at, _near_ends(ends[0], ends[-1], variable)))
        # A formula can have a value of its own exactly on a jump.
        jumps = [switch.expression for switch in self.switches if switch.kind in (JUMP, EQUALITY)]
        for place in places:
            if 0 in self._scanner.signs(jumps, at(place)):
                self._add(at(place))

    def _add_extrema(self, start: Point, variable: Variable) -> None:
        """From the extremum of a switch, another variable may lead into a piece that is narrow in both."""
        for expression in dict.fromkeys([*self._expressions, *self._peaked]):
            for count, place in enumerate(self._scanner.scan(expression, variable, start).extrema):
                point = {**start, variable.symbol: place}
                piece = Piece(self.piece_at(point).signs, (expression, variable, count))
                self._start_from(piece, point)
                if not real_sign(self._scanner.value(expression, point, blurred=variable.symbol)):
                    self.unresolved.update(switch for switch in self.switches if switch.expression == expression)
                elif expression in self._peaked:
                    self.points.setdefault(piece, []).append(self._rounded_peak(expression, point))

    def _rounded_peak(self, expression: Expr, point: Point) -> Point:
        peak = self._scanner.value(expression, point)
        return self._rounded(
            point, lambda other: abs(self._scanner.value(expression, other) / peak - 1) < _PEAK_TOLERANCE
        )

    def _rounded(self, point: Point, is_as_good: Callable[[Point], bool]) -> Point:
        for symbol, low, high in self._variables:
            if point[symbol].q > _LONG_DENOMINATOR:
                values = (Rational(str(point[symbol].evalf(digits))) for digits in range(3, self._scanner.digits, 2))
                others = [{**point, symbol: value} for value in values if low < value < high]
                point = next(filter(is_as_good, others), point)
        return point


def _short_decimal(value: Rational, leeway: Rational) -> Rational:
    """A number within `leeway` of `value` that reads well in a verdict."""
    unit = Rational(10) ** (math.floor(math.log10(leeway.p) - math.log10(leeway.q)))
    return (value / unit + S.Half) // 1 * unit


def _inside(low: Expr, high: Expr) -> Rational:
    if low.is_infinite and high.is_infinite:
        return _INTERIOR_SHARE
    low = high - 2 * abs(high) - 3 if low.is_infinite else low
    high = low + 2 * abs(low) + 3 if high.is_infinite else high
    return _short_decimal(low + _INTERIOR_SHARE * (high - low), (high - low) / 20)


def _near_ends(low: Expr, high: Expr, variable: Variable) -> list[Rational]:
    """Points just inside each end of the interval, unless that end is one of the variable's domain."""
    steps = [(end, _END_SHARE * (_inside(low, high) - end)) for end in (low, high) if end not in variable[1:]]
    return [_short_decimal(end + step, abs(step) / 2) for end, step in steps]

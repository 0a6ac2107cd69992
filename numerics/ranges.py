"""Default ranges for pictures: wide enough to show every transition, with round ends."""

import math

from sympy import Expr, Rational, S

from numerics.curves import default_reach, window_of
from numerics.events import analyse
from numerics.system import System, is_signed
from symbolic.symbols import lam

Range = tuple[Expr, Expr]


def _round_up(value: float) -> Expr:
    unit = Rational(10) ** math.floor(math.log10(value))
    return next(
        unit * step for step in (1, S(3) / 2, 2, S(5) / 2, 3, 4, 5, 6, 8, 10) if unit * step >= 0.97 * value
    )


def picture_range(system: System, margin: float = 1.6) -> Range:
    """For a system with one axis: its whole domain if that is bounded, else from 0 to past its transitions."""
    (axis,) = system.axes
    if axis.high.is_finite and axis.low.is_finite:
        return axis.low, axis.high
    window = window_of(axis, None, min(default_reach(system), 1e3))
    found = [abs(window.value(event.level)) for event in analyse(system, window).events]
    # A lone transition far out, such as a spinodal near its asymptote, would squeeze the rest together.
    near = [value for value in found if value < 8 * min(found)]
    top = _round_up(max(margin * max(near), 2.5 * min(near))) if near else max(S(6), 2 * abs(axis.typical))
    return (-top if is_signed(axis) else axis.low), min(top, axis.high)


def plane_ranges(system: System, asked: tuple[Range | None, Range | None]) -> tuple[Range, Range]:
    """The other axis is sized at large λ, where its transitions are lowest, and then λ in the middle of it."""
    first, second = (1, 0) if system.axes[0].symbol == lam else (0, 1)
    other = system.axes[second]
    probe = S(30) if other.symbol == lam else other.typical
    ranges = {first: asked[first] or picture_range(system.pinned({second: probe}), 2.4)}
    low, high = ranges[first]
    ranges[second] = asked[second] or picture_range(
        system.pinned({first: low + (high - low) * S(11) / 20}), 2.4
    )
    return ranges[0], ranges[1]

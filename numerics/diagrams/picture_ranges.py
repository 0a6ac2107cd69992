"""Default ranges for pictures: wide enough to show every transition, with round ends."""

import math
from collections.abc import Sequence

from sympy import Expr, Rational, S

from numerics.branches.curves import default_reach
from numerics.branches.events import analyse
from numerics.branches.search_range import search_range
from numerics.equations.coordinates import is_signed
from numerics.equations.equation_system import EquationSystem
from symbolic.algebra.symbols import lam
from symbolic.models.parameters import Parameter, Range

# A picture reaches this many times past its last transition; a plane further, as its lines bend away.
_MARGIN, _WIDE_MARGIN = 1.6, 2.4
# A lone transition this many times further out than the next, such as a spinodal near its asymptote, would squeeze
# the rest together.
_OUTLIER = 6
# Transitions are looked for this far toward 0 and ∞. With none found, a picture goes to the second.
PICTURE_REACH, _USUAL_END = 1e3, 6


def _round_up(value: float) -> Expr:
    unit = Rational(10) ** math.floor(math.log10(value))
    return next(unit * step for step in (1, S(3) / 2, 2, S(5) / 2, 3, 4, 5, 6, 8, 10) if unit * step >= 0.97 * value)


def _covering(axis: Parameter, found: Sequence[float], margin: float) -> Range:
    if axis.high.is_finite and axis.low.is_finite:
        return axis.low, axis.high
    values = sorted(map(abs, found))
    values = values[:-1] if len(values) > 2 and values[-1] > _OUTLIER * values[-2] else values
    top = (
        _round_up(max(margin * values[-1], _WIDE_MARGIN * values[0]))
        if values
        else max(S(_USUAL_END), 2 * abs(axis.typical))
    )
    return (-top if is_signed(axis) else axis.low), min(top, axis.high)


def picture_range(system: EquationSystem, margin: float = _MARGIN) -> Range:
    """For a system with one axis: its whole domain if that is bounded, else from 0 to past its transitions."""
    (axis,) = system.axes
    search = search_range(axis, None, min(default_reach(system), PICTURE_REACH))
    events = [] if axis.high.is_finite and axis.low.is_finite else analyse(system, search).events
    return _covering(axis, [search.value(event.level) for event in events], margin)


def plane_ranges(
    system: EquationSystem, asked: tuple[Range | None, Range | None], asymptotes: Sequence[float] | None
) -> tuple[Range, Range]:
    """One axis is sized by its transitions at λ = ∞ if they are known, and the other in the middle of that."""
    first, second = (1, 0) if system.axes[0].symbol == lam else (0, 1)
    other, own = system.axes[second], asked[first]
    if own is None and asymptotes is not None:
        own = _covering(system.axes[first], asymptotes, _WIDE_MARGIN)
    low, high = own or picture_range(
        system.pinned({second: S(2) if other.symbol == lam else other.typical}), _WIDE_MARGIN
    )
    ranges = {first: (low, high)}
    ranges[second] = asked[second] or picture_range(
        system.pinned({first: low + (high - low) * S(11) / 20}), _WIDE_MARGIN
    )
    return ranges[0], ranges[1]

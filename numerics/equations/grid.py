"""The values of t = ln r at which equations are sampled in doubles, placed by the scales of the prior."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from numerics.equations.coordinates import Family
from numerics.equations.equation_system import EquationSystem
from numerics.methods.arithmetic import DOUBLES, Array
from numerics.methods.continuation import Box

# Below the widest scale M(r) is soon nearly linear. The samples begin where r is 1e-4 of that scale, and
# the series about 0 takes over below them.
BELOW_SCALE, _DENSE_START = 9, 3
# Past the narrowest scale the posterior soon has its final shape.
_DENSE_END = 7
# How far they go on: to r ≈ 1e13, where doubles lose 1 - m, or 1e8 with nested integrals.
_END, _END_IF_OPEN = 30, 18
# Outside the dense part curves are nearly straight, and the samples are this many steps apart.
_SPARSE_BELOW, _SPARSE_ABOVE = 3, 4
# The mmse, over ⟨x²⟩, below which only the limit m → 1 is left.
_NEARLY_PERFECT = 1e-4
# A window that is widened for a solution goes this far past it. A wall that should never be met lies the second below.
_MARGIN, _FAR_BELOW = 3, 60


def first_sample(system: EquationSystem) -> float:
    return system.scales().widest - BELOW_SCALE


class SearchWindow(NamedTuple):
    """The stretch of ln r in which curves are followed."""

    low: float
    high: float

    def covering(self, coordinates: Iterable[float]) -> "SearchWindow":
        inside = list(coordinates)
        low, high = min(inside, default=math.inf), max(inside, default=-math.inf)
        return SearchWindow(
            low - _MARGIN if low < self.low else self.low, high + _MARGIN if high > self.high else self.high
        )


def usual_window(system: EquationSystem) -> SearchWindow:
    return SearchWindow(*sample_grid(system, 1)[[0, -1]])


def sample_grid(system: EquationSystem, step: float, window: SearchWindow | None = None) -> Array:
    """`step` apart where the prior's features are resolved, and wider apart outside."""
    widest, narrowest = system.scales()
    narrowest = max(widest, narrowest)
    dense = np.arange(widest - _DENSE_START, narrowest + _DENSE_END, step)
    first = widest - BELOW_SCALE
    end = max(narrowest + (_DENSE_END + 1), widest + (_END_IF_OPEN if system.has_open_integrals else _END))
    first, end = (min(first, window.low), max(end, window.high)) if window else (first, end)
    # The sparse part stops short, so that no sample falls on the first dense one.
    below = np.arange(first, widest - (_DENSE_START + 0.1), _SPARSE_BELOW * step)
    return np.concatenate([below, dense, np.arange(dense[-1], end, _SPARSE_ABOVE * step)[1:]])


def box_for(
    system: EquationSystem,
    families: Iterable[Family],
    window: SearchWindow,
    levels: Iterable[tuple[float, float, float]],
) -> Box:
    """For the coordinates of these families, and then for levels that are given as (low, high, centre)."""
    walls, centre = [], system.scales().widest
    for family in families:
        for index, leads in zip(family.indices, system.leading(family), strict=True):
            # Beside a signal h, the noise r is as small as the student makes it.
            lowest = -window.high if system.signed[index] else window.low if leads else window.low - _FAR_BELOW
            walls.append((lowest, window.high, 0 if system.signed[index] else centre))
    return Box(*np.array([*walls, *levels]).T)


def is_nearly_perfect(system: EquationSystem, t: float) -> bool:
    """Doubles may give out from here on, with nothing lost."""
    axes = [DOUBLES.array(float(axis.typical)) for axis in system.axes]
    state = system.evaluate(DOUBLES, system.full, [DOUBLES.array(math.exp(t))], axes, ("mmse", "Q"))
    return bool(state["mmse"][0, 0] < _NEARLY_PERFECT * state["Q"][0, 0])

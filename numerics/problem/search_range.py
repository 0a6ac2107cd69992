"""The stretch of a parameter that is searched.

The solvers move a parameter in its logarithm, or in its asinh if it takes either sign. A value of that coordinate is
called a level.
"""

from typing import NamedTuple

import numpy as np
from flint import arb

from numerics.methods.arithmetic import Array
from numerics.problem.coordinates import from_coordinate, is_signed, to_coordinate
from symbolic.errors import InputError
from symbolic.models.parameters import Parameter, Range
from symbolic.syntax.exact import written

# The definition may degenerate at the very end of its domain, as a weight 1 - ρ does. The search keeps inside by
# more than the step of a finite difference.
_INSIDE_DOMAIN = 3e-6
# Unless the model has a scale of its own, most transitions lie at a parameter between 1 and 3.
_USUAL_CENTRE = 0.5


class SearchRange(NamedTuple):
    """Its ends are levels, and so is the centre around which transitions are expected."""

    low: float
    high: float
    signed: bool
    centre: float = _USUAL_CENTRE

    @property
    def is_rescaled(self) -> bool:
        return self.centre != _USUAL_CENTRE

    @property
    def walls(self) -> tuple[float, float, float]:
        """Its ends, and its centre clipped to lie between them."""
        return self.low, self.high, float(np.clip(self.centre, self.low, self.high))

    def value(self, level: float) -> float:
        return float(from_coordinate(level, self.signed))

    def ball(self, level: arb) -> arb:
        return level.sinh() if self.signed else level.exp()

    def slices(self, count: int) -> Array:
        """Levels across the range, ends included, closer together near the centre."""
        _, _, centre = self.walls
        return centre + np.sinh(np.linspace(np.arcsinh(self.low - centre), np.arcsinh(self.high - centre), count))


def search_range(axis: Parameter, asked: Range | None, reach: float) -> SearchRange:
    """The range asked for, or the whole domain. Ends at 0 and ∞ are searched to 1/reach and reach."""
    low, high = asked or (axis.low, axis.high)
    if not axis.low <= low < high <= axis.high:
        raise InputError(f"the range {written(low)}:{written(high)} must rise and keep to {axis.domain}")
    signed = is_signed(axis)
    # An infinite end lies at least a decade beyond the other.
    top = max(reach, 10 * float(low)) if high.is_infinite else float(high)
    bottom = min(-reach, 10 * top) if low.is_infinite else float(low) or (0 if signed else min(1, top) / reach)
    first, last = (float(to_coordinate(value, signed)) for value in (bottom, top))
    if low == axis.low != 0:
        first += _INSIDE_DOMAIN
    if high == axis.high:
        last -= _INSIDE_DOMAIN
    return SearchRange(first, last, signed)

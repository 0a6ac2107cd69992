"""T ln Z of a student at T = 0, and its derivatives in the field, from the regimes of a proximal operator."""

import math

import numpy as np
from flint import arb, ctx
from sympy import Symbol

from numerics.compile.compiled import Compiled, value_of
from numerics.compile.constants import Constants
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, floats
from numerics.methods.bracketing import rising_roots
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import x, y
from symbolic.averages.proximal import Proximal, Regime

# The bits of a minimizer that doubles give. Each of Newton's steps doubles them.
_FIRST_BITS = 40
# Where a cost is probed for the least of its curvature.
_PROBES = np.sinh(np.linspace(-20, 20, 161))
_midpoints = np.frompyfunc(arb.mid, 1, 1)
_widened = np.frompyfunc(lambda value, step: value + arb(0, 2 * abs(step).upper()), 2, 1)


class _InRegime:
    def __init__(self, regime: Regime, width: Symbol, top: int) -> None:
        self.regime, variables = regime, (x, regime.field, width, y)
        self.jets = Compiled(variables, regime.jets(top))
        self.excess = Compiled(variables, [regime.field_at - regime.field, regime.field_at.diff(x)])

    def __call__(self, arithmetic: Arithmetic, constants: Constants, *at: Array) -> Array:
        """[order, point], `at` the fields, widths and y. NaN where a negative A spoils convexity."""
        piece, near = self.regime.source, [floats(own) for own in at]
        if not isinstance(piece, Piece):
            return np.stack(self.jets(arithmetic, constants, at[0], *at))
        ends = [value_of(end, DOUBLES, constants.doubles) for end in piece.ends]
        place = at[0] if self.regime.minimizer is not None else self._minimizer(arithmetic, constants, ends, at)
        found = np.stack(self.jets(arithmetic, constants, place, *at))
        if len(doubted := np.flatnonzero(near[1] <= 0)):
            slopes = self.excess(
                DOUBLES, constants.doubles, np.clip(_PROBES, *ends)[:, None], *(own[doubted] for own in near)
            )[1]
            found[:, doubted[(slopes <= 0).any(axis=0)]] *= np.nan
        return found

    def _minimizer(
        self, arithmetic: Arithmetic, constants: Constants, ends: list[float], at: tuple[Array, ...]
    ) -> Array:
        near = [floats(own) for own in at]
        place = rising_roots(
            lambda own: self.excess(DOUBLES, constants.doubles, own, *near), *np.outer(ends, np.ones(len(near[0])))
        )
        if not arithmetic.precise:
            return place
        place = arithmetic.array(place)
        for _ in range(math.ceil(math.log2(ctx.prec / _FIRST_BITS))):
            place = _midpoints(place - np.divide(*self.excess(arithmetic, constants, place, *at)))
        return _widened(place, np.divide(*self.excess(arithmetic, constants, place, *at)))


class Envelope:
    def __init__(self, proximal: Proximal, width: Symbol, top: int) -> None:
        self.regimes = [_InRegime(regime, width, top) for regime in proximal.regimes]
        self.top, self.cuts = top, Compiled((width,), proximal.cuts)

    def __call__(
        self, arithmetic: Arithmetic, constants: Constants, field: Array, width: Array, observed: Array | float = 0.0
    ) -> list[Array]:
        at = np.broadcast_arrays(field, width, arithmetic.array(observed))
        near, found = floats(field), np.empty((self.top + 1, len(at[0])), dtype=field.dtype)
        number = sum(
            (near > cut for cut in self.cuts(DOUBLES, constants.doubles, floats(width))), np.zeros(len(at[0]), int)
        )
        for index, regime in enumerate(self.regimes):
            if (own := number == index).any():
                found[:, own] = regime(arithmetic, constants, *(values[own] for values in at))
        return list(found)

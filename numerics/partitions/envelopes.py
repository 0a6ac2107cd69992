"""T ln Z at T = 0, a Moreau envelope, and its derivatives in the field, from the regimes of a proximal operator."""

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

# A minimizer found in double precision is trusted to this many bits. Each of Newton's steps doubles them.
_FIRST_BITS = 40
# The curvature of a cost is probed at these points, on all scales, to see whether the problem is convex.
_PROBES = np.sinh(np.linspace(-20, 20, 161))
_midpoints = np.frompyfunc(arb.mid, 1, 1)
_widened = np.frompyfunc(lambda value, step: value + arb(0, 2 * abs(step).upper()), 2, 1)


class _InRegime:
    def __init__(self, regime: Regime, width: Symbol, top: int) -> None:
        self.regime, variables = regime, (x, regime.field, width, y)
        self.jets = Compiled(variables, regime.jets(top))
        self.excess = Compiled(variables, [regime.field_at - regime.field, regime.field_at.diff(x)])

    def __call__(self, arithmetic: Arithmetic, constants: Constants, *at: Array) -> Array:
        """Return [order, point] `at` the fields, widths and y, with NaN where a negative A spoils convexity."""
        piece, rounded = self.regime.source, [floats(argument) for argument in at]
        if not isinstance(piece, Piece):
            return np.stack(self.jets(arithmetic, constants, at[0], *at))
        ends = [value_of(end, DOUBLES, constants.doubles) for end in piece.ends]
        minimizer = at[0] if self.regime.minimizer is not None else self._minimizer(arithmetic, constants, ends, at)
        jets = np.stack(self.jets(arithmetic, constants, minimizer, *at))
        if len(doubted := np.flatnonzero(rounded[1] <= 0)):
            slopes = self.excess(
                DOUBLES,
                constants.doubles,
                np.clip(_PROBES, *ends)[:, None],
                *(argument[doubted] for argument in rounded),
            )[1]
            jets[:, doubted[(slopes <= 0).any(axis=0)]] *= np.nan
        return jets

    def _minimizer(
        self, arithmetic: Arithmetic, constants: Constants, ends: list[float], at: tuple[Array, ...]
    ) -> Array:
        rounded = [floats(argument) for argument in at]
        minimizer = rising_roots(
            lambda points: self.excess(DOUBLES, constants.doubles, points, *rounded),
            *np.outer(ends, np.ones(len(rounded[0]))),
        )
        if not arithmetic.precise:
            return minimizer
        minimizer = arithmetic.array(minimizer)
        for _ in range(math.ceil(math.log2(ctx.prec / _FIRST_BITS))):
            minimizer = _midpoints(minimizer - np.divide(*self.excess(arithmetic, constants, minimizer, *at)))
        return _widened(minimizer, np.divide(*self.excess(arithmetic, constants, minimizer, *at)))


class Envelope:
    def __init__(self, proximal: Proximal, width: Symbol, top: int) -> None:
        self.regimes = [_InRegime(regime, width, top) for regime in proximal.regimes]
        self.top, self.cuts = top, Compiled((width,), proximal.cuts)

    def __call__(
        self, arithmetic: Arithmetic, constants: Constants, field: Array, width: Array, observed: Array | float = 0.0
    ) -> list[Array]:
        at = np.broadcast_arrays(field, width, arithmetic.array(observed))
        rounded, jets = floats(field), np.empty((self.top + 1, len(at[0])), dtype=field.dtype)
        regime_index = sum(
            (rounded > cut for cut in self.cuts(DOUBLES, constants.doubles, floats(width))), np.zeros(len(at[0]), int)
        )
        for index, regime in enumerate(self.regimes):
            if (in_regime := regime_index == index).any():
                jets[:, in_regime] = regime(arithmetic, constants, *(values[in_regime] for values in at))
        return list(jets)

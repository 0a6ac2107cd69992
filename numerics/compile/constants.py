"""The values of the parameters in one arithmetic, and what depends on them alone."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from sympy import Expr, Integral, Symbol, exp

from numerics.compile.compiled import compiled
from numerics.compile.landmarks import landmarks
from numerics.compile.rough_ends import gap_symbols, in_gaps, interval_of
from numerics.integration.panels import Features, graded, limits
from numerics.integration.quadrature import integrate
from numerics.methods.arithmetic import DOUBLES, Arithmetic, Array, Real, floats
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import x

# Beyond this |x|, a ratio of exponentials that overflows to inf/inf in doubles is taken to be negligible.
_FAR_OUT = 30


class Constants(dict[Expr, Any]):
    """Maps each parameter's symbol to a number, and works out definite integrals as they are asked for."""

    def __init__(self, arithmetic: Arithmetic, values: Mapping[Symbol, Real]) -> None:
        super().__init__(values)
        self.arithmetic = arithmetic
        rounded = {symbol: floats(value).flat[0] for symbol, value in values.items()}
        self.doubles: Constants = Constants(DOUBLES, rounded) if arithmetic.precise else self
        self._landmarks: dict[Piece | Expr, Features] = {}
        # The averages that have been computed with these values, for the length of one call.
        self.recent: dict[Hashable, Any] = {}

    @classmethod
    def exact(cls, arithmetic: Arithmetic, values: Mapping[Symbol, Expr]) -> "Constants":
        return cls(arithmetic, {symbol: arithmetic.number(value) for symbol, value in values.items()})

    def landmarks(self, source: Piece | Expr) -> Features:
        known = self.doubles._landmarks
        if source not in known:
            with np.errstate(all="ignore"):
                known[source] = landmarks(source, self.doubles)
        return known[source]

    def __missing__(self, integral: Integral) -> Any:
        if not isinstance(integral, Integral):
            raise KeyError(integral)
        piece = Piece(integral.function, *integral.limits[0][1:])
        features, interval = self.landmarks(piece), interval_of(piece, self.arithmetic, self)
        function = compiled((x, *gap_symbols(piece)), (in_gaps(piece.formula, piece),))

        def integrand(points: Array, _: Array, *gaps: Array) -> list[Array]:
            (values,) = function(self.arithmetic, self, points, *gaps)
            return [
                values
                if self.arithmetic.precise or not piece.formula.has(exp)
                else np.where(np.isnan(values) & (abs(points) > _FAR_OUT), 0, values)
            ]

        panels = graded(*limits(interval, features.span(self.arithmetic.digits)), features)
        self[integral] = integrate(self.arithmetic, integrand, panels, 1, interval)[0, 0]
        return self[integral]

"""The values of the parameters in one arithmetic, and what depends on them alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sympy import Expr, Integral, Symbol, exp

from numerics.compile.compiled import compiled
from numerics.compile.landmarks import interval_of, landmarks
from numerics.methods.arithmetic import DOUBLES, Arithmetic, floats
from numerics.methods.panels import Features, graded, limits
from numerics.methods.quadrature import integrate
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import x


class Constants(dict[Any, Any]):
    """Maps each parameter's symbol to a number, and works out definite integrals as they are asked for."""

    def __init__(self, arithmetic: Arithmetic, values: Mapping[Symbol, Any]) -> None:
        super().__init__(values)
        self.arithmetic = arithmetic
        rounded = {symbol: floats(value)[()] for symbol, value in values.items()}
        self.doubles: Constants = Constants(DOUBLES, rounded) if arithmetic.precise else self
        self._landmarks: dict[Any, Features] = {}
        # What numerics.scalar.reused_averages has computed with these values, for the length of one call.
        self.recent: dict[Any, Any] = {}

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
        function = compiled((x,), (piece.formula,))

        def integrand(points: Any, _: Any) -> list[Any]:
            (values,) = function(self.arithmetic, self, points)
            # Far out, a ratio of exponentials overflows to inf/inf in doubles where it is negligible.
            return [
                values
                if self.arithmetic.precise or not piece.formula.has(exp)
                else np.where(np.isnan(values) & (abs(points) > 30), 0, values)
            ]

        panels = graded(*limits(interval, features.span(self.arithmetic.digits)), features)
        self[integral] = integrate(self.arithmetic, integrand, panels, 1, interval)[0, 0]
        return self[integral]

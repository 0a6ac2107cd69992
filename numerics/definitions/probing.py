"""A formula's values on all scales."""

import numpy as np
from sympy import Integral

from numerics.compile.compiled import compiled, value_of
from numerics.compile.constants import Constants
from numerics.methods.arithmetic import DOUBLES, Array, balls
from symbolic.algebra.pieces import Piece
from symbolic.algebra.symbols import x
from symbolic.errors import InputError

# A formula is probed at these distances from each feature. They span 44 octaves, as its scale is not known.
_OFFSETS = 2.0 ** np.arange(-20, 24, 1 / 8)


def probed(piece: Piece, constants: Constants) -> tuple[Array, Array]:
    """Points on every scale around the piece's features, and its values there."""
    low, high = (value_of(end, DOUBLES, constants) for end in piece.ends)
    centres = constants.features(piece).centres.reshape(-1, 1)
    points = np.unique(
        np.append(centres + np.concatenate([-_OFFSETS, _OFFSETS]), np.linspace(max(low, -20), min(high, 20), 997))
    )
    points = points[(points > low) & (points < high)]
    values = compiled((x,), (piece.formula,))(DOUBLES, constants, points)[0]
    for point in points[np.isnan(values)][:: max(1, np.isnan(values).sum() // 8)]:
        # In double precision an overflow also gives NaN, as inf/inf. Interval arithmetic does not overflow.
        with balls(15) as arithmetic:
            precise_constants = Constants(
                arithmetic,
                {key: arithmetic.array(value)[0] for key, value in constants.items() if not isinstance(key, Integral)},
            )
            if (
                abs(point) < 1e3
                and compiled((x,), (piece.formula,))(arithmetic, precise_constants, arithmetic.array(point))[0][
                    0
                ].is_nan()
            ):
                raise InputError(f"the formula has no real value at {point:.4g}; restrict its range or use |...|")
    return points, values

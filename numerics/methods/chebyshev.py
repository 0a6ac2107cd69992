"""Piecewise Chebyshev interpolation of a costly function of one variable, in double precision.

The line is divided into intervals. One gets an interpolant once the evaluations in it have cost as much as its nodes
would. If the last coefficients are not negligible, the interval is halved, and in the end left to the function itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import TINY, Array

# The longest intervals have this length, over which a function of a logarithm changes little.
_LENGTH = 2.0
# An interval has this many nodes, which reach the tolerance for a function that is smooth on that scale.
_ORDER = 24
# Intervals of this many lengths are tried, each half the last. A function that needs shorter ones is not smooth there.
_LEVELS = 3
# The last coefficients must be below this. They are several times the relative error of the interpolant.
_TOLERANCE = 3e-13
# Coefficients that reach a plateau below this are the function's own noise, which halving would not remove.
_NOISE = 1e-8
# They are on a plateau if the last pair is at least this share of the pair a quarter of the series earlier.
_PLATEAU = 0.1
# A value that changes sign, and is below this share of the largest beside it, is the rounding error of a zero.
_ROUNDING = 1e-15

# The Chebyshev nodes in (0, 1), ascending, and the cosine transform that turns values there into coefficients.
_ANGLES = np.pi * (np.arange(_ORDER)[::-1] + 0.5) / _ORDER
_NODES = (1 + np.cos(_ANGLES)) / 2
_TRANSFORM = np.cos(np.outer(np.arange(_ORDER), _ANGLES)) * 2 / _ORDER
_TRANSFORM[0] /= 2

# An interval is known by how often it was halved, and by its index along the line.
_Key = tuple[int, int]


class _Interpolant(NamedTuple):
    """Each value is a Chebyshev series; or, if it has one sign, that sign times the exponential of a series."""

    # [order, value]
    coefficients: Array
    signs: Array

    def at(self, places: Array) -> Array:
        """[point, value], at places in the unit interval."""
        polynomials = np.cos(np.outer(np.arccos(np.clip(2 * places - 1, -1, 1)), np.arange(_ORDER)))
        series = polynomials @ self.coefficients
        return np.where(self.signs == 0, series, self.signs * np.exp(series))


def _fitted(values: Array) -> _Interpolant | None:
    """The interpolant of the values [node, value], or None if it is not accurate."""
    signs = (values > 0).all(axis=0).astype(int) - (values < 0).all(axis=0)
    size, changes_sign = np.abs(values).max(axis=0), (values > 0).any(axis=0) & (values < 0).any(axis=0)
    # Where some values have underflowed, a series would lose the digits of the rest.
    if not np.isfinite(size).all() or ((signs == 0) & ~changes_sign & (size > 0)).any():
        return None
    is_rounding, size = changes_sign & (size < _ROUNDING * size.max()), np.maximum(size, TINY)
    # A logarithm keeps the relative accuracy of a value that falls steeply.
    fitted = np.where(signs == 0, values, np.log(np.abs(values) / size))
    mean = fitted.mean(axis=0)
    coefficients = _TRANSFORM @ (fitted - mean)
    relative = np.abs(coefficients) / np.where(signs == 0, size, 1)
    last, earlier = (relative[end - 2 : end].max(axis=0) for end in (_ORDER, _ORDER * 3 // 4))
    is_noise = (last <= _NOISE) & (last > _PLATEAU * earlier)
    coefficients[0] += mean + np.where(signs == 0, 0, np.log(size))
    return _Interpolant(coefficients, signs) if ((last <= _TOLERANCE) | is_noise | is_rounding).all() else None


class Table:
    """`function` takes an array of points to [point, value]. A call of it costs as much as `overhead` more points."""

    def __init__(self, function: Callable[[Array], Array], overhead: float) -> None:
        self.function, self.overhead = function, overhead
        # An interval whose fit has failed holds None.
        self.interpolants: dict[_Key, _Interpolant | None] = {}
        # The cost so far of the evaluations in each interval, in points.
        self.spent: dict[_Key, float] = {}

    @np.errstate(all="ignore")
    def fill(self, points: Array, rows: Array, values: Array) -> list[int]:
        """Put the values at these rows of `points` into `values`. Returns the rows with no interpolant."""
        missing: list[int] = []
        for level in range(_LEVELS):
            scaled = points[rows] * (2**level / _LENGTH)
            indices = np.floor(scaled).astype(int)
            members = {(level, index): np.flatnonzero(indices == index) for index in dict.fromkeys(indices.tolist())}
            self._build_where_due(members)
            finer: list[int] = []
            for key, inside in members.items():
                if key not in self.interpolants:
                    missing += rows[inside].tolist()
                elif (interpolant := self.interpolants[key]) is None:
                    finer += inside.tolist()
                else:
                    values[rows[inside]] = interpolant.at(scaled[inside] - key[1])
            if not len(rows := rows[finer]):
                break
        return missing + rows.tolist()

    def _build_where_due(self, members: dict[_Key, Array]) -> None:
        """Charge each interval for these points, and interpolate those that have cost as much as their nodes."""
        pending = [key for key in members if key not in self.interpolants]
        for key in pending:
            self.spent[key] = self.spent.get(key, 0) + len(members[key]) + self.overhead / len(members)
        if due := [key for key in pending if self.spent[key] >= _ORDER + self.overhead]:
            values = self.function(np.concatenate([(index + _NODES) * _LENGTH / 2**level for level, index in due]))
            self.interpolants.update(zip(due, map(_fitted, np.split(values, len(due))), strict=True))

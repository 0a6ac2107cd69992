"""Piecewise Chebyshev interpolation of a costly function of one or two variables, in double precision.

The domain is divided into boxes. A box gets an interpolant once the evaluations in it have cost as much as its nodes
would. If the last coefficients are not negligible, the box is halved, and in the end left to the function itself.
"""

from collections.abc import Callable
from functools import cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import TINY, Array

# This is the side of a box, by dimension. It is shorter in two, where a higher order would cost its square.
_SIDE = {1: 2.0, 2: 1.5}
# A box has this many nodes along each side, by dimension, which reach the tolerance for a smooth function.
_ORDER = {1: 24, 2: 18}
# A batch with this share of the number of nodes in a box costs nearly as much as the interpolant, so it is built at
# once.
_NEARLY_ALL = 0.65
# Boxes of this many sizes are tried, each half the last. A function that needs smaller ones is not smooth there.
_LEVELS = 3
# The last coefficients must be below this. They are several times the relative error of the interpolant.
_TOLERANCE = 3e-13
# Coefficients that reach a plateau below this are the function's own noise, which a smaller box would not remove.
_NOISE = 1e-8
# They are on a plateau if the last pair is at least this share of the pair a quarter of the series earlier.
_PLATEAU = 0.1
# A value that changes sign, and is below this share of the largest beside it, is the rounding error of a zero.
_ROUNDING = 1e-15

# (level, *index along each axis)
_Key = tuple[int, ...]


@cache
def _nodes(order: int) -> tuple[Array, Array]:
    """The Chebyshev nodes in (0, 1), ascending, and the matrix that turns values there into coefficients."""
    angles = np.pi * (np.arange(order)[::-1] + 0.5) / order
    matrix = np.cos(np.outer(np.arange(order), angles)) * 2 / order
    matrix[0] /= 2
    return (1 + np.cos(angles)) / 2, matrix


class _Interpolant(NamedTuple):
    """Each value is a Chebyshev series; or, if it has one sign, that sign times the exponential of a series."""

    # [*order along each axis, value]
    coefficients: Array
    signs: Array
    # Each value is multiplied by this power of the first coordinate.
    powers: Array

    def at(self, places: Array, first: Array) -> Array:
        """[point, value], at places [point, axis] in the unit square, where the first coordinate is `first`."""
        order = len(self.coefficients)
        polynomials = np.cos(np.arccos(np.clip(2 * places.T - 1, -1, 1))[:, :, None] * np.arange(order))
        series = polynomials[0] @ self.coefficients.reshape(order, -1)
        if len(polynomials) > 1:
            series = (polynomials[1][:, None, :] @ series.reshape(len(places), order, -1))[:, 0]
        return np.where(self.signs == 0, series, self.signs * np.exp(series)) * first[:, None] ** self.powers


def _fitted(values: Array, first: Array, most_power: int) -> _Interpolant | None:
    """Fit values [*node along each axis, value], each divided by the best power of the `first` coordinate."""
    axes = tuple(range(values.ndim - 1))
    signs = (values > 0).all(axis=axes).astype(int) - (values < 0).all(axis=axes)
    size, changes_sign = np.abs(values).max(axis=axes), (values > 0).any(axis=axes) & (values < 0).any(axis=axes)
    # Where some values have underflowed, a series would lose the digits of the rest.
    if not np.isfinite(size).all() or ((signs == 0) & ~changes_sign & (size > 0)).any():
        return None
    fits = [_series(values / first.reshape(-1, *[1] * len(axes)) ** power, signs) for power in range(most_power + 1)]
    powers, columns = np.argmin([errors for _, errors in fits], axis=0), np.arange(len(signs))
    coefficients, errors = (np.stack(by_power, axis=-1)[..., columns, powers] for by_power in zip(*fits, strict=True))
    is_fit = (errors <= _TOLERANCE) | (changes_sign & (size < _ROUNDING * size.max()))
    return _Interpolant(coefficients, signs, powers) if is_fit.all() else None


def _series(values: Array, signs: Array) -> tuple[Array, Array]:
    """The coefficients, and each value's relative error beyond its own noise."""
    order, axes = len(values), tuple(range(values.ndim - 1))
    size = np.maximum(np.abs(values).max(axis=axes), TINY)
    # A logarithm keeps the relative accuracy of a value that falls steeply.
    coefficients = np.where(signs == 0, values, np.log(np.abs(values) / size))
    middle, errors = coefficients.mean(axis=axes), np.zeros(len(signs))
    coefficients = coefficients - middle
    for axis in axes:
        coefficients = np.moveaxis(np.tensordot(_nodes(order)[1], coefficients, (1, axis)), 0, axis)
    for axis in axes:
        along = np.abs(np.moveaxis(coefficients, axis, 0)) / np.where(signs == 0, size, 1)
        last, before = (along[end - 2 : end].max(axis=axes) for end in (order, order * 3 // 4))
        is_noise = (last <= _NOISE) & (last > _PLATEAU * before)
        errors = np.maximum(errors, np.where(is_noise, np.minimum(last, _TOLERANCE), last))
    coefficients[(0,) * len(axes)] += middle + np.where(signs == 0, 0, np.log(size))
    return coefficients, errors


def _by_box(indices: Array, level: int) -> dict[_Key, Array]:
    """The points that lie in each box, from the indices [point, axis] of the box of each point."""
    order = np.lexsort(indices.T)
    parts = np.split(order, np.flatnonzero(np.diff(indices[order], axis=0).any(axis=1)) + 1)
    return {
        (level, *indices[members[0]].tolist()): members for members in sorted(filter(len, parts), key=itemgetter(0))
    }


class Table:
    """`function` takes [point, axis] to [point, value].

    Its values may vanish with the first coordinate, to at most `most_power`. A call costs as much as `overhead` points.
    """

    def __init__(self, function: Callable[[Array], Array], dimension: int, most_power: int, overhead: float) -> None:
        self.function, self.dimension, self.most_power, self.overhead = function, dimension, most_power, overhead
        # A box whose fit has failed holds None.
        self.interpolants: dict[_Key, _Interpolant | None] = {}
        self.spent: dict[_Key, float] = {}
        self.failures = 0

    @np.errstate(all="ignore")
    def fill(self, points: Array, rows: Array, values: Array) -> list[int]:
        """Put the values at these rows of `points` into `values`. Returns the rows with no interpolant."""
        missing: list[int] = []
        for level in range(_LEVELS):
            scaled = points[rows] * (2**level / _SIDE[self.dimension])
            groups = _by_box(np.floor(scaled).astype(int), level)
            share = self.overhead / max(len(groups), 1)
            if due := [
                key
                for key, members in groups.items()
                if key not in self.interpolants and self._is_due(key, len(members), share)
            ]:
                self._build(due)
            finer: list[int] = []
            for key, places in groups.items():
                if key not in self.interpolants:
                    missing += rows[places].tolist()
                elif (interpolant := self.interpolants[key]) is None:
                    finer += places.tolist()
                else:
                    values[rows[places]] = interpolant.at(scaled[places] - key[1:], points[rows[places], 0])
            if not len(rows := rows[finer]):
                break
        return missing + rows.tolist()

    def _is_due(self, key: _Key, points: int, overhead: float) -> bool:
        self.spent[key], nodes = self.spent.get(key, 0) + points + overhead, _ORDER[self.dimension] ** self.dimension
        # The expected cost of an interpolant grows with the share of fits that have failed.
        tries = (1 + len(self.interpolants)) / (1 + len(self.interpolants) - self.failures)
        return self.spent[key] >= (nodes + self.overhead) * tries or points >= _NEARLY_ALL * nodes * tries

    def _build(self, keys: list[_Key]) -> None:
        places = _nodes(_ORDER[self.dimension])[0]
        axes = [[(corner + places) * _SIDE[self.dimension] / 2**level for corner in index] for level, *index in keys]
        # The last axis varies slowest, so that points which share it are evaluated together.
        grids = np.array([np.stack(np.meshgrid(*box_axes), axis=-1) for box_axes in axes])
        values = self.function(grids.reshape(-1, self.dimension)).reshape(*grids.shape[:-1], -1)
        for key, (first, *_), box_values in zip(keys, axes, values, strict=True):
            self.interpolants[key] = _fitted(np.swapaxes(box_values, 0, -2), first, self.most_power)
            if self.interpolants[key] is None:
                self.failures += 1

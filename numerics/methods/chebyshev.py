"""A costly function of one or two variables in doubles, tabulated on tiles where it is asked for often.

A tile is interpolated once the evaluations in it have cost as much as its own nodes would. One whose last
coefficients are not negligible gives way to smaller tiles, and in the end to the function itself.
"""

from collections.abc import Callable
from functools import cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import TINY, Array

# By dimension: the side of a tile, and the nodes along it.
_SIDE, _ORDER = {1: 2.0, 2: 1.5}, {1: 24, 2: 18}
# It is built at once for a batch that holds this share of as many points as it has nodes.
_NEARLY_ALL = 0.65
# A tile is halved at most so often.
_LEVELS = 3
# The last coefficients of a tile, which are several times its relative error. Those that have stopped falling below
# the second are the function's own noise.
_TOLERANCE, _NOISE = 3e-13, 1e-8
# They have stopped if the last pair is at least this share of a pair a quarter of the series earlier.
_LEVELLED = 0.1
# A value that changes sign, and is less than this share of the largest beside it, is a zero's rounding.
_ROUNDING = 1e-15

# (level, *index along each axis)
_Key = tuple[int, ...]


@cache
def _nodes(order: int) -> tuple[Array, Array]:
    """Their places in (0, 1), rising, and the matrix that turns values there into coefficients."""
    angles = np.pi * (np.arange(order)[::-1] + 0.5) / order
    matrix = np.cos(np.outer(np.arange(order), angles)) * 2 / order
    matrix[0] /= 2
    return (1 + np.cos(angles)) / 2, matrix


class _Tile(NamedTuple):
    """Each value is a series; or, where it has a sign, that sign times the exponential of one."""

    # [*order along each axis, value]
    coefficients: Array
    signs: Array
    # Of the first coordinate, which multiply each value.
    powers: Array

    def at(self, places: Array, first: Array) -> Array:
        """[point, value], at places [point, axis] in the unit square, where the first coordinate is `first`."""
        order = len(self.coefficients)
        waves = np.cos(np.arccos(np.clip(2 * places.T - 1, -1, 1))[:, :, None] * np.arange(order))
        found = waves[0] @ self.coefficients.reshape(order, -1)
        if len(waves) > 1:
            found = (waves[1][:, None, :] @ found.reshape(len(places), order, -1))[:, 0]
        return np.where(self.signs == 0, found, self.signs * np.exp(found)) * first[:, None] ** self.powers


def _fitted(values: Array, first: Array, most_power: int) -> _Tile | None:
    """From values [*node along each axis, value]. Each may be divided by a power of the `first` coordinate."""
    axes = tuple(range(values.ndim - 1))
    signs = (values > 0).all(axis=axes).astype(int) - (values < 0).all(axis=axes)
    size, changes_sign = np.abs(values).max(axis=axes), (values > 0).any(axis=axes) & (values < 0).any(axis=axes)
    # Some of its values have underflowed, and a series would lose the digits of the rest.
    if not np.isfinite(size).all() or ((signs == 0) & ~changes_sign & (size > 0)).any():
        return None
    fits = [_series(values / first.reshape(-1, *[1] * len(axes)) ** power, signs) for power in range(most_power + 1)]
    powers, columns = np.argmin([errors for _, errors in fits], axis=0), np.arange(len(signs))
    coefficients, errors = (np.stack(own, axis=-1)[..., columns, powers] for own in zip(*fits, strict=True))
    is_fit = (errors <= _TOLERANCE) | (changes_sign & (size < _ROUNDING * size.max()))
    return _Tile(coefficients, signs, powers) if is_fit.all() else None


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
        is_noise = (last <= _NOISE) & (last > _LEVELLED * before)
        errors = np.maximum(errors, np.where(is_noise, np.minimum(last, _TOLERANCE), last))
    coefficients[(0,) * len(axes)] += middle + np.where(signs == 0, 0, np.log(size))
    return coefficients, errors


def _by_tile(indices: Array, level: int) -> dict[_Key, Array]:
    """The points that lie in each tile, from the tile [point, axis] of each point."""
    order = np.lexsort(indices.T)
    parts = np.split(order, np.flatnonzero(np.diff(indices[order], axis=0).any(axis=1)) + 1)
    return {(level, *indices[own[0]].tolist()): own for own in sorted(filter(len, parts), key=itemgetter(0))}


class Table:
    """`function` takes [point, axis] to [point, value].

    Its values may vanish with the first coordinate, to at most `most_power`. A call costs as much as `overhead` points.
    """

    def __init__(self, function: Callable[[Array], Array], dimension: int, most_power: int, overhead: float) -> None:
        self.function, self.dimension, self.most_power, self.overhead = function, dimension, most_power, overhead
        # None for a tile that has failed.
        self.tiles: dict[_Key, _Tile | None] = {}
        self.spent: dict[_Key, float] = {}
        self.failures = 0

    @np.errstate(all="ignore")
    def fill(self, points: Array, rows: Array, values: Array) -> list[int]:
        """Put the values at these rows of `points` into `values`. Returns the rows that have no tile yet."""
        missing: list[int] = []
        for level in range(_LEVELS):
            scaled = points[rows] * (2**level / _SIDE[self.dimension])
            groups = _by_tile(np.floor(scaled).astype(int), level)
            share = self.overhead / max(len(groups), 1)
            if due := [
                key for key, own in groups.items() if key not in self.tiles and self._is_due(key, len(own), share)
            ]:
                self._build(due)
            finer: list[int] = []
            for key, places in groups.items():
                if key not in self.tiles:
                    missing += rows[places].tolist()
                elif (tile := self.tiles[key]) is None:
                    finer += places.tolist()
                else:
                    values[rows[places]] = tile.at(scaled[places] - key[1:], points[rows[places], 0])
            if not len(rows := rows[finer]):
                break
        return missing + rows.tolist()

    def _is_due(self, key: _Key, points: int, overhead: float) -> bool:
        self.spent[key], nodes = self.spent.get(key, 0) + points + overhead, _ORDER[self.dimension] ** self.dimension
        # A tile costs the more, the more often others have failed.
        tries = (1 + len(self.tiles)) / (1 + len(self.tiles) - self.failures)
        return self.spent[key] >= (nodes + self.overhead) * tries or points >= _NEARLY_ALL * nodes * tries

    def _build(self, keys: list[_Key]) -> None:
        places = _nodes(_ORDER[self.dimension])[0]
        axes = [[(own + places) * _SIDE[self.dimension] / 2**level for own in index] for level, *index in keys]
        # The last axis varies slowest, so that points which share it are evaluated together.
        grids = np.array([np.stack(np.meshgrid(*own), axis=-1) for own in axes])
        values = self.function(grids.reshape(-1, self.dimension)).reshape(*grids.shape[:-1], -1)
        for key, (first, *_), own in zip(keys, axes, values, strict=True):
            self.tiles[key] = _fitted(np.swapaxes(own, 0, -2), first, self.most_power)
            self.failures += self.tiles[key] is None

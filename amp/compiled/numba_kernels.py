"""The passes of G-AMP, on tiles of components and with the edges in an order that suits the cache.

Threads share out the edges to gather and the components to scatter, so no sum depends on how many there are.
p arrives as the length of the tuple `slots`, which makes it a compile-time constant.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from amp.algorithms.kernels import Beliefs, Incoming
from amp.compiled.kernel_cache import in_shares, inlined, kernel
from amp.compiled.simd import TILE, aligned_zeros, load, prefetch, repeated, signed, store, total, whole_tiles
from amp.instances.entries import Entries
from numerics.methods.arithmetic import Array

# A vector's tiles of mean, variance and m·m̄ lie side by side.
_VARIANCE, _LAGGED, _BELIEFS = TILE, 2 * TILE, 3 * TILE
# Blocks of so many vectors stay in the cache. In a sparse graph they are larger, until so many edges in a row
# share their first vector.
_LEAST_BLOCK, _LEAST_RUN = 96, 4
# In larger blocks the vectors are fetched so many edges ahead.
_CACHED_BLOCK, _AHEAD = 1024, 8


def _block(group: Entries) -> int:
    later = group.edges[:, 1:]
    if not later.size:
        return _LEAST_BLOCK
    degree, span = len(group) / (np.ptp(group.edges[:, 0]) + 1), np.ptp(later) + 1
    return max(_LEAST_BLOCK, math.ceil(span * (_LEAST_RUN / degree / 2) ** (1 / later.shape[1])))


def edge_order(group: Entries) -> Array | slice:
    """By the blocks of the later vectors, and within those by the first."""
    block, keys = _block(group), np.zeros(len(group), np.uint64)
    # One key sorts far faster than several. If it overflows, only the cache suffers.
    for column in (*(group.edges[:, 1:] // block).T, group.edges[:, 0]):
        keys = keys * np.uint64(column.max() + 1) + column.astype(np.uint64)
    return np.argsort(keys, kind="stable")


def _tiles(rank: int) -> int:
    return whole_tiles(rank) // TILE


def _sign_bits(group: Entries, rank: int) -> Array:
    """[entry, tile]."""
    if group.signs is None:
        return np.zeros((len(group), _tiles(rank)), np.uint16)
    whole = np.pad(group.signs, ((0, 0), (0, 1))) if group.signs.shape[1] % 2 else group.signs
    return np.ascontiguousarray(whole).view(np.uint16)


@inlined
def _beliefs(state: Array, at: int) -> Any:
    return load(state, at), load(state, at + _VARIANCE), load(state, at + _LAGGED)


@inlined
def _product(
    slots: Any, edges: Array, edge: int, skipped: int, leading: Any, state: Array, row: int, start: int
) -> Any:
    """Over the vectors of an edge, less one: Π m, Π v - Π m², and Σ_j σ_j Π_{k≠j} m m̄. The first is given."""
    product = lag = repeated(1.0)
    spread = reaction = repeated(0.0)
    for slot in range(len(slots)):
        if slot != skipped:
            mean, variance, lagged = _beliefs(state, start + row * edges[np.uintp(edge), slot]) if slot else leading
            if slot == (skipped == 0):
                product, spread, lag, reaction = mean, variance, lagged, variance
            else:
                product, spread = product * mean, spread * (mean * mean + variance) + product * product * variance
                lag, reaction = lag * lagged, reaction * lagged + lag * variance
    return product, spread, reaction


@kernel
def _lay_out(first: int, last: int, beliefs: Any, first_tile: int, state: Array) -> None:
    """Into [vector, tile, belief, component]."""
    for vector in range(first, last):
        for tile in range(state.shape[1]):
            start = (first_tile + tile) * TILE
            mean, variance, previous = (
                beliefs[0][vector, start:],
                beliefs[1][vector, start:],
                beliefs[2][vector, start:],
            )
            own, count = state[vector, tile], min(TILE, len(mean))
            for k in range(count):
                own[0, k], own[1, k], own[2, k] = mean[k], variance[k], mean[k] * previous[k]
            own[:, count:] = 0.0


@kernel
def _gather(
    first: int, last: int, slots: Any, edges: Array, bits: Array, state: Array, ahead: int, found: Array
) -> None:
    row = state.shape[1] * _BELIEFS
    for edge in range(first, last):
        signal = reaction = spread = repeated(0.0)
        for tile in range(state.shape[1]):
            if ahead:
                for slot in range(1, len(slots)):
                    at = row * edges[np.uintp(min(edge + ahead, last - 1)), slot] + tile * _BELIEFS
                    for part in range(0, _BELIEFS, TILE):
                        prefetch(state, at + part)
            leading = _beliefs(state, row * edges[np.uintp(edge), 0] + tile * _BELIEFS)
            product, own_spread, own_reaction = _product(slots, edges, edge, -1, leading, state, row, tile * _BELIEFS)
            signal = signal + signed(product, bits[np.uintp(edge), tile])
            reaction, spread = reaction + own_reaction, spread + own_spread
        found[0, edge], found[1, edge], found[2, edge] = total(signal), total(reaction), total(spread)


@kernel
def _scatter(
    slots: Any, edges: Array, runs: Array, bits: Array, state: Array, ahead: int, outputs: Any, sums: Any, totals: Array
) -> None:
    """One tile. The edges of a run share their first vector, whose sums stay in registers."""
    row = len(sums) * TILE
    for run in range(len(runs) - 1):
        first = edges[np.uintp(runs[run]), 0]
        leading = _beliefs(state, _BELIEFS * first)
        field = precision = echo = extra = repeated(0.0)
        for edge in range(runs[run], runs[run + 1]):
            if ahead:
                for slot in range(1, len(slots)):
                    coming = edges[np.uintp(min(edge + ahead, len(edges) - 1)), slot]
                    for part in range(0, _BELIEFS, TILE):
                        prefetch(state, _BELIEFS * coming + part)
                        prefetch(totals, row * coming + part)
            g, slope, previous = outputs[0][np.uintp(edge)], outputs[1][np.uintp(edge)], outputs[2][np.uintp(edge)]
            pull, stiffness = signed(repeated(g), bits[np.uintp(edge)]), repeated(-slope)
            memory, excess = repeated(g * previous), repeated(-slope - g * g)
            product, spread, reaction = _product(slots, edges, edge, 0, leading, state, _BELIEFS, 0)
            field, precision = field + pull * product, precision + stiffness * (product * product)
            echo, extra = echo + memory * reaction, extra + excess * spread
            for slot in range(1, len(slots)):
                product, spread, reaction = _product(slots, edges, edge, slot, leading, state, _BELIEFS, 0)
                at = row * edges[np.uintp(edge), slot]
                _add(
                    totals,
                    at,
                    sums,
                    pull * product,
                    stiffness * (product * product),
                    memory * reaction,
                    excess * spread,
                )
        _add(totals, row * first, sums, field, precision, echo, extra)


@inlined
def _add(totals: Array, at: int, sums: Any, field: Any, precision: Any, echo: Any, extra: Any) -> None:
    store(totals, at, load(totals, at) + field)
    store(totals, at + TILE, load(totals, at + TILE) + precision)
    store(totals, at + 2 * TILE, load(totals, at + 2 * TILE) + echo)
    if len(sums) > 3:
        store(totals, at + 3 * TILE, load(totals, at + 3 * TILE) + extra)


@kernel
def _hand_over(totals: Array, tile: int, incoming: Array) -> None:
    for vector in range(len(totals)):
        for part in range(totals.shape[1]):
            source, target = totals[vector, part], incoming[part, vector, tile * TILE :]
            for k in range(min(TILE, len(target))):
                target[k] = source[k]
            source[:] = 0.0


@kernel
def _signal(first: int, last: int, slots: Any, edges: Array, bits: Array, padded: Array, found: Array) -> None:
    for edge in range(first, last):
        signal = repeated(0.0)
        for tile in range(bits.shape[1]):
            product = load(padded, padded.shape[1] * edges[edge, 0] + tile * TILE)
            for slot in range(1, len(slots)):
                product = product * load(padded, padded.shape[1] * edges[edge, slot] + tile * TILE)
            signal = signal + signed(product, bits[edge, tile])
        found[edge] = total(signal)


class Passes:
    """What a pass returns is overwritten by the next one of its kind."""

    def __init__(self, group: Entries, n: int, rank: int) -> None:
        self.n, self.rank, self.products = n, rank, group.edges.size * rank
        self.edges, self.bits = np.ascontiguousarray(group.edges, np.int32), _sign_bits(group, rank)
        self.slots = (0,) * self.edges.shape[1]
        self.runs = np.flatnonzero(np.diff(self.edges[:, 0], prepend=-1, append=-1))
        self.ahead = _AHEAD * (_block(group) > _CACHED_BLOCK)
        # Memory that is new to the process is slow, so these are kept.
        self._buffers: dict[object, Array] = {}

    def _buffer(self, key: object, *shape: int) -> Array:
        if key not in self._buffers:
            self._buffers[key] = aligned_zeros(*shape)
        return self._buffers[key]

    @cached_property
    def _bits_by_tile(self) -> Array:
        return np.ascontiguousarray(self.bits.T)

    def signal(self, mean: Array) -> Array:
        padded, found = np.zeros((self.n, whole_tiles(self.rank))), np.empty(len(self.edges))
        padded[:, : self.rank] = mean
        self._shared(_signal, len(found), self.slots, self.edges, self.bits, padded, found)
        return found

    def _shared(self, work: Callable[..., None], count: int, *given: Any) -> None:
        in_shares(lambda first, last: work(first, last, *given), count, self.products)

    def gather(self, beliefs: Beliefs) -> Array:
        state, found = (
            self._buffer("state", self.n, _tiles(self.rank), 3, TILE),
            self._buffer("found", 3, len(self.edges)),
        )
        self._shared(_lay_out, self.n, tuple(beliefs), 0, state)
        self._shared(_gather, len(self.edges), self.slots, self.edges, self.bits, state, self.ahead, found)
        return found

    def scatter(self, beliefs: Beliefs, g: Array, slope: Array, previous_g: Array, with_extra: bool) -> Incoming:
        incoming, sums = self._buffer("incoming", 4, self.n, self.rank), (0,) * (3 + with_extra)
        bits, outputs = self._bits_by_tile, (g, slope, previous_g)

        def scatter_tiles(first: int, last: int) -> None:
            state = self._buffer(("tile", first), self.n, 1, 3, TILE)
            totals = self._buffer(("totals", first, with_extra), self.n, len(sums), TILE)
            for tile in range(first, last):
                _lay_out(0, self.n, tuple(beliefs), tile, state)
                _scatter(self.slots, self.edges, self.runs, bits[tile], state, self.ahead, outputs, sums, totals)
                _hand_over(totals, tile, incoming)

        in_shares(scatter_tiles, len(bits), self.products)
        return Incoming(*incoming)

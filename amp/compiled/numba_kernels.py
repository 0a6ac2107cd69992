"""The passes of G-AMP, on SIMD vectors of components and with the edges in an order that suits the cache.

Threads share out the edges to gather and the components to scatter, so no sum depends on how many there are.
p arrives as the length of the tuple `slots`, which makes it a compile-time constant. The index `simd` counts the SIMD
vectors that hold the M components of one vector of the model.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from amp.algorithms.kernels import Beliefs, Incoming
from amp.compiled.kernel_cache import inlined, kernel, split_over_threads
from amp.compiled.simd import (
    LANES,
    aligned_zeros,
    broadcast,
    horizontal_sum,
    load,
    padded_length,
    prefetch,
    signed,
    store,
)
from amp.instances.entries import Entries
from numerics.methods.arithmetic import Array

# The SIMD vectors of the mean, the variance and m·m̄ are adjacent in memory, so the variance is at this offset.
_VARIANCE = LANES
# The product m·m̄ follows the variance, at this offset.
_LAGGED = 2 * LANES
# The three together take this many numbers.
_BELIEFS = 3 * LANES
# Edges are ordered by blocks of at least this many vectors, which stay in the cache.
_LEAST_BLOCK = 96
# In a sparse graph the blocks are enlarged until this many edges in a row share their first vector, whose sums can
# then stay in registers.
_LEAST_RUN = 4
# A block of more vectors than this does not fit in the cache, so its vectors are prefetched.
_CACHED_BLOCK = 1024
# They are prefetched this many edges ahead, so that they arrive before they are needed.
_PREFETCH_DISTANCE = 8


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


def _simd_count(rank: int) -> int:
    return padded_length(rank) // LANES


def _sign_bits(group: Entries, rank: int) -> Array:
    """The spreading factors as [entry, SIMD vector], with a bit for each lane."""
    if group.signs is None:
        return np.zeros((len(group), _simd_count(rank)), np.uint16)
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
    product = lag = broadcast(1.0)
    spread = reaction = broadcast(0.0)
    for slot in range(len(slots)):
        if slot != skipped:
            mean, variance, lagged = _beliefs(state, start + row * edges[np.uintp(edge), slot]) if slot else leading
            # The first slot that is not skipped starts the products: that is 1 if slot 0 is skipped, and else 0.
            if slot == (skipped == 0):
                product, spread, lag, reaction = mean, variance, lagged, variance
            else:
                product, spread = product * mean, spread * (mean * mean + variance) + product * product * variance
                lag, reaction = lag * lagged, reaction * lagged + lag * variance
    return product, spread, reaction


@kernel
def _interleave(first: int, last: int, beliefs: Any, first_simd: int, state: Array) -> None:
    """Copy the beliefs into `state`, as [vector, SIMD vector, belief, lane]."""
    for vector in range(first, last):
        for simd in range(state.shape[1]):
            start = (first_simd + simd) * LANES
            mean, variance, previous = (
                beliefs[0][vector, start:],
                beliefs[1][vector, start:],
                beliefs[2][vector, start:],
            )
            lanes, count = state[vector, simd], min(LANES, len(mean))
            for k in range(count):
                lanes[0, k], lanes[1, k], lanes[2, k] = mean[k], variance[k], mean[k] * previous[k]
            lanes[:, count:] = 0.0


@kernel
def _gather(
    first: int, last: int, slots: Any, edges: Array, bits: Array, state: Array, ahead: int, sums: Array
) -> None:
    row = state.shape[1] * _BELIEFS
    for edge in range(first, last):
        signal = reaction = spread = broadcast(0.0)
        for simd in range(state.shape[1]):
            if ahead:
                for slot in range(1, len(slots)):
                    at = row * edges[np.uintp(min(edge + ahead, last - 1)), slot] + simd * _BELIEFS
                    for part in range(0, _BELIEFS, LANES):
                        prefetch(state, at + part)
            leading = _beliefs(state, row * edges[np.uintp(edge), 0] + simd * _BELIEFS)
            product, lane_spread, lane_reaction = _product(slots, edges, edge, -1, leading, state, row, simd * _BELIEFS)
            signal = signal + signed(product, bits[np.uintp(edge), simd])
            reaction, spread = reaction + lane_reaction, spread + lane_spread
        sums[0, edge], sums[1, edge], sums[2, edge] = (
            horizontal_sum(signal),
            horizontal_sum(reaction),
            horizontal_sum(spread),
        )


@kernel
def _scatter(
    slots: Any, edges: Array, runs: Array, bits: Array, state: Array, ahead: int, outputs: Any, sums: Any, totals: Array
) -> None:
    """The sums for one SIMD vector of components. A run of edges keeps the sums of its first vector in registers."""
    row = len(sums) * LANES
    for run in range(len(runs) - 1):
        first = edges[np.uintp(runs[run]), 0]
        leading = _beliefs(state, _BELIEFS * first)
        field = precision = echo = extra = broadcast(0.0)
        for edge in range(runs[run], runs[run + 1]):
            if ahead:
                for slot in range(1, len(slots)):
                    coming = edges[np.uintp(min(edge + ahead, len(edges) - 1)), slot]
                    for part in range(0, _BELIEFS, LANES):
                        prefetch(state, _BELIEFS * coming + part)
                        prefetch(totals, row * coming + part)
            g, slope, previous = outputs[0][np.uintp(edge)], outputs[1][np.uintp(edge)], outputs[2][np.uintp(edge)]
            pull, stiffness = signed(broadcast(g), bits[np.uintp(edge)]), broadcast(-slope)
            memory, excess = broadcast(g * previous), broadcast(-slope - g * g)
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
    store(totals, at + LANES, load(totals, at + LANES) + precision)
    store(totals, at + 2 * LANES, load(totals, at + 2 * LANES) + echo)
    if len(sums) > 3:
        store(totals, at + 3 * LANES, load(totals, at + 3 * LANES) + extra)


@kernel
def _move_totals(totals: Array, simd: int, incoming: Array) -> None:
    for vector in range(len(totals)):
        for part in range(totals.shape[1]):
            source, target = totals[vector, part], incoming[part, vector, simd * LANES :]
            for k in range(min(LANES, len(target))):
                target[k] = source[k]
            source[:] = 0.0


@kernel
def _signal(first: int, last: int, slots: Any, edges: Array, bits: Array, padded: Array, signals: Array) -> None:
    for edge in range(first, last):
        signal = broadcast(0.0)
        for simd in range(bits.shape[1]):
            product = load(padded, padded.shape[1] * edges[edge, 0] + simd * LANES)
            for slot in range(1, len(slots)):
                product = product * load(padded, padded.shape[1] * edges[edge, slot] + simd * LANES)
            signal = signal + signed(product, bits[edge, simd])
        signals[edge] = horizontal_sum(signal)


class Passes:
    """What a pass returns is overwritten by the next one of its kind."""

    def __init__(self, group: Entries, n: int, rank: int) -> None:
        self.n, self.rank, self.products = n, rank, group.edges.size * rank
        self.edges, self.bits = np.ascontiguousarray(group.edges, np.int32), _sign_bits(group, rank)
        self.slots = (0,) * self.edges.shape[1]
        self.runs = np.flatnonzero(np.diff(self.edges[:, 0], prepend=-1, append=-1))
        self.ahead = _PREFETCH_DISTANCE if _block(group) > _CACHED_BLOCK else 0
        # The first write to newly allocated memory is slow, so the buffers are reused.
        self._buffers: dict[object, Array] = {}

    def _buffer(self, key: object, *shape: int) -> Array:
        if key not in self._buffers:
            self._buffers[key] = aligned_zeros(*shape)
        return self._buffers[key]

    @cached_property
    def _bits_by_simd(self) -> Array:
        return np.ascontiguousarray(self.bits.T)

    def signal(self, mean: Array) -> Array:
        padded, signals = np.zeros((self.n, padded_length(self.rank))), np.empty(len(self.edges))
        padded[:, : self.rank] = mean
        self._on_threads(_signal, len(signals), self.slots, self.edges, self.bits, padded, signals)
        return signals

    def _on_threads(self, work: Callable[..., None], count: int, *given: Any) -> None:
        split_over_threads(lambda first, last: work(first, last, *given), count, self.products)

    def gather(self, beliefs: Beliefs) -> Array:
        state, sums = (
            self._buffer("state", self.n, _simd_count(self.rank), 3, LANES),
            self._buffer("sums", 3, len(self.edges)),
        )
        self._on_threads(_interleave, self.n, tuple(beliefs), 0, state)
        self._on_threads(_gather, len(self.edges), self.slots, self.edges, self.bits, state, self.ahead, sums)
        return sums

    def scatter(self, beliefs: Beliefs, g: Array, slope: Array, previous_g: Array, with_extra: bool) -> Incoming:
        incoming, sums = self._buffer("incoming", 4, self.n, self.rank), (0,) * (4 if with_extra else 3)
        bits, outputs = self._bits_by_simd, (g, slope, previous_g)

        def scatter_components(first: int, last: int) -> None:
            state = self._buffer(("state", first), self.n, 1, 3, LANES)
            totals = self._buffer(("totals", first, with_extra), self.n, len(sums), LANES)
            for simd in range(first, last):
                _interleave(0, self.n, tuple(beliefs), simd, state)
                _scatter(self.slots, self.edges, self.runs, bits[simd], state, self.ahead, outputs, sums, totals)
                _move_totals(totals, simd, incoming)

        split_over_threads(scatter_components, len(bits), self.products)
        return Incoming(*incoming)

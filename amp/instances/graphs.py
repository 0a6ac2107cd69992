"""Random hypergraphs with given degrees, by the configuration model.

Edge swaps then remove every edge that has a vertex twice, and every edge that occurs twice.
"""

import math
from collections.abc import Sequence
from itertools import chain, combinations, product
from typing import NamedTuple

import numpy as np

from numerics.methods.arithmetic import Array
from symbolic.errors import NoAnswerError

# Edges are ordered by blocks of this many vertices, which keeps the rows they read in the cache.
_BLOCK = 64
# After this many rounds a swap may cross classes, since a tiny class may have no room for the last few edges.
_ROUNDS_WITHIN_CLASSES = 60
# At most half of all possible edges are observed, so few held-out edges still collide after this many draws.
_REDRAWS = 12


class Slot(NamedTuple):
    """Each edge has `joined` of the vertices first … first + size - 1."""

    first: int
    size: int
    joined: int


def possible_edges(slots: Sequence[Slot]) -> int:
    return math.prod(math.comb(slot.size, slot.joined) for slot in slots)


def _hashes(edges: Array) -> Array:
    """A hash of each edge that ignores the order of its vertices. A rare collision only costs a swap."""
    keys = np.zeros(len(edges), np.uint64)
    for column in edges.T:
        mixed = (column.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        keys += mixed ^ (mixed >> np.uint64(29))
    return keys


def _has_repeat(edges: Array) -> Array:
    return (np.diff(np.sort(edges, axis=1), axis=1) == 0).any(axis=1)


def _among(keys: Array, known: Array) -> Array:
    """Whether each key is in the sorted array `known`."""
    return (
        known[np.minimum(np.searchsorted(known, keys), len(known) - 1)] == keys
        if len(known)
        else np.zeros(len(keys), bool)
    )


def regular(slots: Sequence[Slot], count: int, rng: np.random.Generator) -> Array:
    """`count` edges [edge, p] in which all vertices of a slot have the same degree."""
    total = possible_edges(slots)
    if sum(slot.joined for slot in slots) == 1:
        return np.repeat(
            np.arange(slots[0].first, slots[0].first + slots[0].size, dtype=np.int32), count // slots[0].size
        )[:, None]
    if 2 * count > total:
        # Past half full, it is easier to choose the edges to leave out.
        choices = product(*(combinations(range(s.first, s.first + s.size), s.joined) for s in slots))
        every = np.array([list(chain(*parts)) for parts in choices], np.int32)
        return in_blocks(every[~_among(_hashes(every), np.sort(_hashes(regular(slots, total - count, rng))))])
    stubs = [np.repeat(np.arange(s.first, s.first + s.size, dtype=np.int32), count * s.joined // s.size) for s in slots]
    edges = np.hstack(
        [rng.permutation(slot_stubs).reshape(count, slot.joined) for slot_stubs, slot in zip(stubs, slots, strict=True)]
    )
    return in_blocks(_repaired(edges, rng))


def uneven(degrees: Array, classes: Array, order: int, rng: np.random.Generator) -> Array:
    """Edges [edge, p] that give each vertex its degree, and join the vertices' classes at random."""
    stubs = rng.permutation(np.repeat(np.arange(len(degrees), dtype=np.int32), degrees))
    return in_blocks(_repaired(stubs.reshape(-1, order), rng, classes))


def _with_same_label(labels: Array, chosen: Array, rng: np.random.Generator) -> Array:
    """For each chosen index, a random one with the same label."""
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    return order[(np.cumsum(counts) - counts)[labels[chosen]] + rng.integers(counts[labels[chosen]])]


def _repaired(edges: Array, rng: np.random.Generator, classes: Array | None = None) -> Array:
    """Swap a vertex of each bad edge with one of a random edge, unless that would spoil the latter.

    Vertices of high degree collide most, so a swap stays within a class. Otherwise their classes would meet too seldom.
    """
    keys, repeats = _hashes(edges), _has_repeat(edges)
    for attempt in range(3000):
        order = np.argsort(keys, kind="stable")
        known, bad = keys[order], repeats.copy()
        bad[order[1:][known[1:] == known[:-1]]] = True
        faulty = np.flatnonzero(bad)
        if not len(faulty):
            return edges
        # Each round costs a whole sort, so when few bad edges are left, each of them tries many swaps.
        faulty = np.repeat(faulty, min(30, 1 + len(edges) // (10 * len(faulty))))
        other, column = rng.integers(len(edges), size=len(faulty)), rng.integers(edges.shape[1], size=len(faulty))
        if classes is not None and attempt < _ROUNDS_WITHIN_CLASSES:
            labels = classes[edges.T] * edges.shape[1] + np.arange(edges.shape[1])[:, None]
            other = _with_same_label(labels.ravel(), column * len(edges) + faulty, rng) % len(edges)
        first, second, rows = edges[faulty], edges[other], np.arange(len(faulty))
        first[rows, column], second[rows, column] = edges[other, column], edges[faulty, column]
        harmless, cured = (~_has_repeat(new) & ~_among(_hashes(new), known) for new in (second, first))
        chosen = np.flatnonzero(
            (harmless | bad[other]) & (cured | (rng.random(len(faulty)) < 0.05) | repeats[faulty]) & (faulty != other)
        )
        chosen = chosen[np.unique(faulty[chosen], return_index=True)[1]]
        uses = np.bincount(np.append(faulty[chosen], other[chosen]), minlength=len(edges))
        chosen = chosen[(uses[faulty[chosen]] == 1) & (uses[other[chosen]] == 1)]
        for index, new in ((faulty[chosen], first[chosen]), (other[chosen], second[chosen])):
            edges[index], keys[index], repeats[index] = new, _hashes(new), _has_repeat(new)
    raise NoAnswerError("no graph was found at this density; use more vectors")


def in_blocks(edges: Array) -> Array:
    """The edges, each with its vertices sorted, in the order of their blocks of vertices."""
    edges = np.sort(edges, axis=1)
    return np.ascontiguousarray(edges[np.lexsort((edges // _BLOCK).T[::-1])])


def unobserved(slots: Sequence[Slot], edges: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` distinct random edges that are not among `edges`."""
    drawn = np.hstack([rng.integers(s.first, s.first + s.size, (4 * count, s.joined), dtype=np.int32) for s in slots])
    if edges.shape[1] > 1:
        drawn = drawn[~_has_repeat(drawn) & ~_among(_hashes(drawn), np.sort(_hashes(edges)))]
        drawn = drawn[np.sort(np.unique(_hashes(drawn), return_index=True)[1])]
    return in_blocks(drawn[:count])


def unobserved_alike(edges: Array, classes: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` distinct edges that are not among `edges`, and join each set of classes as often as those do."""
    known, drawn = np.sort(_hashes(edges)), edges[rng.integers(len(edges), size=count)]
    bad = np.ones(count, bool)
    for _ in range(_REDRAWS):
        drawn[bad] = _with_same_label(classes, drawn[bad], rng)
        first = np.unique(keys := _hashes(drawn), return_index=True)[1]
        bad = _has_repeat(drawn) | _among(keys, known) | ~np.isin(np.arange(count), first)
    return in_blocks(drawn[~bad])

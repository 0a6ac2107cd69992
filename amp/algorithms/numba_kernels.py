"""The passes of kernels.py, compiled by Numba and threaded.

Each thread owns its share of the results and adds to them in the order of the edges, so the numbers do not
depend on how many threads there are. p arrives as the length of a tuple, which makes it a compile-time constant.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pickle import UnpicklingError
from typing import Any

import numpy as np
from numba import njit

from amp.algorithms.kernels import Beliefs, Incoming
from amp.instances.entries import Entries
from numerics.methods.arithmetic import Array

_FACTORS = 1.0 - 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
# Sums may be reordered, so that they vectorize; NaN and inf must still come through.
_compile: Any = partial(njit, nogil=True, fastmath={"reassoc", "contract", "nsz"})
# Below this much work, starting threads costs more than it saves.
_SMALL = 500_000


def _kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compiled once and kept on disk; or in each process, where that cache cannot be written or read."""
    uncached = _compile(function)
    try:
        cached = _compile(function, cache=True)
    except RuntimeError:
        return uncached

    def call(*arguments: Any) -> None:
        nonlocal cached
        try:
            cached(*arguments)
        except (OSError, EOFError, UnpicklingError):
            # Only compiling touches the disk, so nothing has been added to the results yet.
            cached = uncached
            uncached(*arguments)

    return call


@_compile
def _unpack(signs: Array, edge: int, factors: Array) -> None:
    for byte in range(signs.shape[1]):
        row = _FACTORS[signs[edge, byte]]
        for bit in range(8):
            factors[8 * byte + bit] = row[bit]


@_kernel
def _gather(lane: int, lanes: int, slots: Any, edges: Array, signs: Array, beliefs: Any, found: Array) -> None:
    means, variances, lagged = beliefs
    factors = np.ones(means.shape[1] + 8)
    for edge in range(lane * len(edges) // lanes, (lane + 1) * len(edges) // lanes):
        _unpack(signs, edge, factors)
        signal = reaction = spread = 0.0
        for mu in range(means.shape[1]):
            first = np.uintp(edges[edge, 0])
            product, gap, lag, echo = (
                means[first, mu],
                variances[first, mu],
                lagged[first, mu],
                variances[first, mu],
            )
            for slot in range(1, len(slots)):
                j = np.uintp(edges[edge, slot])
                mean, variance = means[j, mu], variances[j, mu]
                product, gap = product * mean, gap * (mean * mean + variance) + product * product * variance
                lag, echo = lag * lagged[j, mu], echo * lagged[j, mu] + lag * variance
            signal += factors[mu] * product
            reaction += echo
            spread += gap
        found[0, edge], found[1, edge], found[2, edge] = signal, reaction, spread


@_kernel
def _scatter(
    lane: int,
    lanes: int,
    slots: Any,
    edges: Array,
    signs: Array,
    beliefs: Any,
    outputs: Any,
    totals: Array,
    with_extra: bool,
) -> None:
    means, variances, lagged = beliefs
    owners = np.arange(len(means)) % lanes
    rank = means.shape[1]
    factors, (products, echoes, gaps) = np.ones(rank + 8), (np.empty(rank), np.empty(rank), np.empty(rank))
    for edge in range(len(edges)):
        g, slope, previous = outputs[0][edge], outputs[1][edge], outputs[2][edge]
        unpacked = False
        for slot in range(len(slots)):
            own = np.uintp(edges[edge, slot])
            if owners[own] != lane:
                continue
            if not unpacked:
                _unpack(signs, edge, factors)
                unpacked = True
            for mu in range(rank):
                product, gap, lag, echo = 1.0, 0.0, 1.0, 0.0
                for k in range(len(slots) - 1):
                    j = np.uintp(edges[edge, np.uintp(k + (k >= slot))])
                    mean, variance = means[j, mu], variances[j, mu]
                    if k == 0:
                        product, gap, lag, echo = mean, variance, lagged[j, mu], variance
                    else:
                        product, gap = (
                            product * mean,
                            gap * (mean * mean + variance) + product * product * variance,
                        )
                        lag, echo = lag * lagged[j, mu], echo * lagged[j, mu] + lag * variance
                products[mu], echoes[mu], gaps[mu] = product, echo, gap
            # One loop for each sum: LLVM vectorizes a loop only if it writes to few places.
            for mu in range(rank):
                totals[own, 0, mu] += g * factors[mu] * products[mu]
            for mu in range(rank):
                totals[own, 1, mu] -= slope * products[mu] * products[mu]
            for mu in range(rank):
                totals[own, 2, mu] += g * previous * echoes[mu]
            for mu in range(rank if with_extra else 0):
                totals[own, 3, mu] -= (slope + g * g) * gaps[mu]


def _threaded(kernel: Callable[..., None], group: Entries, beliefs: Beliefs, *more: Any) -> None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    lanes = int(os.environ.get("NUMBA_NUM_THREADS", cores)) if len(group) * beliefs.mean.shape[1] > _SMALL else 1
    signs = np.zeros((len(group), 0), np.uint8) if group.signs is None else group.signs
    arrays = (beliefs.mean, beliefs.variance, beliefs.mean * beliefs.previous)
    with ThreadPoolExecutor(lanes) as pool:
        list(
            pool.map(
                lambda lane: kernel(lane, lanes, (0,) * group.edges.shape[1], group.edges, signs, arrays, *more),
                range(lanes),
            )
        )


def gather(group: Entries, beliefs: Beliefs) -> Array:
    found = np.empty((3, len(group)))
    _threaded(_gather, group, beliefs, found)
    return found


def signal(group: Entries, mean: Array) -> Array:
    return gather(group, Beliefs(mean, mean, mean))[0]


def scatter(group: Entries, beliefs: Beliefs, g: Array, slope: Array, previous_g: Array, with_extra: bool) -> Incoming:
    totals = np.zeros((len(beliefs.mean), 4, beliefs.mean.shape[1]))
    _threaded(_scatter, group, beliefs, (g, slope, previous_g), totals, with_extra)
    return Incoming(*np.swapaxes(totals, 0, 1))

"""The two passes of G-AMP over the observations, in NumPy: the reference that Numba's are tested against.

With m and σ the means and variances, v = m² + σ, m̄ and ḡ the previous (damped) means and outputs, products
over the vectors j of an observation, and c = λ/√M left to the caller:

    signal    Σ_μ F Π m                       field       Σ_obs F g Π' m
    reaction  Σ_μ Σ_j σ_j Π_{k≠j} m m̄         precision   Σ_obs (-∂g) Π' m²
    spread    Σ_μ (Π v - Π m²)                echo        Σ_obs g ḡ Σ'_j σ_j Π'_{k≠j} m m̄
                                              extra       Σ_obs (-∂g - g²)(Π' v - Π' m²)

A prime leaves out the vector that is being updated. The reaction and the echo are the Onsager corrections, and the
extra term of the precision matters only under mismatch.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from amp.instances.entries import Entries, chunks, signal
from numerics.methods.arithmetic import Array


class Beliefs(NamedTuple):
    """Arrays [vector, component]."""

    mean: Array
    variance: Array
    previous: Array


class Incoming(NamedTuple):
    field: Array
    precision: Array
    echo: Array
    extra: Array


class GroupPasses(Protocol):
    """The passes over one group of entries."""

    def signal(self, mean: Array) -> Array: ...

    def gather(self, beliefs: Beliefs) -> Array: ...

    def scatter(self, beliefs: Beliefs, g: Array, slope: Array, previous_g: Array, with_extra: bool) -> Incoming: ...


class Kernels(Protocol):
    """What a backend provides: this module, or numba_kernels."""

    def edge_order(self, group: Entries) -> Array | slice:
        """The order in which its passes are fastest."""

    @property
    def Passes(self) -> Callable[[Entries, int, int], GroupPasses]:
        """The constructor of the passes, which takes a group of entries, N and M."""


def products(means: list[Array], variances: list[Array]) -> tuple[Array | float, Array | float]:
    """Π m, and Π v - Π m² built up one factor at a time, so that it cannot cancel."""
    if not means:
        return 1.0, 0.0
    product, spread = means[0], variances[0]
    for mean, variance in zip(means[1:], variances[1:], strict=True):
        product, spread = product * mean, spread * (mean * mean + variance) + product * product * variance
    return product, spread


def _reaction(lagged: list[Array], variances: list[Array]) -> Array | float:
    """Σ_j σ_j Π_{k≠j} m m̄."""
    if not lagged:
        return 0.0
    product, total = lagged[0], variances[0]
    for factor, variance in zip(lagged[1:], variances[1:], strict=True):
        product, total = product * factor, total * factor + product * variance
    return total


def add_by_vertex(vertices: Array, totals: list[Array], values: Sequence[Array | float]) -> None:
    rows, inverse = np.unique(vertices, return_inverse=True)
    count = len(vertices)
    incidence = sparse.csc_array((np.ones(count), inverse, np.arange(count + 1)), shape=(len(rows), count))
    for total, terms in zip(totals, values, strict=False):
        total[rows] += incidence @ np.broadcast_to(terms, (count, total.shape[1]))


def gather(group: Entries, beliefs: Beliefs) -> Array:
    """[signal, reaction, spread] for each observation."""
    sums, rank, lagged = np.empty((3, len(group))), beliefs.mean.shape[1], beliefs.mean * beliefs.previous
    for part in chunks(len(group), rank):
        means, variances, lags = (
            [values[column] for column in group.edges[part].T] for values in (*beliefs[:2], lagged)
        )
        product, spread = products(means, variances)
        terms = group[part].factors(rank) * product, _reaction(lags, variances), spread
        sums[:, part] = [np.sum(term, axis=1) for term in terms]
    return sums


def scatter(group: Entries, beliefs: Beliefs, g: Array, slope: Array, previous_g: Array, with_extra: bool) -> Incoming:
    totals, rank = Incoming(*np.zeros((4, *beliefs.mean.shape))), beliefs.mean.shape[1]
    lagged = beliefs.mean * beliefs.previous
    for part in chunks(len(group), rank):
        columns, factors = group.edges[part].T, group[part].factors(rank)
        gathered = [[values[column] for column in columns] for values in (*beliefs[:2], lagged)]
        chunk_g, chunk_slope, chunk_previous = g[part, None], slope[part, None], previous_g[part, None]
        for i, column in enumerate(columns):
            means, variances, lags = (rows[:i] + rows[i + 1 :] for rows in gathered)
            product, spread = products(means, variances)
            terms = [
                chunk_g * factors * product,
                -chunk_slope * product * product,
                chunk_g * chunk_previous * _reaction(lags, variances),
            ]
            add_by_vertex(column, list(totals), [*terms, (-chunk_slope - chunk_g**2) * spread] if with_extra else terms)
    return totals


def edge_order(group: Entries) -> Array | slice:
    return slice(None)


class Passes:
    def __init__(self, group: Entries, n: int, rank: int) -> None:
        self.signal, self.gather = partial(signal, group), partial(gather, group)
        self.scatter = partial(scatter, group)

"""Entries of the tensor, and their signal."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from numerics.methods.arithmetic import Array
from symbolic.errors import InputError

# This many numbers are handled at a time, so that the intermediate arrays stay in the CPU cache.
_CHUNK = 2**15


@dataclass(frozen=True, eq=False)
class Entries:
    """Entries of the tensor: the vectors each joins [entry, p], and a value for each."""

    edges: Array
    values: Array
    # The spreading factors F = ±1 as packed bits [entry, ⌈M/8⌉], with 1 for -1; None for F = 1.
    signs: Array | None = None

    def __len__(self) -> int:
        return len(self.edges)

    def __getitem__(self, part: slice | Array) -> "Entries":
        return Entries(self.edges[part], self.values[part], None if self.signs is None else self.signs[part])

    def factors(self, rank: int) -> Array | float:
        return 1.0 if self.signs is None else 1.0 - 2.0 * np.unpackbits(self.signs, axis=1, count=rank)


def check_entries(group: Entries, n: int, rank: int) -> None:
    if group.values.shape != (len(group),):
        raise InputError(f"there are {len(group)} edges but the values have shape {group.values.shape}; give one each")
    if len(group) and not 0 <= group.edges.min() <= group.edges.max() < n:
        raise InputError(
            f"vectors are numbered from 0 to {n - 1}, but an edge names {group.edges.min()} or {group.edges.max()}"
        )
    if (np.diff(np.sort(group.edges, axis=1), axis=1) == 0).any():
        raise InputError(
            "an edge names the same vector twice; for a rectangular matrix, number the columns after the rows"
        )
    if group.signs is not None and (group.signs.dtype != np.uint8 or group.signs.shape != (len(group), -(-rank // 8))):
        raise InputError("the spreading factors do not match the edges and the rank")


def species_joined(group: Entries, sizes: Sequence[int]) -> list[tuple[int, ...]]:
    """The different sets of species that its entries join, each in rising order."""
    species = np.sort(np.searchsorted(np.cumsum(sizes), group.edges, "right"), axis=1)
    is_uniform = (species == species[:1]).all()
    return list(map(tuple, (species[:1] if is_uniform else np.unique(species, axis=0)).tolist()))


def check_species(group: Entries, sizes: Sequence[int], allowed: Collection[tuple[int, ...]], what: str) -> None:
    for joined in species_joined(group, sizes) if len(sizes) > 1 else ():
        if joined not in allowed:
            starts = np.cumsum([0, *sizes])
            spans = ", ".join(f"species {k} is {a} to {b - 1}" for k, (a, b) in enumerate(pairwise(starts), 1))
            raise InputError(
                f"{what} joins the species {' and '.join(str(index + 1) for index in joined)}, which its interaction "
                f"does not; number one species after another: {spans}"
            )


def chunks(count: int, rank: int, elements: int = _CHUNK) -> Iterator[slice]:
    size = max(16, elements // rank)
    return (slice(start, start + size) for start in range(0, count, size))


def signal(group: Entries, mean: Array) -> Array:
    """Σ_μ F Π m for each entry."""
    signals = np.empty(len(group))
    for part in chunks(len(group), mean.shape[1]):
        signals[part] = (group[part].factors(mean.shape[1]) * mean[group.edges[part]].prod(axis=1)).sum(axis=1)
    return signals

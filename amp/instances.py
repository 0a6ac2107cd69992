"""A finite problem: who is observed with whom, what was seen, and the teacher if it is known."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from numerics.files import replacing
from numerics.methods.arithmetic import Array
from symbolic.errors import InputError

INSTANCE_VERSION = 1


@dataclass(frozen=True, eq=False)
class Entries:
    """Entries of the tensor: the vectors each joins [entry, p], and a value for each."""

    edges: Array
    values: Array
    # The spreading factors F = ±1 as packed bits [entry, ⌈M/8⌉], with 1 for -1; None for F = 1.
    signs: Array | None = None

    def __len__(self) -> int:
        return len(self.edges)

    def __getitem__(self, part: slice) -> "Entries":
        return Entries(self.edges[part], self.values[part], None if self.signs is None else self.signs[part])

    def factors(self, rank: int) -> Array | float:
        return 1.0 if self.signs is None else 1.0 - 2.0 * np.unpackbits(self.signs, axis=1, count=rank)


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Vectors are numbered from 0, one species after another. Each tuple has an item for each interaction."""

    rank: int
    sizes: tuple[int, ...]
    observed: tuple[Entries, ...]
    # Entries that inference does not see, with the values that predictions are scored against.
    held_out: tuple[Entries, ...]
    teacher: Array | None = None
    # The settings of the model that it was drawn from, if any.
    model: dict[str, Any] = field(default_factory=dict)

    @property
    def n(self) -> int:
        return sum(self.sizes)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(group)} with p = {group.edges.shape[1]}" for group in self.observed)
        return f"Instance({self.n} vectors of rank {self.rank}; observations: {counts})"

    @classmethod
    def from_observations(
        cls,
        edges: Any,
        y: Any,
        *,
        rank: int,
        n: int | Sequence[int] | None = None,
        spreading: Any = None,
        held_out: Any = None,
        teacher: Any = None,
    ) -> "Instance":
        """Your own data: `edges` [observation, p] of vector numbers, and `y`. Degrees may be uneven.

        `n` is the number of vectors, or a list with that of each species. `spreading` holds F = ±1 as
        [observation, rank]. `held_out` is (edges, values) or (edges, values, spreading), to score predictions
        against. For a mixed model each of these is a list with an item for each interaction.
        """
        mixed = isinstance(edges, list | tuple) and len(edges) > 0 and np.ndim(edges[0]) == 2

        def listed(given: Any) -> list[Any]:
            items = [None] * len(edges) if given is None and mixed else list(given) if mixed else [given]
            if mixed and len(items) != len(edges):
                raise InputError("for a mixed model give one item for each interaction in every argument")
            return items

        if isinstance(rank, bool) or not isinstance(rank, int | np.integer) or rank < 1:
            raise InputError("rank must be a whole number, 1 or more")
        observed = tuple(
            entries_of(*given, rank=rank) for given in zip(listed(edges), listed(y), listed(spreading), strict=True)
        )
        tests = tuple(
            own[:0] if given is None else entries_of(*given, rank=rank)
            for own, given in zip(observed, listed(held_out), strict=True)
        )
        largest = max(int(group.edges.max(initial=0)) for group in (*observed, *tests))
        sizes = tuple(int(size) for size in np.atleast_1d(_numbers(largest + 1 if n is None else n, "n")))
        return cls(
            int(rank), sizes, observed, tests, None if teacher is None else _numbers(teacher, "teacher")
        ).checked()

    def checked(self) -> "Instance":
        if min(self.sizes) < 1 or self.rank < 1 or not all(len(group) for group in self.observed):
            raise InputError("an instance needs at least one vector, one component and one observation of each kind")
        if self.teacher is not None and self.teacher.shape != (self.n, self.rank):
            raise InputError(f"the teacher must have shape ({self.n}, {self.rank}), not {self.teacher.shape}")
        for seen, hidden in zip(self.observed, self.held_out, strict=True):
            if len(hidden) and (seen.edges.shape[1], seen.signs is None) != (
                hidden.edges.shape[1],
                hidden.signs is None,
            ):
                raise InputError(
                    "held-out entries must have the same p and the same kind of spreading as those observed"
                )
            for group in (seen, hidden):
                check_entries(group, self.n, self.rank)
        return self

    def save(self, path: str | Path) -> None:
        """Write an .npz file of plain arrays."""
        arrays: dict[str, Any] = {
            "format": "instance",
            "version": INSTANCE_VERSION,
            "rank": self.rank,
            "sizes": self.sizes,
        }
        arrays.update(model=json.dumps(self.model), teacher=self.teacher)
        for role in ("observed", "held_out"):
            for index, group in enumerate(getattr(self, role)):
                arrays.update({f"{role}_{index}_{name}": getattr(group, name) for name in ("edges", "values", "signs")})
        with replacing(path) as scratch, open(scratch, "wb") as file:
            np.savez(file, **{name: values for name, values in arrays.items() if values is not None})

    @classmethod
    def load(cls, path: str | Path) -> "Instance":
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as data:
                if str(data["format"]) != "instance":
                    raise KeyError("format")
                if int(data["version"]) > INSTANCE_VERSION:
                    raise InputError(
                        f"'{path}' has version {data['version']}, and this replica reads up to "
                        f"{INSTANCE_VERSION}; upgrade it"
                    )
                count = sum(name.startswith("observed") and name.endswith("edges") for name in data)
                groups = [
                    tuple(
                        Entries(
                            _vertices(data[f"{role}_{k}_edges"]),
                            _numbers(data[f"{role}_{k}_values"], "y"),
                            data.get(f"{role}_{k}_signs"),
                        )
                        for k in range(count)
                    )
                    for role in ("observed", "held_out")
                ]
                sizes = tuple(int(size) for size in data["sizes"])
                return cls(
                    int(data["rank"]),
                    sizes,
                    groups[0],
                    groups[1],
                    data.get("teacher"),
                    json.loads(str(data["model"])),
                ).checked()
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read '{path}': {error.strerror or error}") from None
        except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"'{path}' is not a complete instance; write one with Instance.save") from None


def _numbers(given: Any, name: str) -> Array:
    try:
        values = np.asarray(given).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or inf; leave out entries that were not observed")
    return values


def _vertices(given: Any) -> Array:
    edges = given if isinstance(given, np.ndarray) and given.dtype == np.int32 else _numbers(given, "edges")
    if (
        edges.ndim != 2
        or edges.shape[1] < 1
        or (edges != np.floor(edges)).any()
        or np.abs(edges).max(initial=0) >= 2**31
    ):
        raise InputError("edges must be an array [observation, p] of whole numbers")
    return np.ascontiguousarray(edges, dtype=np.int32)


def entries_of(edges: Any, values: Any, spreading: Any = None, *, rank: int) -> Entries:
    edges, signs = _vertices(edges), None
    if spreading is not None:
        factors = _numbers(spreading, "spreading")
        if factors.shape != (len(edges), rank) or (np.abs(factors) != 1).any():
            raise InputError(f"spreading must be an array of ±1 with shape ({len(edges)}, {rank})")
        signs = np.packbits(factors < 0, axis=1)
    return Entries(edges, np.zeros(len(edges)) if values is None else _numbers(values, "y"), signs)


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

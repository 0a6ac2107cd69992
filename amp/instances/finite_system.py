"""A finite problem: the hypergraph of observations, the observed values, and the teacher if it is known."""

from dataclasses import dataclass, field
from typing import Any, Self

from amp.instances.entries import Entries, check_entries
from numerics.methods.arithmetic import Array
from symbolic.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class FiniteSystem:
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
        """The number of vectors of all species."""
        return sum(self.sizes)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(group)} with p = {group.edges.shape[1]}" for group in self.observed)
        return f"{type(self).__name__}({self.n} vectors of rank {self.rank}; observations: {counts})"

    def checked(self) -> Self:
        """Return the system if its arrays fit together, and otherwise raise InputError."""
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

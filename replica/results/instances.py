"""A finite problem and its estimate as users handle them: from their own arrays, and to and from files."""

import json
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from amp.instances.entries import Entries, check_entries, check_species, signal, species_joined
from amp.instances.finite_system import FiniteSystem
from amp.running.estimates import DIVERGED, Estimate
from numerics.methods.arithmetic import Array
from replica.files.paths import as_path
from replica.files.writing import replacing
from replica.inputs.arguments import whole_number
from replica.inputs.user_arrays import entries, held_out_observations, observations, real_numbers, vertices
from symbolic.errors import InputError
from symbolic.syntax.exact import exact_list

# This version of the format is written into a saved instance, so that an older release can refuse a newer file.
INSTANCE_VERSION = 1
# This version of the format is written into a saved estimate, for the programs that read it.
ESTIMATE_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Instance(FiniteSystem):
    """A finite problem. Get one from `Model.instance`, `from_observations` or `load`.

    Vectors are numbered from 0, one species after another. Each tuple has an item for each interaction.

    Attributes:
        rank: M, the components of a vector.
        sizes: The number of vectors of each species.
        observed: The entries seen, with `edges` [entry, p] and their `values` y.
        held_out: Entries that inference does not see, with the values that predictions are scored against.
        teacher: The true components [vector, component], if known.
        model: The settings of the model that it was drawn from, if any.
    """

    @classmethod
    def from_observations(
        cls,
        edges: ArrayLike | Sequence[ArrayLike],
        y: ArrayLike | Sequence[ArrayLike],
        *,
        rank: int,
        n: int | Sequence[int] | None = None,
        spreading: ArrayLike | Sequence[ArrayLike] | None = None,
        held_out: Sequence[ArrayLike] | Sequence[Sequence[ArrayLike]] | None = None,
        teacher: ArrayLike | None = None,
    ) -> "Instance":
        """An instance from your own data. Degrees may be uneven.

        For a mixed model `edges`, `y`, `spreading` and `held_out` are lists with an item for each interaction.

        Args:
            edges: The vectors that each observation joins, as [observation, p].
            y: What was observed. Observations that are masked, here or in `edges`, are left out.
            rank: M, the components of a vector.
            n: The number of vectors, or a list with that of each species. By default, as many as the edges name.
            spreading: F = ±1 as [observation, rank]. By default F = 1.
            held_out: (edges, values) or (edges, values, spreading), to score predictions against.
            teacher: The true components [vector, component], to measure the overlap with.

        Returns:
            The instance, for `Model.infer`.
        """
        mixed = isinstance(edges, list | tuple) and len(edges) > 0 and np.ndim(edges[0]) == 2
        count = len(edges) if mixed and isinstance(edges, list | tuple) else 1

        def listed(given: Any) -> list[Any]:
            items = [None] * count if given is None else list(given) if mixed and np.iterable(given) else [given]
            if len(items) != count:
                raise InputError("for a mixed model give one item for each interaction in every argument")
            return items

        rank = whole_number(rank, "rank", 1)
        observed = tuple(
            observations(*given, rank=rank) for given in zip(listed(edges), listed(y), listed(spreading), strict=True)
        )
        test_sets = tuple(
            group[:0] if given is None else held_out_observations(given, rank)
            for group, given in zip(observed, listed(held_out), strict=True)
        )
        largest = max(int(group.edges.max(initial=0)) for group in (*observed, *test_sets))
        sizes = tuple(whole_number(size, "n", 1) for size in exact_list(largest + 1 if n is None else n, "n"))
        teacher_array = None if teacher is None else real_numbers(teacher, "teacher")
        instance = cls(rank, sizes, observed, test_sets, teacher_array).checked()
        for seen, hidden in zip(observed, test_sets, strict=True):
            check_species(hidden, sizes, species_joined(seen, sizes), "a held-out entry")
        return instance

    def save(self, path: str | Path) -> None:
        """Write the instance as plain arrays.

        Args:
            path: The .npz file.
        """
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
        """Open a saved instance. Nothing in the file is unpickled.

        Args:
            path: The .npz file that `save` wrote.

        Returns:
            The instance.
        """
        try:
            with open(as_path(path), "rb") as file, np.load(file, allow_pickle=False) as data:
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
                            vertices(data[f"{role}_{k}_edges"]),
                            real_numbers(data[f"{role}_{k}_values"], "y"),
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


@dataclass(frozen=True, eq=False, repr=False)
class Run(Estimate):
    """One run of message passing or Monte Carlo.

    Attributes:
        status: "converged", "out_of_steps" or "diverged". Monte Carlo has converged when it seems in equilibrium.
        advice: What to try next, unless it converged.
        mean: Posterior means [vector, component]; after divergence, from the last step that was sound.
        variance: Posterior variances, likewise.
        history: From step 0: `m` (given a teacher), `q` and `Q` as [step, species], `test_mse` (given held-out
            entries); and for message passing `change` in the predictions, the paper's `D`, and `damping`.
        seconds_per_iteration: The median time of a step.
        coupling: λ/√M.
        orders: The p of each interaction.
        options: The options that it ran with, defaults included.
        sizes: The number of vectors of each species.
        joins: For each interaction, the species of the vectors that it joins.
        notes: Why the estimate may mislead, such as data that are not on the model's scale.
        averages, errors: For Monte Carlo, the history's means over its later half, and their errors.
        correlation_time: For Monte Carlo, the sweeps that are worth one independent sample.
    """

    def predict(self, edges: ArrayLike, spreading: ArrayLike | None = None) -> Array:
        """π = (λ/√M) Σ_μ F_μ Π_j m_jμ, from the posterior means. After divergence it warns.

        Args:
            edges: The vectors that each entry joins, as [entry, p].
            spreading: F = ±1 as [entry, rank]. By default F = 1.

        Returns:
            The estimated signal of each entry.
        """
        asked = entries(edges, spreading, self.mean.shape[1])
        if asked.edges.shape[1] not in self.orders:
            raise InputError(f"an entry of this model joins {' or '.join(map(str, self.orders))} vectors")
        check_entries(asked, *self.mean.shape)
        check_species(asked, self.sizes, self.joins, "an entry to predict")
        if self.status == DIVERGED:
            warnings.warn(f"these predictions are not to be trusted: {self.advice}", RuntimeWarning, stacklevel=2)
        return self.coupling * signal(asked, self.mean)

    def save(self, path: str | Path) -> None:
        """Write `mean`, `variance` and the history as plain arrays.

        Args:
            path: The .npz file.
        """
        with replacing(path) as scratch, open(scratch, "wb") as file:
            arrays: dict[str, Any] = {
                "format": "estimate",
                "version": ESTIMATE_VERSION,
                "status": self.status,
                "coupling": self.coupling,
            }
            arrays.update(self.history, mean=self.mean, variance=self.variance)
            np.savez(file, **arrays)

"""What is measured of the estimates at each step."""

from typing import Any

import numpy as np

from amp.algorithms.kernels import Kernels
from amp.algorithms.overlaps import Alignment
from amp.algorithms.problem import Problem
from numerics.methods.arithmetic import Array

# With nothing held out, convergence is judged from the predictions on this many observed entries, to keep it cheap.
_PROBES = 5000


class Monitor:
    def __init__(self, problem: Problem, kernels: Kernels) -> None:
        instance, self.problem, self.align = problem.instance, problem, Alignment(problem)
        held_out = [group for group in instance.held_out if len(group)]
        probes = held_out or [group[:_PROBES] for group in instance.observed]
        self.passes = [kernels.Passes(group, instance.n, instance.rank) for group in probes]
        # Predictions are scored against these values, if anything is held out.
        self.targets = np.concatenate([group.values for group in held_out]) if held_out else None

    def predictions(self, estimate: Array) -> Array:
        return self.problem.coupling * np.concatenate([passes.signal(estimate) for passes in self.passes])

    def overlaps(self, first: Array, second: Array) -> Array:
        """The overlap of two estimates, for each species or class."""
        return np.array([np.einsum("ij,ij->", first[b], second[b]) / first[b].size for b in self.problem.measured])

    def aligned_overlaps(self, first: Array, second: Array) -> Array:
        return self.overlaps(first, self.align(first, second))


def by_name(rows: list[dict[str, Any]]) -> dict[str, Array]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
